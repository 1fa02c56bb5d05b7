"""Finding and mending defective pixels."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError
from ..frame import Frame
from .arrays import checked_mask, is_grey, plane_of

_Image = TypeVar("_Image", Frame, NDArray[Any])
_NEIGHBOURS = [(down, across) for down in range(3) for across in range(3) if (down, across) != (1, 1)]
_MOST_FRAMES = 32


def _around(plane: NDArray[Any], **padding: Any) -> NDArray[Any]:
    """Each pixel's eight neighbours, along a new first axis."""
    padded, (rows, columns) = np.pad(plane, 1, **padding), plane.shape
    return np.stack([padded[down : down + rows, across : across + columns] for down, across in _NEIGHBOURS])


def find_defects(
    frames: Frame | NDArray[Any] | Iterable[Frame | NDArray[Any]], threshold: float = 8
) -> NDArray[np.bool_]:
    """Find the pixels that, in most frames, stand out from six of their eight neighbours.

    Args:
        frames: One or more frames or planes, of which at most 32 are read. A small hot object stands out too, so give
            an even scene, or a moving one.
        threshold: By how many times the noise a pixel must stand out.

    Returns:
        A boolean mask, (H, W).

    Raises:
        FormatError: There are no frames, they have no plane to measure, or they differ in shape.
    """
    one = isinstance(frames, Frame) or (isinstance(frames, np.ndarray) and frames.ndim == 2)
    scores: list[NDArray[Any]] = []
    for frame in itertools.islice([frames] if one else frames, _MOST_FRAMES):  # type: ignore[arg-type]
        original = plane_of(frame)
        plane = original.astype(np.float32)
        if scores and plane.shape != scores[0].shape:
            raise FormatError(f"These frames differ in shape: {scores[0].shape} and {plane.shape}. Give one camera's.")
        around = np.sort(_around(plane, mode="reflect"), axis=0)
        least_noise = 1e-3 if original.dtype.kind == "f" else 0.5
        noise = max(1.48 * float(np.nanmedian(abs(plane - (around[3] + around[4]) / 2))), least_noise)
        scores.append(np.maximum(plane - around[5], around[2] - plane) / noise)
    if not scores:
        raise FormatError("There are no frames to find defects in. Give one or more.")
    defective: NDArray[np.bool_] = ~(np.median(scores, axis=0) <= threshold)
    return defective


def replace_defects(frame_or_array: _Image, mask: NDArray[np.bool_]) -> _Image:
    """Give each masked pixel the median of its sound neighbours.

    Args:
        frame_or_array: A 2-D array, or a frame for its `raw`, or a grey frame for its `y`.
        mask: True where a pixel is defective.

    Returns:
        A mended copy, of the same kind.

    Raises:
        FormatError: There is no such plane, or the mask has another shape or covers every pixel.
    """
    plane = plane_of(frame_or_array)
    left = checked_mask(mask, plane).copy()
    values = np.pad(np.where(left, np.nan, plane), 1, constant_values=np.nan)
    while left.any():  # a cluster is filled from its edge inwards
        rows, columns = np.nonzero(left)
        around = np.array([values[rows + down, columns + across] for down, across in _NEIGHBOURS])
        ready = ~np.isnan(around).all(axis=0)
        if not ready.any():
            raise FormatError("The mask leaves no sound pixel to take a value from. Check that True means defective.")
        values[rows[ready] + 1, columns[ready] + 1] = np.nanmedian(around[:, ready], axis=0)
        left[rows[ready], columns[ready]] = False
    mended = plane.copy()
    mended[mask] = values[1:-1, 1:-1][mask] if plane.dtype.kind == "f" else np.rint(values[1:-1, 1:-1][mask])
    if not isinstance(frame_or_array, Frame):
        return mended
    return replace(frame_or_array, y=mended) if is_grey(frame_or_array) else replace(frame_or_array, raw=mended)
