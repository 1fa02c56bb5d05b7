"""Automatic gain. Every kind is a curve: the values at evenly spaced places along the palette."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thermdec_ext import imaging

from ..errors import FormatError
from . import arrays

Agc = str | tuple[float, float]
Curve = NDArray[np.float64]
MODES = ("plateau", "minmax", "percentile")

_PERCENTILES = (0.01, 0.99)
_PLATEAU = 1.5  # no value counts for more than this many times the mean of those that occur
_STEPS = 16383  # that other numbers are rounded to
_OUTLIER = 100  # times the spread of the rest


def checked(agc: Any) -> Agc:
    if isinstance(agc, str) and agc in MODES:
        return agc
    pair = isinstance(agc, tuple | list) and len(agc) == 2 and all(isinstance(end, Real) for end in agc)
    if pair and -math.inf < agc[0] < agc[1] < math.inf:
        return float(agc[0]), float(agc[1])
    raise FormatError(f"agc cannot be {agc!r}. Choose from {', '.join(MODES)}, or give a range (low, high).")


class Words(NamedTuple):
    """A plane as 16-bit words, each of which stands for `origin + step * word`."""

    plane: NDArray[Any]
    span: tuple[int, int]
    origin: float = 0.0
    step: float = 1.0
    gaps: NDArray[np.bool_] | None = None  # where it was NaN

    @classmethod
    def of(cls, plane: NDArray[Any], agc: Agc) -> "Words":
        if arrays.is_words(plane):
            return cls(plane, arrays.value_range(plane))
        finite = plane[np.isfinite(plane)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
        if isinstance(agc, tuple):
            low, high = agc
        elif agc != "minmax" and finite.size:  # one wild pixel must not leave the rest a single step
            first, last = np.quantile(finite[:: finite.size // 4096 + 1].astype(np.float64), _PERCENTILES)
            if first < last:
                low, high = max(low, first - _OUTLIER * (last - first)), min(high, last + _OUTLIER * (last - first))
        step = 1.0 if low == high or (plane.dtype.kind != "f" and 1 < high - low <= _STEPS) else (high - low) / _STEPS
        gaps = np.isnan(plane)
        words = np.rint((np.where(gaps, low, plane).astype(np.float64).clip(low, high) - low) / step).astype(np.uint16)
        return cls(words, arrays.value_range(words), low, step, gaps if gaps.any() else None)

    def values(self, words: Any) -> Curve:
        values = np.asarray(words, np.float64)
        return values if (self.origin, self.step) == (0, 1) else self.origin + self.step * values

    def curve(self, agc: Agc) -> Curve:
        """It rises strictly, also for a flat plane, which then lies in the middle."""
        if isinstance(agc, tuple):
            return np.array(agc)
        points: Any = self.span
        if agc != "minmax":
            present, counts = self._histogram()
            if agc == "percentile":
                points = present[np.searchsorted(np.cumsum(counts), np.multiply(_PERCENTILES, counts.sum()))]
            else:
                weights = np.minimum(counts, _PLATEAU * counts.mean())
                ranks = np.cumsum(weights) - weights / 2
                points = np.interp(np.linspace(ranks[0], ranks[-1], 256), ranks, present)
        if points[0] == points[-1]:
            points = np.linspace(points[0] - 1, points[0] + 1, len(points))
        return self.values(points)

    def _histogram(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The words that occur, in order, and how often."""
        counts, (low, high) = np.zeros(arrays.WORD_VALUES, np.uint32), self.span
        known = self.plane if self.gaps is None or self.gaps.all() else self.plane[~self.gaps]
        imaging.count_words(arrays.flat(known), counts)
        words = np.arange(low, high + 1)
        words = words[counts[words] > 0]
        return words, counts[words]


def values_at(places: ArrayLike, curve: Curve) -> NDArray[np.float64]:
    """The values that get the colours at these places in the palette, which runs from 0 to 1."""
    return np.asarray(np.interp(places, np.linspace(0, 1, len(curve)), curve))  # type: ignore[arg-type]
