"""Every error is a ThermdecError, and also the built-in that fits."""

import difflib
import sys
from collections.abc import Iterable
from numbers import Real
from typing import Any


class ThermdecError(Exception):
    """The base of all that thermdec raises."""


class FormatError(ThermdecError, ValueError):
    """Data that cannot be read, or options that cannot describe it."""


class SettingError(ThermdecError, ValueError):
    """A value that a module does not take."""


class DeviceError(ThermdecError, OSError):
    """A file, port or module that fails or refuses."""


class DeviceTimeout(DeviceError, TimeoutError):
    """A module that stays silent."""


def missing_extra(package: str, extra: str) -> str:
    return f'This needs {package}. In thermdec\'s folder, run: pip install ".[{extra}]"'


def check_number(name: str, value: object, low: float, high: float) -> None:
    if not (isinstance(value, float | Real) and _is_within(value, low, high)):
        raise SettingError(f"{name} cannot be {value!r}. Give a number from {low:g} to {high:g}.")


def _is_within(number: Any, low: float, high: float) -> bool:
    return bool(low <= number <= min(high, sys.float_info.max) or number == high)


def one_of(what: str, value: object, allowed: Iterable[object]) -> str:
    """The message for a value that is not among those allowed."""
    choices = list(allowed)
    close = difflib.get_close_matches(str(value), [str(choice) for choice in choices], n=1)
    guess = f" Did you mean {close[0]!r}?" if close and close[0] != str(value) else ""
    return f"{what} cannot be {value!r}.{guess} Choose from {', '.join(map(repr, choices))}."
