"""From raw values to degrees."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import documents
from ..errors import FormatError, one_of

Model = Literal["radiance", "linear"]

_FORMAT, _VERSION = "thermdec-calibration", 1
_ZERO_CELSIUS = 273.15
_SECOND_CONSTANT = 1308.0  # Planck's second radiation constant over 11 um, the middle of the band, in kelvin


def _radiance(celsius: float) -> float:
    """What a detector's reading is linear in."""
    return 1 / math.expm1(_SECOND_CONSTANT / (celsius + _ZERO_CELSIUS))


def _is_moderate(number: Any) -> bool:
    return bool(-1e30 < number < 1e30)


def _fit_line(xs: Sequence[float], ys: Sequence[float]) -> tuple[float, float]:
    mean_x, mean_y = sum(xs) / len(xs), sum(ys) / len(ys)
    slope = sum((x - mean_x) * (y - mean_y) for x, y in zip(xs, ys, strict=True)) / sum((x - mean_x) ** 2 for x in xs)
    return slope, mean_y - slope * mean_x


@dataclass(frozen=True)
class Calibration:
    """`gain * raw + offset` is degrees Celsius for the model "linear", and the radiance at 11 um for "radiance"."""

    gain: float
    offset: float
    model: Model = "linear"

    def __post_init__(self) -> None:
        if self.model not in ("radiance", "linear"):
            raise FormatError(one_of("model", self.model, ("radiance", "linear")))
        for name in ("gain", "offset"):
            value = getattr(self, name)
            if isinstance(value, bool) or not (isinstance(value, float | Real) and _is_moderate(value)):
                raise FormatError(f"A calibration's {name} cannot be {value!r}. It must be a finite number.")
            object.__setattr__(self, name, float(value))
        if abs(self.gain) < 1e-30:
            raise FormatError("A calibration's gain cannot be 0: every pixel would have the same temperature.")

    @classmethod
    def fit(cls, points: Iterable[tuple[float, float]], model: Model = "radiance") -> "Calibration":
        """By least squares through two or more pairs of a raw value and its known degrees Celsius."""
        try:  # in plain floats, which for three points is ten times as fast as NumPy
            raws, degrees = zip(*((float(raw), float(celsius)) for raw, celsius in points), strict=True)
        except (TypeError, ValueError, OverflowError):
            raise FormatError(
                "Give the points as pairs of raw value and degrees: [(3100, 20.0), (4200, 50.0)]."
            ) from None
        if not (all(map(_is_moderate, raws)) and all(-250 < celsius < 1e30 for celsius in degrees)):
            raise FormatError("Each point needs a finite raw value, and a temperature above -250 C.")
        if max(raws) - min(raws) < 1e-30 or len(set(degrees)) < 2:
            raise FormatError("A calibration needs two points that differ in raw value and in temperature. Add one.")
        gain, offset = _fit_line(raws, list(map(_radiance, degrees)) if model == "radiance" else degrees)
        if gain <= 0:
            raise FormatError("In these points the warmer targets have lower raw values. Check which belongs to which.")
        return cls(gain, offset, model)

    def celsius(self, raw: ArrayLike) -> NDArray[np.float64]:
        """Of any raw values. One so low that its radiance would not be positive gives NaN."""
        level = self.gain * np.asarray(raw, np.float64) + self.offset
        if self.model == "linear":
            return level
        return _SECOND_CONSTANT / np.log1p(1 / np.where(level > 0, level, np.nan)) - _ZERO_CELSIUS

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        documents.write(path, _FORMAT, _VERSION, vars(self), overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Calibration":
        fields: dict[str, Any] = documents.read(path, _FORMAT, _VERSION)
        try:
            return cls(fields["gain"], fields["offset"], fields["model"])
        except KeyError as missing:
            raise FormatError(f"{path} lacks {missing}. Write it with Calibration.save.") from None
        except FormatError as error:
            raise FormatError(f"{path}: {error}") from None
