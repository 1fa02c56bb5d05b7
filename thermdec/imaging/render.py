"""Frames as RGB pictures."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thermdec_ext import imaging
from thermdec_ext.paint import paint

from ..errors import FormatError, check_number
from ..frame import Frame
from . import arrays, gain
from .calibration import Calibration
from .gain import Agc, Curve
from .palettes import colours

_RGB = NDArray[np.uint8]


class Renderer:
    """`render` for a stream: call it with each frame. The gain follows the scene gradually, and so does not flicker.

    Args:
        palette: As for `render`.
        agc: As for `render`.
        smoothing: The share of the gain that each frame keeps from those before it, from 0 to 1.
        bar: As for `render`.
        spots: As for `render`.
        calibration: As for `render`.

    Raises:
        FormatError: The palette or the gain is unknown.
        SettingError: `smoothing` is out of range.
    """

    def __init__(
        self,
        *,
        palette: str = "white-hot",
        agc: Agc = "plateau",
        smoothing: float = 0.9,
        bar: bool = False,
        spots: bool = False,
        calibration: Calibration | None = None,
    ) -> None:
        check_number("smoothing", smoothing, 0, 1)
        self._palette = palette
        self._colours = colours(palette).view(np.uint32).ravel()
        self._agc = gain.checked(agc)
        self._smoothing = smoothing
        self._bar, self._spots, self._calibration = bar, spots, calibration
        self._curve: Curve | None = None

    def __call__(self, frame_or_array: Frame | NDArray[Any], *, out: _RGB | None = None) -> _RGB:
        """Draw the stream's next picture.

        Args:
            frame_or_array: As for `render`.
            out: An array to fill, uint8 (H, W, 3).

        Returns:
            RGB, as uint8 (H, W, 3).

        Raises:
            FormatError: There is nothing to draw, or `out` does not fit.
        """
        if isinstance(frame_or_array, Frame) and frame_or_array.raw is None:
            rgb, curve = _picture(frame_or_array, out), None
        else:
            rgb, curve = self._paint(frame_or_array, out)
        if self._bar or self._spots:
            from .overlay import Overlay

            Overlay(rgb, frame_or_array, self._calibration).draw(
                self._palette, curve if self._bar else None, self._spots
            )
        return rgb

    def values_at(self, places: ArrayLike) -> NDArray[np.float64]:
        """What the colours of the last picture stand for, to label a colour bar of your own.

        Args:
            places: Along the palette, from 0 to 1.

        Returns:
            The plane's values that got the colours at those places.

        Raises:
            FormatError: No plane has been drawn in the palette yet.
        """
        if self._curve is None:
            raise FormatError("This renderer has no scale yet. Call it with an array, or a frame that has raw.")
        return gain.values_at(places, self._curve)

    def _paint(self, source: Frame | NDArray[Any], out: _RGB | None) -> tuple[_RGB, Curve]:
        plane = arrays.plane_of(source)
        rgb = arrays.output(out, (*plane.shape, 3), np.uint8, plane)
        numbers = plane if arrays.is_words(plane) else _as_floats(plane)
        shutter = isinstance(source, Frame) and source.telemetry and source.telemetry.shutter
        curve = paint(
            arrays.flat(numbers),
            numbers.dtype.str[1:],
            plane.dtype.kind != "f",
            self._agc,
            self._colours,
            rgb.ravel(),
            self._curve,
            self._smoothing,
            bool(shutter),
        )
        self._curve = np.frombuffer(curve)
        return rgb, self._curve


def render(
    frame_or_array: Frame | NDArray[Any],
    *,
    palette: str = "white-hot",
    agc: Agc = "plateau",
    bar: bool = False,
    spots: bool = False,
    calibration: Calibration | None = None,
    out: _RGB | None = None,
) -> _RGB:
    """Draw a picture.

    Args:
        frame_or_array: A 2-D array or a frame's `raw` is drawn in the palette. A frame without `raw` keeps its own
            colours, or its grey levels.
        palette: The palette's name.
        agc: How the values are spread over it: "plateau", "minmax", "percentile", or a fixed range (low, high).
        bar: Draw a colour bar, in degrees if there is a way to them.
        spots: Mark the hot and cold spots, likewise.
        calibration: The way to degrees for those labels.
        out: An array to fill, uint8 (H, W, 3).

    Returns:
        RGB, as uint8 (H, W, 3).

    Raises:
        FormatError: There is nothing to draw, an option is unknown, or `out` does not fit.
    """
    return Renderer(palette=palette, agc=agc, bar=bar, spots=spots, calibration=calibration)(frame_or_array, out=out)


def _as_floats(plane: NDArray[Any]) -> NDArray[Any]:
    return plane.astype(np.float32 if np.can_cast(plane.dtype, np.float32) else np.float64, copy=False)


def _picture(frame: Frame, out: _RGB | None) -> _RGB:
    y, cb, cr = frame.y, frame.cb, frame.cr
    if y is not None and arrays.is_grey(frame) and y.dtype == np.uint8 and y.ndim == 2:
        return np.stack([y, y, y], axis=2, out=arrays.output(out, (*y.shape, 3), np.uint8, y))
    if y is None or cb is None or cr is None or not y.dtype == cb.dtype == cr.dtype == np.uint8:
        raise FormatError("This frame has neither raw nor a picture of uint8. Pass a frame from a decoder.")
    if y.ndim != 2 or not cb.shape == cr.shape == (len(y), y.shape[1] / 2):
        raise FormatError(f"cb and cr must be half as wide as y, {y.shape}, not {cb.shape} and {cr.shape}.")
    rgb = arrays.output(out, (*y.shape, 3), np.uint8, y, cb, cr)
    imaging.make_rgb(y.ravel(), cb.ravel(), cr.ravel(), rgb.ravel())
    return rgb
