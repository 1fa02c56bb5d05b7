"""How long the rows of an image are, judged by which bytes are alike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]

_WINDOW = 1 << 16
_SHORTEST_ROW, _LONGEST_ROW = 128, 8192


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


def row_pitch(distance: NDArray[np.float64], likely: list[int]) -> int | None:
    """The lag at which bytes are most alike, if it stands out: each is then above itself in the next row.

    The `likely` ones, shortest first, win a near tie.
    """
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
    # In a smooth scene, a pixel is as like those further or diagonally below it, and chance picks the best.
    for pitch in likely:
        is_beside_a_multiple = pitch <= best + 4 and abs(best - round(best / pitch) * pitch) <= 4
        if is_beside_a_multiple and distance[pitch] - distance[best] < 0.1 * (typical - distance[best]):
            return pitch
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


def has_one_byte_a_pixel(rows: Bytes) -> bool:
    """Whether bytes are the more alike the nearer they are. In 16-bit words, those 2 or 4 apart are most alike."""
    return all(roughness(rows).mean() < 1.1 * roughness(rows, lag).mean() for lag in (2, 4))


def has_seam_in_the_middle(rows: Bytes) -> bool:
    """Whether two planes may lie side by side: in most rows, the words then jump in the middle."""
    middle = rows.shape[1] // 2
    jumps = roughness(rows[:, middle - 32 : middle + 32], 4)  # [n]: from byte n to the same byte of the next pair
    usual = np.median(jumps.reshape(len(rows), -1, 4).mean(axis=0), axis=0)
    across = np.median(jumps[:, 28:32], axis=0)
    return bool((across > 2 * usual + 1).any())
