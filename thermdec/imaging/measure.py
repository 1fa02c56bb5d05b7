"""Measurements on a plane of degrees or of raw values."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from thermdec_ext.survey import survey

from ..errors import FormatError
from ..frame import Frame
from .arrays import describe, flat, is_grey, plane_of

_Image = TypeVar("_Image", Frame, NDArray[Any])
_NEIGHBOURS = [(down, across) for down in range(3) for across in range(3) if (down, across) != (1, 1)]
_MOST_FRAMES = 32
_SURVEYED = np.dtype(np.uint16), np.dtype(np.int16), np.dtype(np.float32)  # what the kernels take


class Measurement(NamedTuple):
    """What a region holds. Made by `thermdec.measure`.

    Attributes:
        minimum: The lowest value.
        maximum: The highest value.
        mean: The mean.
        minimum_at: (x, y) in the whole plane; the first, if several pixels have that value.
        maximum_at: Likewise.
        pixels: How many were counted.
    """

    minimum: float
    maximum: float
    mean: float
    minimum_at: tuple[int, int]
    maximum_at: tuple[int, int]
    pixels: int


def measure(values: Frame | NDArray[Any], region: Sequence[int] | NDArray[np.bool_] | None = None) -> Measurement:
    """The extremes and the mean of a region. NaN is left out.

    Args:
        values: A 2-D array, such as `celsius(frame)`. A frame stands for its `raw`, and a grey one for its `y`.
        region: A point (x, y), a rectangle (x, y, width, height) or a boolean mask. None is the whole plane.

    Returns:
        The values, where the extremes lie, and how many pixels were counted.

    Raises:
        FormatError: There is no such plane, or the region lies outside it or holds no value.
    """
    plane = plane_of(values)
    left, top = 0, 0
    mask = None
    if isinstance(region, np.ndarray) and region.ndim != 1:
        mask = _mask(region, plane)
    elif region is not None:
        left, top, width, height = _rectangle(region, plane)
        plane = plane[top : top + height, left : left + width]
    found = _survey(plane, mask)
    if found is None:
        raise FormatError("There is no value to measure: the mask is empty, or every pixel in the region is NaN.")
    low, high, mean, pixels = found
    (y0, x0), (y1, x1) = divmod(low, plane.shape[1]), divmod(high, plane.shape[1])
    return Measurement(plane.item(low), plane.item(high), mean, (left + x0, top + y0), (left + x1, top + y1), pixels)


def _survey(plane: NDArray[Any], mask: NDArray[np.bool_] | None) -> tuple[int, int, float, int] | None:
    """The places of the extremes, counted along the rows; the mean; and the number of values."""
    for dtype in _SURVEYED:
        if np.can_cast(plane.dtype, dtype):
            numbers = plane.astype(dtype, copy=False)
            if numbers.strides[1] != numbers.itemsize:
                numbers = numbers.copy()
            return survey(numbers, numbers.dtype.str[1:], None if mask is None else flat(mask))

    values = plane.ravel()
    if mask is None and not np.isnan(values[low := values.argmin()]):  # argmin gives the first NaN, if there is one
        return int(low), int(values.argmax()), float(values.mean(dtype=np.float64)), values.size
    places = np.flatnonzero(~np.isnan(plane) if mask is None else mask & ~np.isnan(plane))
    if not len(places):
        return None
    values = values[places]
    return int(places[values.argmin()]), int(places[values.argmax()]), float(values.mean(dtype=np.float64)), len(places)


def mask_of(region: Sequence[int] | None, plane: NDArray[Any]) -> NDArray[np.bool_]:
    """A point or a rectangle, as `measure` takes them."""
    left, top, width, height = _rectangle(region, plane)
    mask = np.zeros(plane.shape, bool)
    mask[top : top + height, left : left + width] = True
    return mask


def _rectangle(region: Any, plane: NDArray[Any]) -> list[int]:
    rows, columns = plane.shape
    numbers = np.asarray((0, 0, columns, rows) if region is None else region)
    if numbers.dtype.kind in "iu" and numbers.shape in ((2,), (4,)):
        x, y, width, height = [*numbers.tolist(), 1, 1][:4]
        if 0 <= x < x + width <= columns and 0 <= y < y + height <= rows:
            return [x, y, width, height]
    raise FormatError(
        f"The region cannot be {region!r}. Give (x, y) or (x, y, width, height) inside {columns} x {rows}."
    )


def _mask(mask: object, plane: NDArray[Any]) -> NDArray[np.bool_]:
    if not (isinstance(mask, np.ndarray) and mask.dtype == bool and mask.shape == plane.shape):
        raise FormatError(f"A mask must be bool {plane.shape}, not {describe(mask)}.")
    return mask


def isotherm(values: Frame | NDArray[Any], low: float = -math.inf, high: float = math.inf) -> NDArray[np.bool_]:
    """Find the pixels in a band of values.

    Args:
        values: As for `measure`.
        low: The lowest value of the band, which is included.
        high: The highest, likewise.

    Returns:
        A boolean mask, (H, W).

    Raises:
        FormatError: There is no such plane, or `low` is above `high`.
    """
    if not low <= high:
        raise FormatError(f"low ({low}) must not be above high ({high}). For what lies outside a band, use ~mask.")
    plane = plane_of(values)
    ends = np.array([low, high], plane.dtype if plane.dtype.kind == "f" else np.float64)  # 36.6 must equal float32 36.6
    inside: NDArray[np.bool_] = (plane >= ends[0]) & (plane <= ends[1])
    return inside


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
    left = _mask(mask, plane).copy()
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
