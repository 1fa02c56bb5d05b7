"""Palettes: 256 colours from cold to hot, drawn through a few control points."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError, one_of

PALETTES: dict[str, dict[int, int]] = {
    "white-hot": {0: 0x000000, 255: 0xFFFFFF},
    "black-hot": {0: 0xFFFFFF, 255: 0x000000},
    "iron": {0: 0x000008, 40: 0x24087A, 90: 0x960C98, 140: 0xDC4430, 185: 0xF68E04, 225: 0xFED228, 255: 0xFFFFF0},
}


def colours(palette: str) -> NDArray[np.uint8]:
    """RGB, (256, 3)."""
    if not isinstance(palette, str) or palette not in PALETTES:
        raise FormatError(one_of("palette", palette, PALETTES))
    return _interpolate(palette)


@cache
def _interpolate(palette: str) -> NDArray[np.uint8]:
    points = PALETTES[palette]
    channels = [
        np.interp(np.arange(256), list(points), [rgb >> shift & 0xFF for rgb in points.values()])
        for shift in (16, 8, 0)
    ]
    return np.stack(channels, axis=1).round().astype(np.uint8)
