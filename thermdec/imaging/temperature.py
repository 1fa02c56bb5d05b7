"""A frame in degrees."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thermdec_ext import imaging

from ..frame import Frame
from . import arrays
from .calibration import Calibration
from .thermometer import Unmeasurable, thermometer_of

__all__ = ["Unmeasurable", "celsius", "celsius_error", "is_estimate"]


def celsius(
    frame: Frame | NDArray[Any], calibration: Calibration | None = None, *, out: NDArray[np.float32] | None = None
) -> NDArray[np.float32]:
    """Each pixel's temperature.

    It is exact for an SD16W's temperature frames. For a TWIN612R it is an ESTIMATE from the frame's own spots, held
    inside the module's measuring range: `celsius_error` says how far to trust it.

    Args:
        frame: A frame with `raw`, or a 2-D array of raw values.
        calibration: The way to degrees. Anything but those two modules' frames needs one.
        out: An array to fill, float32 (H, W).

    Returns:
        Degrees Celsius, as float32 (H, W).

    Raises:
        FormatError: The frame has no way to degrees, its shutter was closed, or `out` does not fit.
    """
    raw = arrays.raw_of(frame)
    thermometer = thermometer_of(frame, calibration)
    out = arrays.output(out, raw.shape, np.float32, raw)
    if calibration and calibration.model == "linear" and arrays.is_words(raw):
        zero = -calibration.offset / calibration.gain
        imaging.scale(arrays.flat(raw), raw.dtype == np.int16, zero, calibration.gain, arrays.flat(out))
    else:
        _fill(out, raw, thermometer.celsius)
    return out


def celsius_error(frame: Frame | NDArray[Any], calibration: Calibration | None = None) -> NDArray[np.float32]:
    """How far each value of `celsius` may be from the module's own reading. The module's accuracy comes on top.

    It is 0 for an SD16W. For an estimate or a fitted calibration, it is small between the known points and grows
    beyond them.

    Args:
        frame: As for `celsius`.
        calibration: As for `celsius`.

    Returns:
        Degrees either way, as float32 (H, W). It is inf where a value was clipped or its row is bad, and never NaN.

    Raises:
        FormatError: The frame has no way to degrees, or its shutter was closed.
    """
    raw = arrays.raw_of(frame)
    thermometer = thermometer_of(frame, calibration)
    error = np.empty(raw.shape, np.float32)
    with np.errstate(over="ignore"):
        _fill(error, raw, lambda values: thermometer.error(thermometer.celsius(values)))
    error[arrays.bad_rows_of(frame)] = np.inf
    return error


def is_estimate(frame: object, calibration: Calibration | None) -> bool:
    """Whether this frame's degrees, if it has any, are estimated."""
    return calibration is None and getattr(frame, "raw_kind", None) is None


def _fill(out: NDArray[np.float32], raw: NDArray[Any], convert: Callable[[NDArray[Any]], NDArray[Any]]) -> None:
    if arrays.is_words(raw):
        arrays.look_up(raw, arrays.value_range(raw), lambda values: convert(values).astype(np.float32), out)
    else:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):  # a plane of floats may hold inf
            out[...] = convert(raw)
