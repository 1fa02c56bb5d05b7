"""Frames as RGB pictures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError
from ..frame import Frame
from .gain import Agc, levels
from .palettes import colours

# BT.601: the shares of red and blue in luma, and the studio ranges 16..235 and 16..240.
_RED, _BLUE = 0.299, 0.114
_LUMA_GAIN, _CHROMA_GAIN = 255 / 219, 255 / 224


def render(
    frame_or_array: Frame | NDArray[Any],
    *,
    palette: str = "white-hot",
    agc: Agc = "plateau",
    out: NDArray[np.uint8] | None = None,
) -> NDArray[np.uint8]:
    """An RGB picture, (H, W, 3): of an array or a frame's `raw` in a palette, else of its picture in its own colours.

    `agc` spreads the values over the palette: "plateau", "minmax", "percentile", or a fixed range (low, high).
    """
    table = colours(palette)
    plane = frame_or_array.raw if isinstance(frame_or_array, Frame) else frame_or_array
    if isinstance(frame_or_array, Frame) and plane is None:
        rgb = _picture(frame_or_array)
    elif isinstance(plane, np.ndarray) and plane.ndim == 2 and plane.dtype.kind in "iuf":
        rgb = table[levels(plane, agc)]
    else:
        raise FormatError(f"render takes a Frame or a 2-D array of numbers, not {_describe(plane)}.")
    if out is None:
        return rgb
    if not (isinstance(out, np.ndarray) and out.flags.writeable and (out.shape, out.dtype) == (rgb.shape, rgb.dtype)):
        raise FormatError(f"out must be a writable uint8 array of shape {rgb.shape}, not {_describe(out)}.")
    out[...] = rgb
    return out


def _describe(value: object) -> str:
    return f"{value.dtype} {value.shape}" if isinstance(value, np.ndarray) else type(value).__name__


def to_ycbcr(rgb: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Colours in the last axis, from RGB to Y, Cb and Cr."""
    red, green, blue = np.moveaxis(rgb.astype(np.float32), -1, 0)
    luma = _RED * red + (1 - _RED - _BLUE) * green + _BLUE * blue
    cb, cr = (blue - luma) / (2 - 2 * _BLUE), (red - luma) / (2 - 2 * _RED)
    planes = [16 + luma / _LUMA_GAIN, 128 + cb / _CHROMA_GAIN, 128 + cr / _CHROMA_GAIN]
    ycbcr: NDArray[np.uint8] = np.stack(planes, axis=-1).round().astype(np.uint8)
    return ycbcr


def _picture(frame: Frame) -> NDArray[np.uint8]:
    if frame.y is None or frame.cb is None or frame.cr is None:
        raise FormatError("This frame has neither raw nor y, cb and cr. Pass a frame from a decoder.")
    luma = _LUMA_GAIN * (frame.y.astype(np.float32) - 16)
    cb, cr = (_CHROMA_GAIN * (plane.astype(np.float32) - 128).repeat(2, axis=1) for plane in (frame.cb, frame.cr))
    red, blue = luma + 2 * (1 - _RED) * cr, luma + 2 * (1 - _BLUE) * cb
    green = (luma - _RED * red - _BLUE * blue) / (1 - _RED - _BLUE)
    rgb: NDArray[np.uint8] = np.stack([red, green, blue], axis=2).round().clip(0, 255).astype(np.uint8)
    return rgb
