"""Checks on the options of a format."""

from collections.abc import Collection, Mapping
from numbers import Integral

import numpy as np

from ..errors import FormatError, one_of

ORDERS = ("uyvy", "yuyv")


def spell(name: str, value: object) -> str:
    """An option as Python and the shell write it, since a message may be read in either."""
    return f"{name}={value!r} ({' '.join(as_flags({name: value}))})"


def as_flags(options: Mapping[str, object]) -> list[str]:
    words = []
    for name, value in options.items():
        flag = "extra-holds" if name == "telemetry" else name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{'' if value else 'no-'}{flag}")
        else:
            words += [
                f"--{flag}",
                ",".join(value) if isinstance(value, tuple) else "nothing" if value is None else str(value),
            ]
    return words


def choice(name: str, value: object, allowed: Collection[str | None]) -> None:
    if not (isinstance(value, str | None) and value in allowed):
        raise FormatError(one_of(name, value, allowed))


def switch(name: str, value: object) -> bool:
    if not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise FormatError(one_of(name, value, (True, False)))
    return bool(value)


def integer(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise FormatError(f"{name} cannot be {value!r}. It must be an integer from {low:,} to {high:,}.")
    return int(value)
