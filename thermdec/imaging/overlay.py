"""A colour bar and spot markers, drawn onto a picture."""

from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from thermdec_ext import draw

from ..errors import FormatError
from ..frame import Frame, Spot
from . import arrays
from .calibration import Calibration
from .gain import Curve, value_at
from .lettering import font_of
from .measure import measure
from .palettes import colours
from .thermometer import Thermometer, Unmeasurable, spot_label, thermometer_of

_RGB = NDArray[np.uint8]
_Colour = tuple[int, int, int]
_BLACK, _HOT, _COLD = (0, 0, 0), (255, 64, 48), (64, 200, 255)


class _Tick(NamedTuple):
    """Where a label of the bar ends, and its value."""

    right: int
    middle: float
    value: float


class Overlay:
    """Labels are in degrees if there is a way to them, marked if they are an estimate; else in the plane's values."""

    def __init__(self, rgb: _RGB, source: Frame | NDArray[Any], calibration: Calibration | None) -> None:
        self._rgb = rgb
        self._source = source
        self._height, self._width = rgb.shape[:2]
        self._unit = max(min(self._height, self._width) // 36, 9)  # the height of the text
        self._font = font_of(self._unit)
        self._is_calibrated = calibration is not None
        self._plane: NDArray[Any] | None = None
        with suppress(FormatError):  # a colour picture has no values
            self._plane = arrays.plane_of(source)
        self._thermometer: Thermometer | None = None
        if not isinstance(source, Frame) or source.raw is not None:
            with suppress(Unmeasurable):
                self._thermometer = thermometer_of(source, calibration)

    def draw(self, palette: str, curve: Curve | None, spots: bool) -> None:
        """A bar if there is a `curve`. The spots are the module's own, which follow its analysis region; else the
        extremes of the rows that arrived intact."""
        ticks = [] if curve is None else self._draw_bar(palette, curve)
        marked = (self._module_spots() or self._extremes()) if spots else []
        values = [tick.value for tick in ticks]
        if self._plane is not None:
            values += [self._plane.item(spot.y, spot.x) for spot in marked]
        labels = iter(self._labels(values))  # all at once, which costs little more than one
        for tick in ticks:
            label = next(labels)
            self._text(tick.right - self._font.width(label), tick.middle, label)
        for spot, colour in zip(marked, (_COLD, _HOT), strict=False):
            label = next(labels, "")
            if self._thermometer is None and spot.celsius is not None:  # the module's reading stands in for ours
                label = spot_label(spot.celsius)
            self._mark(spot.x, spot.y, label, colour)

    def _draw_bar(self, palette: str, curve: Curve) -> list[_Tick]:
        unit = self._unit
        left, right = self._width - unit * 3 // 2, self._width - unit // 2
        top, bottom = unit, self._height - unit
        if left < 0 or bottom <= top:
            return []
        draw.paste(self._rgb, _framed_bar(palette, right - left, bottom - top), left - 1, top - 1)
        places = (0, 0.25, 0.5, 0.75, 1) if self._height > 20 * unit else (0, 0.5, 1)
        return [_Tick(left - 4, bottom - place * (bottom - top), value_at(place, curve)) for place in places]

    def _module_spots(self) -> list[Spot]:
        frame = self._source
        if not isinstance(frame, Frame) or not frame.telemetry or frame.telemetry.shutter or self._is_calibrated:
            return []
        spots = [spot for spot in (frame.telemetry.cold, frame.telemetry.hot) if spot]
        return spots if len(spots) == 2 and all(arrays.has_pixel(frame, x, y) for x, y, _ in spots) else []

    def _extremes(self) -> list[Spot]:
        sound = arrays.sound_pixels(self._source) if arrays.bad_rows_of(self._source) else None
        try:
            found = measure(self._source, sound)
        except FormatError:  # there are no values
            return []
        return [Spot(*found.minimum_at, None), Spot(*found.maximum_at, None)]

    def _labels(self, values: list[float]) -> list[str]:
        if self._thermometer is None:
            digits = 1 if self._plane is not None and self._plane.dtype.kind == "f" else 0
            return [f"{value:.{digits}f}" for value in values]
        suffix = " est." if self._thermometer.is_estimate else ""
        return [label + suffix for label in self._thermometer.labels(self._thermometer.celsius(values).tolist())]

    def _mark(self, x: int, y: int, label: str, colour: _Colour) -> None:
        arm = self._unit // 2
        for fill, thickness in ((_BLACK, 3), (colour, 1)):
            draw.paste(self._rgb, _block(fill, 2 * arm + 1, thickness), x - arm, y - thickness // 2)
            draw.paste(self._rgb, _block(fill, thickness, 2 * arm + 1), x - thickness // 2, y - arm)
        y += arm if colour == _COLD else -arm  # so that the two labels never cover each other
        on_the_left = x > self._width / 2
        self._text(x - arm - 3 - self._font.width(label) if on_the_left else x + arm + 3, y, label)

    def _text(self, left: int, middle: float, label: str) -> None:
        top = min(max(middle - 0.6 * self._unit, 0), self._height - 1.3 * self._unit)
        self._font.write(self._rgb, left, top, label)


@lru_cache(16)
def _framed_bar(palette: str, width: int, height: int) -> _RGB:
    """The palette, hottest at the top, inside a white line."""
    bar = Image.fromarray(colours(palette)[::-1, None, :3]).resize((width, height))
    return np.pad(np.asarray(bar), ((1, 1), (1, 1), (0, 0)), constant_values=255)


@lru_cache(64)
def _block(colour: _Colour, width: int, height: int) -> _RGB:
    return np.full((height, width, 3), colour, np.uint8)
