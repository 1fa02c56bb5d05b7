"""A frame in degrees."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thermdec_ext import imaging

from ..errors import FormatError
from ..frame import Frame
from . import arrays
from .calibration import Calibration

ESTIMATE = "A TWIN612R's degrees are an estimate from each frame's own spots, because the vendor's formula is closed."

_COLDEST, _HOTTEST = -30.0, 550.0  # where spots are clipped
_RANGE_ENDS = (-20.0, 150.0)  # of the narrower measuring range
_MOST_DISAGREEMENT = 2.0  # degrees, the module's own accuracy
_CALIBRATE = (
    "Point the camera at two known temperatures, make thermdec.Calibration.fit([(raw, celsius), ...]), "
    "and pass it as calibration (--calibration FILE)."
)


class Unmeasurable(FormatError):
    """This frame gives no degrees, though the next may."""


def celsius(
    frame: Frame | NDArray[Any], calibration: Calibration | None = None, *, out: NDArray[np.float32] | None = None
) -> NDArray[np.float32]:
    """Each pixel's temperature, as float32 (H, W).

    It is exact for an SD16W's temperature frames. For a TWIN612R it is an ESTIMATE from the frame's own spots.
    Any other raw plane needs a calibration.
    """
    raw = arrays.plane_of(frame)
    convert, out = converter(frame, calibration), arrays.output(out, raw.shape, np.float32, raw)
    if not arrays.is_words(raw):
        out[...] = convert(raw)
    elif calibration and calibration.model == "linear":
        zero = -calibration.offset / calibration.gain
        imaging.scale(arrays.flat(raw), raw.dtype == np.int16, zero, calibration.gain, arrays.flat(out))
    else:
        arrays.look_up(raw, arrays.value_range(raw), lambda values: convert(values).astype(np.float32), out)
    return out


def is_estimate(frame: object, calibration: Calibration | None) -> bool:
    """Whether this frame's degrees, if it has any, are estimated."""
    return calibration is None and getattr(frame, "raw_kind", None) is None


def converter(frame: object, calibration: Calibration | None) -> Callable[[NDArray[Any]], NDArray[np.float64]]:
    """From this frame's raw values to degrees."""
    frame = frame if isinstance(frame, Frame) else Frame()
    if frame.telemetry and frame.telemetry.shutter:
        raise Unmeasurable(f"The shutter was closed in frame {frame.index}, so it shows no scene. Skip such frames.")
    if calibration is not None:
        if not isinstance(calibration, Calibration):
            raise FormatError(f"calibration cannot be {calibration!r}. For a file, use thermdec.Calibration.load.")
        return calibration.celsius
    if frame.raw_kind == "sd16w-temperature":
        return lambda raw: (np.asarray(raw, np.float64) - 2730) / 10
    if frame.raw_kind == "sd16w-grey":
        raise Unmeasurable(
            "This SD16W frame holds grey levels, which are no temperatures. Set camera.output = 'temperature' "
            "(thermdec ctl sd16w PORT set output temperature)."
        )
    return _estimate(frame).celsius


def _estimate(frame: Frame) -> Calibration:
    telemetry, raw = frame.telemetry, frame.raw
    spots = [spot for spot in (telemetry.hot, telemetry.cold, telemetry.cursor) if spot] if telemetry else []
    if raw is None or all(spot.celsius is None for spot in spots):
        raise Unmeasurable(f"This frame carries no temperatures; a TWIN612R's do in a -param format. {_CALIBRATE}")
    sound = {
        raw.item(y, x): degrees
        for x, y, degrees in spots
        if degrees is not None and _COLDEST < degrees < _HOTTEST and degrees not in _RANGE_ENDS
        if x < raw.shape[1] and y < raw.shape[0] and y not in frame.bad_rows
    }
    if len(set(sound.values())) < 2:
        raise Unmeasurable(
            f"Frame {frame.index} has fewer than two distinct spots inside the measuring range, so its degrees cannot "
            "be estimated. Move the cursor or the analysis region, or pass a calibration."
        )
    try:
        estimate = Calibration.fit(sound.items())
        fitted = zip(estimate.celsius(list(sound)).tolist(), sound.values(), strict=True)
        agree = all(abs(ours - theirs) <= _MOST_DISAGREEMENT for ours, theirs in fitted)
    except FormatError:
        agree = False
    if not agree:
        raise Unmeasurable(
            f"The spots of frame {frame.index} do not fit the pixels under them, so its degrees cannot be estimated. "
            "Check the bus and stride, or pass a calibration."
        )
    _say_once_that_it_is_an_estimate()
    return estimate


@cache
def _say_once_that_it_is_an_estimate() -> None:
    logging.getLogger(__name__).warning(ESTIMATE)
