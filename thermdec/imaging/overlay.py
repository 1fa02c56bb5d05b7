"""A colour bar and spot markers, drawn onto a picture."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from thermdec_ext import draw

from ..errors import FormatError
from ..frame import Frame, Spot
from . import arrays
from .calibration import Calibration
from .gain import Curve, value_at
from .geometry import Geometry
from .lettering import font_of
from .measure import measure
from .thermometer import Thermometer, Unmeasurable, spot_label, thermometer_of
from .units import from_celsius

_RGB = NDArray[np.uint8]
_Colour = tuple[int, int, int]
_BLACK, _HOT, _COLD = (0, 0, 0), (255, 64, 48), (64, 200, 255)


class Overlay:
    """Labels are in degrees if there is a way to them, marked if they are an estimate; else in the plane's values.

    `rgb` is already turned and scaled. `plane` holds the values of `source`; a picture in its own colours has none.
    """

    def __init__(
        self,
        rgb: _RGB,
        source: Frame | NDArray[Any],
        plane: NDArray[Any] | None,
        calibration: Calibration | None,
        unit: str,
    ) -> None:
        self._rgb = rgb
        self._source = source
        self._plane = plane
        self._unit = unit
        self._height, self._width = rgb.shape[:2]
        self._em = max(min(self._height, self._width) // 36, 9)  # the height of the text
        self._font = font_of(self._em)
        self._is_calibrated = calibration is not None
        self._thermometer: Thermometer | None = None
        if not isinstance(source, Frame) or source.raw is not None:
            with suppress(Unmeasurable):
                self._thermometer = thermometer_of(source, calibration)

    def draw_bar(self, colours: NDArray[np.uint32], curve: Curve, is_in_degrees: bool) -> None:
        """The curve is in the plane's values, or in degrees Celsius."""
        em = self._em
        left, right = self._width - em * 3 // 2, self._width - em // 2
        top, bottom = em, self._height - em
        if left < 0 or bottom <= top:
            return
        draw.paste(self._rgb, _framed_bar(colours.tobytes(), right - left, bottom - top), left - 1, top - 1)
        places = (0, 0.25, 0.5, 0.75, 1) if self._height > 20 * em else (0, 0.5, 1)
        values = [value_at(place, curve) for place in places]
        # A range in degrees is the user's own, and no reading, so it has no error.
        labels = [_plain_label(value, self._unit) for value in values] if is_in_degrees else self._labels(values)
        for place, label in zip(places, labels, strict=True):
            self._text(left - 4 - self._font.width(label), bottom - place * (bottom - top), label)

    def draw_spots(self, geometry: Geometry, bgr: bool) -> None:
        """The module's own, which follow its analysis region; else the extremes of the rows that arrived intact."""
        spots = self._module_spots() or self._extremes()
        plane = self._plane
        labels = ["", ""] if plane is None else self._labels([plane.item(y, x) for x, y, _ in spots])
        for (x, y, celsius), label, colour in zip(spots, labels, (_COLD, _HOT), strict=False):
            if self._thermometer is None and celsius is not None:  # the module's reading stands in for ours
                label = spot_label(celsius, self._unit)
            self._mark(*geometry.to_picture(x, y), colour[::-1] if bgr else colour, label, colour == _COLD)

    def _module_spots(self) -> list[Spot]:
        frame = self._source
        if not isinstance(frame, Frame) or not frame.telemetry or frame.telemetry.shutter or self._is_calibrated:
            return []
        spots = [spot for spot in (frame.telemetry.cold, frame.telemetry.hot) if spot]
        return spots if len(spots) == 2 and all(arrays.has_pixel(frame, x, y) for x, y, _ in spots) else []

    def _extremes(self) -> list[Spot]:
        if self._plane is None:
            return []
        sound = arrays.sound_pixels(self._source) if arrays.bad_rows_of(self._source) else None
        try:
            found = measure(self._plane, sound)
        except FormatError:  # there are no values
            return []
        return [Spot(*found.minimum_at, None), Spot(*found.maximum_at, None)]

    def _labels(self, values: list[float]) -> list[str]:
        if self._thermometer is None:
            digits = 1 if self._plane is not None and self._plane.dtype.kind == "f" else 0
            return [f"{value:.{digits}f}" for value in values]
        suffix = " est." if self._thermometer.is_estimate else ""
        degrees = self._thermometer.celsius(values).tolist()
        return [label + suffix for label in self._thermometer.labels(degrees, self._unit)]

    def _mark(self, x: int, y: int, colour: _Colour, label: str, is_below: bool) -> None:
        arm = self._em // 2
        for fill, thickness in ((_BLACK, 3), (colour, 1)):
            draw.paste(self._rgb, _block(fill, 2 * arm + 1, thickness), x - arm, y - thickness // 2)
            draw.paste(self._rgb, _block(fill, thickness, 2 * arm + 1), x - thickness // 2, y - arm)
        y += arm if is_below else -arm  # so that the two labels never cover each other
        on_the_left = x > self._width / 2
        self._text(x - arm - 3 - self._font.width(label) if on_the_left else x + arm + 3, y, label)

    def _text(self, left: int, middle: float, label: str) -> None:
        top = min(max(middle - 0.6 * self._em, 0), self._height - 1.3 * self._em)
        self._font.write(self._rgb, left, top, label)


def _plain_label(celsius: float, unit: str) -> str:
    return f"{round(from_celsius(celsius, unit), 2) + 0.0:g} {unit}"


@lru_cache(16)
def _framed_bar(colours: bytes, width: int, height: int) -> _RGB:
    """The palette, hottest at the top, inside a white line."""
    bar = Image.fromarray(np.frombuffer(colours, np.uint8).reshape(-1, 1, 4)[::-1, :, :3]).resize((width, height))
    return np.pad(np.asarray(bar), ((1, 1), (1, 1), (0, 0)), constant_values=255)


@lru_cache(64)
def _block(colour: _Colour, width: int, height: int) -> _RGB:
    return np.full((height, width, 3), colour, np.uint8)
