"""What one browser sees of a frame: its picture and its measurements."""

import io
import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ..errors import FormatError
from ..frame import Frame
from ..imaging import arrays, gain, planck
from ..imaging.calibration import Calibration
from ..imaging.measure import mask_of, measure
from ..imaging.palettes import colours
from ..imaging.render import Renderer, render
from ..imaging.temperature import celsius, celsius_error
from ..imaging.thermometer import Thermometer, Unmeasurable, thermometer_of

_SHARP_BELOW = 100_000  # pixels: a small picture is enlarged, which would show JPEG's blocks
_PICTURE_ONLY = "This video has a picture only, and no temperatures."
_ESTIMATED = "These degrees are an estimate, from each frame's own spots. ± is how far the module's reading may differ."


@dataclass(frozen=True)
class Look:
    """The choices on the page. A fixed range is in the unit that the page shows."""

    palette: str
    agc: gain.Agc

    @classmethod
    def of(cls, choices: Mapping[str, Any]) -> "Look":
        palette, agc = choices.get("palette", "iron"), str(choices.get("agc", "plateau"))
        colours(palette)
        return cls(palette, gain.checked(agc if agc in gain.MODES else tuple(map(float, agc.split(",")))))


class _Readings:
    """A frame's values in the unit that the page shows: degrees if there are any, else counts, else grey levels."""

    def __init__(self, frame: Frame, calibration: Calibration | None) -> None:
        self.thermometer: Thermometer | None = None
        self.values: NDArray[Any]
        self._errors: NDArray[np.float32] | None = None
        self._sound = arrays.sound_pixels(frame)
        if frame.raw is None:
            self.values = frame.planes["y"]
            self.about: dict[str, Any] = {"unit": "grey", "remark": _PICTURE_ONLY}
            return
        try:
            self.thermometer = thermometer_of(frame, calibration)
        except Unmeasurable as reason:
            self.values = frame.raw
            self.about = {"unit": "counts", "remark": str(reason)}
            return
        self.values = celsius(frame, calibration)
        self._errors = celsius_error(frame, calibration)
        is_estimate = self.thermometer.is_estimate
        self.about = {"unit": "°C", "estimate": is_estimate, "remark": _ESTIMATED if is_estimate else ""}

    def label(self, value: float, error: float | None = None) -> str:
        if self.thermometer is None:
            return f"{value:.0f}"
        label = self.thermometer.label(value, error, "°C")
        is_bound = label.startswith(("<", ">"))
        return f"≈ {label}" if self.thermometer.is_estimate and not is_bound else label

    def measure(self, region: tuple[int, ...] | None) -> dict[str, Any] | None:
        """Without the bad rows, which hold no readings of this frame. None if nothing is left to measure."""
        try:
            chosen = self._sound & mask_of(region, self.values)
            found = measure(self.values, chosen)
        except FormatError:
            return None
        if not math.isfinite(found.mean):
            return None
        mean_error = None if self._errors is None else float(self._errors[chosen].mean(dtype=np.float64))
        labels = {
            "minimum": self.label(found.minimum),
            "maximum": self.label(found.maximum),
            "mean": self.label(found.mean, mean_error),
        }
        return found._asdict() | {"labels": labels}


class Painter:
    def __init__(self, calibration: Calibration | None) -> None:
        self._calibration = calibration
        self._lock = threading.Lock()
        self._renderer = lru_cache(16)(lambda look, _unit: Renderer(palette=look.palette, agc=look.agc, smoothing=0.8))

    def still(self, frame: Frame, look: Look) -> NDArray[np.uint8]:
        """For a snapshot, with a colour bar and the spots."""
        agc = look.agc
        thermometer = _Readings(frame, self._calibration).thermometer
        if thermometer and isinstance(agc, tuple):  # from the page's degrees to raw values
            low, high = sorted(map(thermometer.raw, agc))
            agc = (low, high) if low < high else "minmax"
        return render(frame, palette=look.palette, agc=agc, bar=True, spots=True, calibration=self._calibration)

    def show(self, frame: Frame, look: Look, places: Mapping[str, tuple[int, ...]]) -> tuple[bytes, dict[str, Any]]:
        """The encoded picture, and the measurements of the whole and of each of `places` that lies in it."""
        readings = _Readings(frame, self._calibration)
        about = readings.about
        rgb, scale = self._draw(frame, look, readings)
        picture = Image.fromarray(rgb)
        about.update(scale=scale, scale_labels=[readings.label(value) for value in scale or ()])
        about.update(index=frame.index, bad_rows=len(frame.bad_rows), width=picture.width, height=picture.height)
        for name, region in {"whole": None, **places}.items():
            if found := readings.measure(region):
                about[name] = found
        encoded = io.BytesIO()
        is_small = readings.values.size < _SHARP_BELOW
        picture.save(encoded, "PNG" if is_small else "JPEG", quality=90, compress_level=1)
        return encoded.getvalue(), about

    def _draw(self, frame: Frame, look: Look, readings: _Readings) -> tuple[NDArray[np.uint8], list[float] | None]:
        """The picture, and the values at the ends and the middle of its palette."""
        if frame.raw is None:
            return render(frame), None
        # Automatic gain works on the raw values, which also show what lies outside the measuring range.
        is_fixed = isinstance(look.agc, tuple)
        with self._lock:
            renderer = self._renderer(look, readings.about["unit"])
            rgb = renderer(readings.values if is_fixed else frame)
            scale = renderer.values_at([0, 0.5, 1])
        if readings.thermometer and not is_fixed:
            scale = np.fmax(readings.thermometer.celsius(scale), -planck.ZERO_CELSIUS)  # JSON has no NaN
        return rgb, scale.tolist()
