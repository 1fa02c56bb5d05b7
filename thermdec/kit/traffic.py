"""What a module tells `probe` about a log of its control line."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .declare import Setting
from .framing import Parser


class Traffic(NamedTuple):
    """How to find a module's packets in a log, and to name them.

    Attributes:
        whom: The module in a sentence, with its article.
        heads: The bytes that a packet can start with.
        parse: Reads a packet of either direction, as for a Framer.
        describe: Gives a line for each packet of a list: ">" and a request, or "<" and a reply.
    """

    whom: str
    heads: bytes
    parse: Parser[Any]
    describe: Callable[[list[Any]], Iterable[str]]


def meanings(settings: Iterable[Setting[Any]], code: int) -> str:
    """What a code means. Modules that share a command may give its codes different meanings."""
    values = (setting.kind.decode(code) for setting in settings)
    return " or ".join(dict.fromkeys(f"{code:#x}" if value is None else str(value) for value in values))
