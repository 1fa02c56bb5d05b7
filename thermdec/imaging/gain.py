"""The kinds of automatic gain. Each gives a curve: the values at evenly spaced places along the palette."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import FormatError

Agc = str | tuple[float, float]
Curve = NDArray[np.float64]
MODES = ("plateau", "minmax", "percentile")


def checked(agc: Any) -> Agc:
    if isinstance(agc, str) and agc in MODES:
        return agc
    pair = isinstance(agc, tuple | list) and len(agc) == 2 and all(isinstance(end, Real) for end in agc)
    if pair and -math.inf < agc[0] < agc[1] < math.inf:
        return float(agc[0]), float(agc[1])
    raise FormatError(f"agc cannot be {agc!r}. Choose from {', '.join(MODES)}, or give a range (low, high).")


def values_at(places: ArrayLike, curve: Curve) -> NDArray[np.float64]:
    """The values that get the colours at these places in the palette, which runs from 0 to 1."""
    return np.asarray(np.interp(places, np.linspace(0, 1, len(curve)), curve))  # type: ignore[arg-type]


def value_at(place: float, curve: Curve) -> float:
    """`values_at` for one place from 0 to 1, without numpy.interp, which releases the GIL."""
    last = len(curve) - 1
    point = int(place * last)
    below: float = curve.item(point)
    if point == last:
        return below
    above: float = curve.item(point + 1)
    start, stop = point * (1 / last), (point + 1) * (1 / last)
    return (above - below) / (stop - start) * (place - start) + below
