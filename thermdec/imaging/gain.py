"""Automatic gain: from a plane's values to 256 levels."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError

Agc = str | tuple[float, float]
MODES = ("plateau", "minmax", "percentile")

_PERCENTILES = (1, 99)
_PLATEAU = 3  # no value counts for more than this many times the mean of those that occur
_FLOAT_BINS = 4096
_MIDDLE = 128


def levels(plane: NDArray[Any], agc: Agc) -> NDArray[np.uint8]:
    """Each pixel's level. A flat plane is mid-grey, and NaN is 0."""
    known = np.isfinite(plane)
    values = plane[known]
    low, high = _span(values if values.size else np.zeros(1), agc)
    if low == high:
        return np.where(known, _MIDDLE, 0).astype(np.uint8)
    position = np.nan_to_num((plane.astype(np.float64) - low) / (high - low)).clip(0, 1)
    if not (isinstance(agc, str) and agc == "plateau"):
        return np.rint(255 * position).astype(np.uint8)  # type: ignore[no-any-return]
    steps = high - low if plane.dtype.kind != "f" and high - low <= 0xFFFF else _FLOAT_BINS
    bins = np.rint(steps * position).astype(np.intp)
    counts = np.bincount(bins[known])
    weights = np.minimum(counts, _PLATEAU * counts[counts > 0].mean())
    ranks = np.cumsum(weights) - weights / 2
    return np.rint(255 * (ranks - ranks[0]) / (ranks[-1] - ranks[0])).astype(np.uint8)[bins]  # type: ignore[no-any-return]


def _span(values: NDArray[Any], agc: Agc) -> tuple[float, float]:
    if isinstance(agc, str) and agc in MODES:
        low, high = np.percentile(values, _PERCENTILES) if agc == "percentile" else (values.min(), values.max())
        return float(low), float(high)
    pair = isinstance(agc, tuple | list) and len(agc) == 2 and all(isinstance(end, Real) for end in agc)
    if pair and -np.inf < float(agc[0]) < float(agc[1]) < np.inf:
        return float(agc[0]), float(agc[1])
    raise FormatError(f"agc cannot be {agc!r}. Choose from {', '.join(MODES)}, or give a range (low, high).")
