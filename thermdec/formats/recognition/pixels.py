"""What rows of bytes hold, judged by which reading of them makes a smooth image."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]

_WINDOW = 1 << 16
_SHORTEST_ROW, _LONGEST_ROW = 128, 8192
_GREY = 128


def distances(data: Bytes) -> NDArray[np.float64]:
    """For each lag up to the longest row, the mean squared difference between bytes that far apart."""
    total, size = np.zeros(_LONGEST_ROW + 8), min(_WINDOW, len(data))
    starts = np.linspace(0, min(len(data), 600_000) - size, 5).astype(int)
    lags = np.arange(min(len(total), size))
    for start in starts:
        window = data[start : start + size] - data[start : start + size].mean()
        products = np.fft.irfft(np.abs(np.fft.rfft(window, _WINDOW + _WINDOW // 4)) ** 2)[lags]
        energy = np.concatenate([[0], np.cumsum(window**2)])
        total[lags] += (energy[size - lags] + energy[size] - energy[lags] - 2 * products) / (size - lags)
    return total[: max(size // 3, 8)] / len(starts)


def row_pitch(distance: NDArray[np.float64]) -> int | None:
    """The lag at which bytes are most alike, if it stands out: each is then above itself in the next row."""
    lags = np.arange(_SHORTEST_ROW, len(distance) - 8, 2)
    if not len(lags) or np.median(distance[lags]) < 1e-3:  # flat, but for rounding
        return None
    best = int(lags[distance[lags].argmin()])

    def dips(lag: int) -> bool:
        nearby = distance[max(lag - 64, 4) : lag + 65 : 4]
        return bool(distance[lag] <= nearby.min() and distance[lag] < 0.97 * min(nearby[0], nearby[-1]))

    if not dips(best) or distance[best] > 0.9 * np.median(distance[lags]):
        return None
    # Interlaced or striped video is more alike two rows apart.
    typical = float(np.median(distance[lags]))
    parts = (best // part for part in (4, 3, 2) if best % (2 * part) == 0 and best // part >= _SHORTEST_ROW)
    return next(
        (lag for lag in parts if dips(lag) and distance[lag] - distance[best] < 0.3 * (typical - distance[best])), best
    )


def is_noise(distance: NDArray[np.float64]) -> bool:
    return bool(distance[1:].min() > 0.8 * np.median(distance[1:]) > 1000)


def has_three_channels(distance: NDArray[np.float64], data: Bytes) -> bool:
    triples = data[: min(len(data), 1 << 20) // 3 * 3].reshape(-1, 3)
    is_grey = bool((triples == triples[:, :1]).all() and np.count_nonzero(np.diff(triples[:, 0])) > 100)
    return is_grey or bool(distance[3] < 0.5 * min(distance[1], distance[2], distance[4]))


def roughness(values: NDArray[Any], lag: int = 1, axis: int = -1) -> NDArray[np.float32]:
    """How much each value differs from the one `lag` further along an axis."""
    moved = np.moveaxis(values, axis, 0).astype(np.float32)
    steps: NDArray[np.float32] = np.abs(moved[lag:] - moved[:-lag])
    return np.moveaxis(steps, 0, axis)


def image_bytes(rows: Bytes) -> int:
    """How many bytes of each row come before its padding, which is one value throughout, or noise."""
    pairs = rows[:, : rows.shape[1] // 2 * 2].reshape(len(rows), -1, 2)
    is_filler = (pairs == rows[0, -1]).all(axis=(0, 2))
    is_junk = roughness(pairs & 0x3F, axis=0).mean(axis=0).min(axis=1) > 18  # 21 for noise; the top bits may float
    return 2 * int(np.flatnonzero(~(is_filler | is_junk)).max(initial=-1) + 1)


class Content(NamedTuple):
    plane: str  # "raw" or "yuv"
    high_first: bool | None  # whether the first byte is the high one of a sample, or luma; None if either fits
    shift: int = 0


def content_of(rows: Bytes) -> Content | None:
    """In raw samples the low byte wraps round whenever the high one steps by one. In 4:2:2 no byte ever does."""
    lanes = rows[:, 0::2], rows[:, 1::2]
    for high_first in (False, True):
        high, low = (lane.astype(np.int16) for lane in (lanes if high_first else lanes[::-1]))
        step, change = np.diff(high, axis=0) & 0x3F, np.diff(low, axis=0)
        wraps = np.concatenate([-change[step == 1], change[step == 0x3F]])
        is_still = (high == high[0, 0]).all() and high[0, 0] != _GREY and (low != low[0, 0]).any()
        is_carried = len(wraps) >= 20 and (wraps > 64).mean() > 0.5 and (wraps < -64).mean() < 0.1
        if is_carried or (is_still and not _alternates(low)):
            return Content("raw", high_first, _shift(high.astype(np.int32) << 8 | low))
    if any(roughness(lane, axis=0).mean() > 40 for lane in lanes):
        return None
    return Content("yuv", luma_first(rows))


def _shift(words: NDArray[np.int32]) -> int:
    """Samples in the high bits have zeros below them, or on a Jetson their own top bits again."""
    for shift in (6, 4, 2):
        low = words & (1 << shift) - 1
        if (not low.any() or (low == words >> 16 - shift).all()) and len(np.unique(words[::8] >> shift)) > 16:
            return shift
    return 0


def _alternates(lane: NDArray[Any]) -> bool:
    return bool(roughness(lane).mean() > 1.3 * roughness(lane, 2).mean() + 0.1)


def luma_first(rows: Bytes) -> bool | None:
    """Chroma is grey throughout, or takes turns between Cb and Cr. Luma does neither."""
    first, second = (bool((lane == _GREY).all()) or _alternates(lane) for lane in (rows[:, 0::2], rows[:, 1::2]))
    return None if first == second else second
