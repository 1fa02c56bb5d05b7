"""Checks on the options of a format."""

from collections.abc import Collection
from numbers import Integral

import numpy as np

from ..errors import FormatError, one_of

ORDERS = ("uyvy", "yuyv")


def spell(name: str, value: object) -> str:
    """An option as Python and the shell write it, since a message may be read in either."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    return f"{name}={value!r} (--{flag} {value})"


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
