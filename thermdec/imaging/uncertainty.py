"""How far a fitted curve may be from the true one.

The true curve passes the coldest and the warmest point within a tolerance, and between and beyond them it follows
Planck's law at some wavelength from 9 to 13 um. The error is the distance to the furthest such curve:

    degrees |              .  /          Between the points it stays near the tolerance.
            |           .  / .  '        Beyond them the extreme curves fan out,
            |        I  / '              and the faster, the closer the points are.
            |  I  /  '
            +------------------- raw
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from . import planck
from .calibration import COLDEST_POINT, Calibration

Degrees = NDArray[np.float64]

_NO_RADIANCE = 1e-300
_STEEPER = 1.5  # the true curve may be so much steeper than the fit, which widens the fit's miss at a point


def error_of_fit(calibration: Calibration, degrees: Degrees, tolerance: float) -> Degrees:
    """For degrees that the calibration gave, if each of its points may be off by `tolerance`, besides its scatter."""
    if calibration.span is None:
        return np.zeros_like(degrees)
    coldest, warmest = calibration.span
    is_linear = calibration.model == "linear"
    if is_linear:
        place = (degrees - coldest) / (warmest - coldest)
    else:
        low, high = planck.radiance(coldest), planck.radiance(warmest)
        place = (planck.radiances(degrees) - low) / (high - low)

    curves = []
    for cold, bound in product(_bounds(calibration, coldest, tolerance), _bounds(calibration, warmest, tolerance)):
        warm = max(bound, cold)  # more counts never mean a colder target
        if is_linear:
            curves.append(cold + place * (warm - cold))
        else:
            curves += [_planck_curve(cold, warm, place, constant) for constant in (planck.AT_9_UM, planck.AT_13_UM)]
    error: Degrees = np.max([abs(curve - degrees) for curve in curves], axis=0)
    return error


def _bounds(calibration: Calibration, point: float, tolerance: float) -> tuple[float, float]:
    """The least and the most that the true curve may give at a point, whose raw value was rounded to a whole count."""
    rounding = abs(calibration.gain) / 2
    if calibration.model == "linear":
        margin = tolerance + calibration.scatter + rounding
        return point - margin, point + margin
    level = planck.radiance(point)
    margin = _STEEPER * (planck.radiance(point + calibration.scatter) - level) + rounding
    return max(planck.celsius(level - margin) - tolerance, COLDEST_POINT), planck.celsius(level + margin) + tolerance


def _planck_curve(cold: float, warm: float, place: Degrees, constant: float) -> Degrees:
    """The curve that gives `cold` at place 0 and `warm` at place 1."""
    low, high = planck.radiance(cold, constant), planck.radiance(warm, constant)
    return planck.temperatures(np.maximum(low + place * (high - low), _NO_RADIANCE), constant)
