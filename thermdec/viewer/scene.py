"""What one browser sees of a frame: its picture and its measurements."""

import io
import math
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ..errors import FormatError
from ..frame import Frame
from ..imaging import gain
from ..imaging.calibration import Calibration
from ..imaging.measure import measure
from ..imaging.palettes import colours
from ..imaging.render import Renderer, render
from ..imaging.temperature import Unmeasurable, celsius, is_estimate

_SHARP_BELOW = 100_000  # pixels: a small picture is enlarged, which would show JPEG's blocks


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


class Painter:
    def __init__(self, calibration: Calibration | None) -> None:
        self._calibration, self._lock = calibration, threading.Lock()
        self._renderer = lru_cache(16)(lambda look, _unit: Renderer(palette=look.palette, agc=look.agc, smoothing=0.8))

    def values(self, frame: Frame) -> tuple[NDArray[Any], dict[str, Any]]:
        """Degrees if there are any, else raw counts, else grey levels; and what the page says about them."""
        if frame.raw is None:
            return frame.planes["y"], {"unit": "grey", "remark": "This video has a picture only, and no temperatures."}
        try:
            degrees, estimate = celsius(frame, self._calibration), is_estimate(frame, self._calibration)
        except Unmeasurable as reason:
            return frame.raw, {"unit": "counts", "remark": str(reason)}
        remark = "These degrees are an estimate, from each frame's own spots." if estimate else ""
        return degrees, {"unit": "°C", "estimate": estimate, "remark": remark}

    def still(self, frame: Frame, look: Look) -> NDArray[np.uint8]:
        """For a snapshot, with a colour bar and the spots."""
        agc = look.agc
        if frame.raw is not None and isinstance(agc, tuple):  # from the page's unit to raw values
            values = self.values(frame)[0]
            known = ~np.isnan(values)
            levels, first = np.unique(values[known], return_index=True)
            low, high = np.interp(agc, levels, frame.raw[known][first]) if len(levels) else (0, 0)
            agc = (float(min(low, high)), float(max(low, high))) if low != high else "minmax"
        return render(frame, palette=look.palette, agc=agc, bar=True, spots=True, calibration=self._calibration)

    def show(self, frame: Frame, look: Look, places: Mapping[str, tuple[int, ...]]) -> tuple[bytes, dict[str, Any]]:
        """The encoded picture, and the measurements of the whole and of each of `places` that lies in it."""
        values, about = self.values(frame)
        with self._lock:
            renderer = self._renderer(look, about["unit"])
            picture = Image.fromarray(renderer(frame if frame.raw is None else values))
            curve = renderer._curve if frame.raw is not None else None
        about["scale"] = None if curve is None else gain.values_at([0, 0.5, 1], curve).tolist()
        about.update(index=frame.index, bad_rows=len(frame.bad_rows), width=picture.width, height=picture.height)
        for name, region in {"whole": None, **places}.items():
            with suppress(FormatError):
                found = measure(values, region)
                about[name] = found._asdict() if math.isfinite(found.mean) else None
        encoded = io.BytesIO()
        picture.save(encoded, "PNG" if values.size < _SHARP_BELOW else "JPEG", quality=90, compress_level=1)
        return encoded.getvalue(), about
