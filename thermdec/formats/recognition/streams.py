"""The formats that mark their own frames."""

import re
from collections import Counter
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import FormatError
from ..bt656.codes import lacks_protection, scan_bt656
from ..registry import decoder
from . import content
from .reading import Reading

_SD16W_ROW = re.compile(rb"\xaa\x55.[\x24\x25]\x01\x41.{325}\r\n", re.DOTALL)
_LEAST_LINES = 4
_PROTECTED = bytes.fromhex("80 9d ab b6 c7 da ec f1")


def recognise(sample: bytes) -> list[Reading]:
    return _sd16w(sample) or _bt656(sample)


def _sd16w(sample: bytes) -> list[Reading]:
    rows = len(_SD16W_ROW.findall(sample))
    if rows < 2:
        return []
    stream = decoder("sd16w")
    frames, stats = stream.feed(sample) + stream.flush(), stream.stats
    kinds = " and ".join(sorted({f"{frame.raw_kind}".removeprefix("sd16w-") for frame in frames}))
    details = [
        f"frames: {stats.frames} of {kinds} rows; {stats.bad_rows} bad rows",
        f"bytes between packets: {stats.skipped_bytes:,}",
    ]
    return [Reading("sd16w", {}, f"It has {rows:,} row packets of an SD16W.", details)]


def _line_starts(codes: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """The SAV codes of the active lines that have the usual length, and that length."""
    lengths, opens = np.diff(codes["offset"]) - 4, (codes["h"][:-1] == 0) & (codes["h"][1:] == 1)
    usual = Counter(lengths[opens].tolist()).most_common(1)
    if not usual or usual[0][1] < _LEAST_LINES or not usual[0][0] or usual[0][0] % 4:
        return codes[:0], 0
    return codes[:-1][opens & (lengths == usual[0][0]) & (codes["v"][:-1] == 0)], usual[0][0]


def _bt656(sample: bytes) -> list[Reading]:
    data, codes = np.frombuffer(sample, np.uint8), scan_bt656(sample, protection=False)
    protection = not lacks_protection(np.bincount(data[codes["offset"] + 3], minlength=256).tolist())
    codes = scan_bt656(sample) if protection else codes
    starts, length = _line_starts(codes)
    if not length:
        if _line_starts(scan_bt656(data[: len(data) // 2 * 2].view(np.uint16).byteswap(), protection=False))[1]:
            raise FormatError("It is BT.656 with each pair of bytes swapped. Swap them back: dd conv=swab.")
        return []
    if not len(starts):
        raise FormatError(
            "It has BT.656 timing codes, but only blanking lines. Capture more, and check the video output."
        )

    lines = np.stack([data[at : at + length] for at in starts["offset"][:: len(starts) // 128 + 1] + 4])
    luma_first, why = content.luma_first(lines), "the picture"
    if luma_first is None:
        after_codes = [sample[at + 4 : at + 6] for at in codes["offset"][(codes["h"] == 1) | (codes["v"] == 1)][:200]]
        luma_first, why = (
            after_codes.count(b"\x10\x80") > after_codes.count(b"\x80\x10"),
            "the blanking or the standard",
        )
    savs = codes[codes["h"] == 0]
    runs = [(key, len(list(run))) for key, run in groupby(-1 if v else f for _, f, v, _ in savs.tolist())]
    fields = [(parity, count) for parity, count in runs if parity >= 0]
    options: dict[str, Any] = {"order": "yuyv"} if luma_first else {}
    options |= {} if protection else {"protection": False}
    options |= {"fields": True} if len(fields) == 1 and len(set(codes["f"])) == 2 else {}
    reason = f"It has {len(codes):,} BT.656 timing codes{'' if protection else ', without protection bits'}. "
    reason += f"The order is {'yuyv' if luma_first else 'uyvy'}, by {why}."
    return [Reading("bt656", options, reason, _bt656_report(sample, codes, length, runs, options))]


def _tally(values: list[int]) -> str:
    counts = Counter(values).most_common()
    return ", ".join(f"{value} (x{count})" for value, count in counts[:4]) + (", ..." if counts[4:] else "") or "none"


def _bt656_report(
    sample: bytes, codes: NDArray[Any], length: int, runs: list[tuple[int, int]], options: dict[str, Any]
) -> list[str]:
    stream = decoder("bt656", **options)
    frames, stats = stream.feed(sample) + stream.flush(), stream.stats
    gaps, h = np.diff(codes["offset"]) - 4, codes["h"]
    corrected = (
        sum(sample[at + 3] not in _PROTECTED for at in codes["offset"]) if options.get("protection", True) else 0
    )
    unreadable = sample.count(b"\xff\0\0", 0, -1) - len(codes)
    parities = sorted({parity for parity, _ in runs} - {-1})
    sizes = ", ".join(sorted({f"{frame.shape[1]} x {frame.shape[0]}" for frame in frames})) or "no size"
    return [
        f"lines: {(h == 0).sum():,}, of {length:,} bytes ({length // 2} pixels)",
        f"horizontal blanking, in bytes: {_tally(gaps[(h[:-1] == 1) & (h[1:] == 0)].tolist())}",
        *(f"active lines in fields with F={f}: {_tally([count for key, count in runs if key == f])}" for f in parities),
        f"vertical blanking, in lines: {_tally([count for key, count in runs if key < 0])}",
        f"frames: {stats.frames} of {sizes}; {stats.dropped_frames} cut off or dropped; {stats.bad_rows} bad rows",
        f"errors: {corrected} codes corrected, {unreadable} unreadable, {(h[:-1] == h[1:]).sum()} out of turn; "
        f"{((h[:-1] == 0) & (gaps != length)).sum()} lines of another length",
    ]
