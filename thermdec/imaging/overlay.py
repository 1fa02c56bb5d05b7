"""A colour bar and spot markers, drawn onto a picture."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from ..errors import FormatError
from ..frame import Frame, Spot
from . import arrays
from .calibration import Calibration
from .gain import Curve, values_at
from .measure import measure
from .thermometer import Thermometer, Unmeasurable, spot_label, thermometer_of

_WHITE, _BLACK, _HOT, _COLD = (255, 255, 255), (0, 0, 0), (255, 64, 48), (64, 200, 255)


class Overlay:
    """Labels are in degrees if there is a way to them, marked if they are an estimate; else in the plane's values."""

    def __init__(self, rgb: NDArray[np.uint8], source: Frame | NDArray[Any], calibration: Calibration | None) -> None:
        self._rgb = rgb
        self._source = source
        self._image = Image.fromarray(rgb)
        self._draw = ImageDraw.Draw(self._image)
        self._unit = max(min(rgb.shape[:2]) // 36, 9)  # the height of the text
        try:
            self._font = ImageFont.load_default(self._unit)
        except TypeError:  # Debian 12's Pillow has one size only
            self._font = ImageFont.load_default()
        self._is_calibrated = calibration is not None
        self._thermometer: Thermometer | None = None
        if not isinstance(source, Frame) or source.raw is not None:
            with suppress(Unmeasurable):
                self._thermometer = thermometer_of(source, calibration)

    def draw_bar(self, colours: NDArray[np.uint8], curve: Curve) -> None:
        unit, (width, height) = self._unit, self._image.size
        left, top, right, bottom = width - unit * 3 // 2, unit, width - unit // 2, height - unit
        if left < 0 or bottom <= top:
            return
        self._image.paste(Image.fromarray(colours[::-1, None, :3]).resize((right - left, bottom - top)), (left, top))
        self._draw.rectangle((left - 1, top - 1, right, bottom), outline=_WHITE)
        for place in np.linspace(0, 1, 5 if height > 20 * unit else 3):
            label = self._label(float(values_at(place, curve)))
            self._text(left - 4 - self._draw.textlength(label, self._font), bottom - place * (bottom - top), label)

    def draw_spots(self) -> None:
        """The module's own, which follow its analysis region; else the extremes of the rows that arrived intact."""
        for spot, colour in zip(self._module_spots() or self._extremes(), (_COLD, _HOT), strict=False):
            self._mark(spot.x, spot.y, self._spot_label(spot), colour)

    def finish(self) -> None:
        self._rgb[...] = np.asarray(self._image)

    def _module_spots(self) -> list[Spot]:
        frame = self._source
        if not isinstance(frame, Frame) or not frame.telemetry or frame.telemetry.shutter or self._is_calibrated:
            return []
        spots = [spot for spot in (frame.telemetry.cold, frame.telemetry.hot) if spot]
        return spots if len(spots) == 2 and all(arrays.has_pixel(frame, x, y) for x, y, _ in spots) else []

    def _extremes(self) -> list[Spot]:
        try:
            found = measure(self._source, arrays.sound_pixels(self._source))
        except FormatError:  # a colour picture has no values
            return []
        return [Spot(*found.minimum_at, None), Spot(*found.maximum_at, None)]

    def _spot_label(self, spot: Spot) -> str:
        """The pixel's reading, as the bar has it. The module's own stands in only where pixels give no degrees."""
        if self._thermometer is None and spot.celsius is not None:
            return spot_label(spot.celsius)
        try:
            return self._label(arrays.plane_of(self._source).item(spot.y, spot.x))
        except FormatError:
            return ""

    def _label(self, value: float) -> str:
        if self._thermometer is None:
            return f"{value:.1f}" if arrays.plane_of(self._source).dtype.kind == "f" else f"{value:.0f}"
        label = self._thermometer.label(float(self._thermometer.celsius(value)))
        return f"{label} est." if self._thermometer.is_estimate else label

    def _mark(self, x: int, y: int, label: str, colour: tuple[int, int, int]) -> None:
        arm = self._unit // 2
        for fill, width in ((_BLACK, 3), (colour, 1)):
            self._draw.line((x - arm, y, x + arm, y), fill, width)
            self._draw.line((x, y - arm, x, y + arm), fill, width)
        y += arm if colour == _COLD else -arm  # so that the two labels never cover each other
        on_the_left = x > self._image.width / 2
        self._text(x - arm - 3 - self._draw.textlength(label, self._font) if on_the_left else x + arm + 3, y, label)

    def _text(self, left: float, middle: float, label: str) -> None:
        top = min(max(middle - 0.6 * self._unit, 0), self._image.height - 1.3 * self._unit)
        self._draw.text((left, top), label, _WHITE, self._font, stroke_width=1, stroke_fill=_BLACK)
