"""Where frames start and end among rows of a known length."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import misfit
from ..layout import Layout, row_bytes, row_count
from . import pixels
from .content import Content, contents_of
from .pixels import Bytes

# By width, the heights that cores and grabbers have.
HEIGHTS = {
    160: [120],
    256: [192],
    320: [240, 256],
    336: [256],
    384: [288],
    400: [300],
    640: [512, 480],
    720: [576, 480, 486],
    768: [576],
    1024: [768],
    1280: [1024, 720],
}

_LONGEST_HEADER = 1 << 14  # that is guessed from the size alone
_EXTRA_ROWS = (0, 1, 2, 3, 4)
_SEAM = 2.5  # times as rough as is usual, where two rows do not belong together
_NEARBY = 12  # rows that show what is usual


def judged_rows(rows: Bytes, width: int = 0) -> Bytes:
    """Those of the first rows that are image in any frame of this width, clear of a header and of extra rows."""
    return rows[8 : min(HEIGHTS.get(width, [120])) - 4]


@dataclass(frozen=True)
class Capture:
    data: Bytes
    size: int | None
    heads: list[int]  # the offsets of parameter lines
    shape: tuple[int, ...]


class Evidence(NamedTuple):
    """The weightiest first."""

    ends_at_seams: bool
    fills_the_file: bool
    starts_at_a_seam: bool
    has_a_short_header: bool
    starts_in_the_first_row: bool


class Framing(NamedTuple):
    evidence: Evidence
    layout: Layout
    offset: int
    contents: list[Content]


class Rows:
    """A capture's rows without their padding. They are `pitch` bytes apart, and the first starts at byte `column`."""

    def __init__(self, capture: Capture, rows: Bytes, pitch: int, column: int, contents: list[Content]) -> None:
        self._capture, self._rows, self._pitch, self._column, self._contents = capture, rows, pitch, column, contents
        self._planes = [content.plane for content in contents]
        # In a busy raw scene the low bytes are like noise, which would hide a seam.
        values = rows.copy().view(">u2" if contents[0].high_first else "<u2") if self._planes == ["raw"] else rows
        self._changes = np.append(0, pixels.roughness(values[:, ::3], axis=0).mean(axis=1))

    def framings(self) -> list[Framing]:
        """The heights, counts of extra rows and offsets that the rows bear out best."""
        found = []
        for layout, contents in self._layouts():
            for offset in self._offsets(layout):
                if self._could_be(layout, offset) and (evidence := self._evidence(layout, offset)):
                    found.append(Framing(evidence, layout, offset, contents))
        best = max((framing.evidence for framing in found), default=None)
        return [framing for framing in found if framing.evidence == best]

    def _layouts(self) -> Iterator[tuple[Layout, list[Content]]]:
        rows, planes = self._rows, self._planes
        width, stride = rows.shape[1] // 2 // len(planes), None if self._pitch == rows.shape[1] else self._pitch
        heights = HEIGHTS.get(width) or {side for side in self._capture.shape[-3:-1] if 64 <= side <= len(rows)}
        for height in sorted(heights):
            may_be_stacked = len(planes) == 1 and len(rows) >= 2 * height
            below = contents_of(judged_rows(rows[height:], width)) if may_be_stacked else []
            others = [content for content in below if content.plane != planes[0]]
            for extra in _EXTRA_ROWS:
                layout = Layout(width, height, planes, extra_rows=extra, stride=stride)
                for other in others:
                    order = [planes[0], *["extra"] * bool(extra), other.plane]
                    yield replace(layout, planes=order, stacked=True), [*self._contents, other]
                if not others or len(others) < len(below):
                    yield layout, self._contents

    def _offsets(self, layout: Layout) -> set[int]:
        """Where the first frame may start."""
        left_over = (self._capture.size or 0) % layout.frame_bytes
        offsets = {self._column, left_over if left_over <= _LONGEST_HEADER else self._column}
        for at in self._capture.heads[:1]:
            offsets |= {at - (layout.height + row) * self._pitch for row in range(layout.extra_rows)}
        return {offset for offset in offsets if offset >= 0 and offset % self._pitch == self._column}

    def _could_be(self, layout: Layout, offset: int) -> bool:
        """Whether a whole frame is there, with its image and its extra rows where they belong."""
        heads, pitch = self._capture.heads, self._pitch
        image_end = offset // pitch + layout.height
        extra_rows = range(image_end, image_end + layout.extra_rows)
        if offset + layout.frame_bytes - pitch + row_bytes(layout) > len(self._capture.data):
            return False
        if self._is_filler(image_end - 1) or self._is_filler(extra_rows.stop):
            return False
        if heads and heads[0] // pitch not in extra_rows:
            return False
        if heads[1:] and (heads[1] - heads[0] + 4 * pitch) % layout.frame_bytes > 8 * pitch:
            return False
        # Nothing is known of what a DS-2TM06 puts in its extra rows.
        return self._planes == ["yuv", "raw"] or all(self._is_filler(row) or self._is_seam(row) for row in extra_rows)

    def _evidence(self, layout: Layout, offset: int) -> Evidence | None:
        size, top = self._capture.size, offset // self._pitch
        end = top + layout.height + layout.extra_rows
        ends = range(end, max(len(self._rows), end + 1), row_count(layout))[:3]
        found = Evidence(
            all(self._is_seam(row) or (layout.extra_rows and self._is_filler(row - 1)) for row in ends),
            size is not None and misfit.is_whole(size - offset, layout),
            not top or self._is_seam(top),
            offset <= _LONGEST_HEADER,
            not top,
        )
        has_an_end = found.ends_at_seams or (found.fills_the_file and not offset)
        return found if has_an_end and (found.starts_at_a_seam or self._capture.heads) else None

    def _is_seam(self, row: int) -> bool:
        """Whether one picture ends above this row."""
        if row >= len(self._rows):
            return True
        nearby = self._changes[row - _NEARBY : row] if row > _NEARBY else self._changes[row + 1 : row + 1 + _NEARBY]
        return bool(self._changes[row] > _SEAM * np.median(nearby) + 0.5)

    def _is_filler(self, row: int) -> bool:
        if row >= len(self._rows):
            return False
        words = self._rows[row].view(np.uint16)
        is_even = np.bincount(words).max() > 0.45 * len(words)
        return bool(is_even and np.isin(self._rows[row], (0, 0xFE, 0xFF)).mean() > 0.45)
