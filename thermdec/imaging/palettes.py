"""Palettes: 256 colours from cold to hot, drawn through a few control points."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError, one_of

PALETTES: dict[str, dict[int, int]] = {
    "white-hot": {0: 0x000000, 255: 0xFFFFFF},
    "black-hot": {0: 0xFFFFFF, 255: 0x000000},
    "iron": {0: 0x000008, 40: 0x24087A, 90: 0x960C98, 140: 0xDC4430, 185: 0xF68E04, 225: 0xFED228, 255: 0xFFFFF0},
    "rainbow": {0: 0x140050, 40: 0x0030E0, 90: 0x00C8E0, 130: 0x20D030, 175: 0xF0F000, 220: 0xF03000, 255: 0xFFE0E0},
    "fusion": {0: 0x100030, 70: 0x6010B0, 130: 0xD02878, 190: 0xFF9020, 255: 0xFFFFB0},
    "arctic": {0: 0x000428, 80: 0x0848D0, 140: 0x50C8F0, 175: 0x807060, 215: 0xF0A010, 255: 0xFFFFC0},
    "ice-fire": {0: 0x2060FF, 40: 0x101018, 200: 0xD0D0D0, 225: 0xFF7020, 255: 0xE00000},
    "sepia": {0: 0x100800, 128: 0x8C6234, 255: 0xFFF4D8},
    "red-hot": {0: 0x000000, 200: 0xD8D8D8, 215: 0xFF9060, 255: 0xFF0000},
    "green-hot": {0: 0x000400, 170: 0x20C020, 255: 0xE0FFD0},
    "dark-blue": {0: 0x000010, 150: 0x1858C8, 255: 0xE8F8FF},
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
