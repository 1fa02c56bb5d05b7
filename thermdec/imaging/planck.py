"""Planck's law at one wavelength. A thermal detector's reading is linear in this radiance, not in degrees."""

import math

import numpy as np
from numpy.typing import NDArray

ZERO_CELSIUS = 273.15

# A wavelength enters the law as the second radiation constant over it, in kelvin.
AT_11_UM = 1308.0  # the middle of the band from 8 to 14 um
AT_9_UM = 1599.0
AT_13_UM = 1107.0


def radiance(celsius: float, constant: float = AT_11_UM) -> float:
    return 1 / math.expm1(constant / (celsius + ZERO_CELSIUS))


def celsius(level: float) -> float:
    """The inverse of `radiance` at 11 um. No radiance, or less, is absolute zero."""
    return (AT_11_UM / math.log1p(1 / level) if level > 0 else 0) - ZERO_CELSIUS


def radiances(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    """`radiance` at 11 um, for an array."""
    return 1 / np.expm1(AT_11_UM / (degrees + ZERO_CELSIUS))


def temperatures(levels: NDArray[np.float64], constant: float | NDArray[np.float64] = AT_11_UM) -> NDArray[np.float64]:
    """`celsius`, for an array of positive radiances."""
    return constant / np.log1p(1 / levels) - ZERO_CELSIUS
