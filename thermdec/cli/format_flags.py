"""The options of every format, as flags."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from ..formats.layout import BUSES, TELEMETRIES
from ..formats.options import ORDERS
from ..formats.registry import FORMATS

_Command = TypeVar("_Command", bound=Callable[..., Any])

# The option, its flag, its type (None for a switch), and its help.
_FLAGS: list[tuple[str, str, Any, str]] = [
    ("width", "--width", int, "Pixels in a row of one plane."),
    ("height", "--height", int, "Rows of one plane."),
    ("stride", "--stride", int, "Bytes in a row, padding included."),
    ("bus", "--bus", click.Choice(BUSES), "cmos8-msb has the high byte first, the others the low byte."),
    ("order", "--order", click.Choice(ORDERS), "The order of 4:2:2 bytes."),
    ("planes", "--planes", str, "What a frame holds, in order, such as raw,extra,yuv."),
    ("stacked", "--stacked/--no-stacked", None, "Planes lie one below the other."),
    ("extra_rows", "--extra-rows", int, "Rows that are not image."),
    ("telemetry", "--extra-holds", click.Choice([*TELEMETRIES, "nothing"]), "What the extra rows hold."),
    ("shift", "--shift", int, "Low bits of a word that are not part of the sample."),
    ("bits", "--bits", int, "Bits in a sample."),
    ("signed", "--signed/--no-signed", None, "Samples have a sign."),
    ("fields", "--fields/--no-fields", None, "bt656: each field is a frame."),
    ("swap_fields", "--swap-fields/--no-swap-fields", None, "bt656: the field with F=1 is the top one."),
    ("protection", "--protection/--no-protection", None, "bt656: timing codes have protection bits."),
]


def format_flags(command: _Command) -> _Command:
    """Add `--format` and every option. The command takes them as keywords, and hands the options to `given`."""
    for name, flag, kind, text in reversed(_FLAGS):
        command = click.option(flag, name, type=kind, default=None, help=text)(command)
    formats = f"One of {', '.join(FORMATS)}."
    return click.option("-f", "--format", required=True, type=click.Choice(FORMATS), metavar="FORMAT", help=formats)(
        command
    )


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that the user set, as options of a format."""
    options = {name: value for name, value in flags.items() if value is not None}
    if "planes" in options:
        options["planes"] = tuple(name.strip() for name in options["planes"].split(","))
    if options.get("telemetry") == "nothing":
        options["telemetry"] = None
    return options


def as_flags(options: dict[str, Any]) -> list[str]:
    """The inverse of `given`, for options that take a value."""
    flags = {name: flag for name, flag, _, _ in _FLAGS}
    return [word for name, value in options.items() for word in (flags[name], str(value))]
