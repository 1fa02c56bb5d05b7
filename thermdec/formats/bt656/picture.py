"""A picture that did not simply fill its canvas: working out its size, and where each of its lines belongs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermdec_ext.lines import LIMITS, LineStore
from thermdec_ext.raster import Raster

from ...frame import Frame
from ..planes import new_picture

_LINE = np.dtype([("position", np.int64), ("length", np.int32), ("spilt_at", np.int32)])
_Indices = NDArray[np.int64]
Rows = tuple[NDArray[np.int32], NDArray[np.int32]]


class Size(NamedTuple):
    width: int
    lines: tuple[int, int]  # of the fields with F = 0 and F = 1

    @property
    def height(self) -> int:
        return sum(self.lines)

    @property
    def exceeds_limits(self) -> bool:
        _, most_lines, most_bytes = LIMITS
        return max(self.lines) > most_lines or 2 * self.width * self.height > most_bytes

    def only(self, parity: int) -> "Size":
        return Size(self.width, (0, self.lines[1]) if parity else (self.lines[0], 0))

    def rows(self, swap_fields: bool) -> Rows:
        """For each field, the row of each line. The fields take turns, and spare lines come last."""
        paired = min(self.lines)

        def of_field(parity: int) -> NDArray[np.int32]:
            line = np.arange(self.lines[parity])
            return np.where(line < paired, 2 * line + (parity ^ swap_fields), paired + line).astype(np.int32)

        return of_field(0), of_field(1)


def _most_common(values: NDArray[np.integer]) -> int:
    if not len(values):
        return 0
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[::-1][counts[::-1].argmax()])  # on a tie the larger, since bytes get lost and seldom added


class Field:
    """The lines of one field. They carry no numbers, so they are counted, and the count is checked by distance."""

    def __init__(self, records: bytes, lead: int, tail: int) -> None:
        self.lines = np.frombuffer(records, _LINE)
        self._lead, self._tail = lead, tail

    def count(self, width: int) -> int:
        return self._survey(width)[2]

    def is_steady(self, width: int) -> bool:
        """Whether every line is intact, and one line's time from its neighbours and from the blanking."""
        return not len(self.lines) or not self._survey(width)[3].any()

    def place(self, width: int, height: int) -> tuple[_Indices, _Indices]:
        """The lines whose place in a field of this size is certain, and their numbers."""
        intact, numbers, count, odd_gaps, torn = self._survey(width)
        if count == height or not len(intact):
            return intact, numbers
        if not torn:  # whole lines vanished without a trace, anywhere
            return intact[:0], numbers[:0]
        # Above the first odd gap count from the top, below the last from the bottom. Between them nothing is sure.
        top, bottom = np.flatnonzero(odd_gaps)[[0, -1]]
        placed = np.concatenate([numbers[:top], numbers[bottom:] + height - count])
        if (np.diff(placed, prepend=-1, append=height) <= 0).any():
            return intact[:0], numbers[:0]
        return np.concatenate([intact[:top], intact[bottom:]]), placed

    def _survey(self, width: int) -> tuple[_Indices, _Indices, int, NDArray[np.bool_], bool]:
        """The intact lines, their numbers from the top, and the count of all lines.

        Also, for the gap before each intact line and the one after the last, whether it is odd; and whether any
        of them can hide lost bytes. A gap of a whole number of lines cannot: those were overwritten in place.
        """
        intact = np.flatnonzero(self.lines["length"] == 2 * width)
        if not len(intact):
            return intact, intact, len(self.lines), np.ones(1, bool), True
        positions = self.lines["position"][intact]
        distances, listed = np.diff(positions), np.diff(intact)
        period = _most_common(distances[listed == 1]) or _most_common(distances // listed) or 1
        in_place = distances % period == 0
        numbers = np.cumsum(np.concatenate([intact[:1], np.where(in_place, distances // period, listed)]))
        trailing = len(self.lines) - 1 - intact[-1]
        head = intact[0] > 0 or self._lead < 0 or positions[0] - self._lead != period
        tail = trailing > 0 or self._tail < 0 or self._tail - positions[-1] != period
        odd_gaps = np.concatenate([[head], (distances != period) | (listed > 1), [tail]])
        return intact, numbers, int(numbers[-1] + 1 + trailing), odd_gaps, bool(head or tail or not in_place.all())


class Picture:
    """The fields of one frame, or a single field, as a LineStore held them."""

    def __init__(self, store: LineStore, canvas: Frame | None, canvas_rows: Rows, luma_first: bool) -> None:
        self.fields = Field(*store.field(0)), Field(*store.field(1))
        self._canvas, self._canvas_rows = canvas, canvas_rows
        self._spill, self._luma_first = store.spilt(), luma_first
        lengths = np.concatenate([field.lines["length"] for field in self.fields])
        width = _most_common(lengths[lengths > 0]) // 2
        self.size = Size(width, (self.fields[0].count(width), self.fields[1].count(width)))
        self.torn = bool((lengths != 2 * width).any())
        self.joined = self.cut_off = False

    @property
    def is_cut(self) -> bool:
        """Whether either end of the stream may have taken some of it."""
        return self.joined or self.cut_off

    @property
    def looks_whole(self) -> bool:
        """Whether it can be trusted with nothing to compare it to."""
        first, second = self.size.lines
        balanced = not first or not second or first - second in (0, 1)
        return balanced and all(field.is_steady(self.size.width) for field in self.fields)

    def paint(self, frame: Frame, size: Size, swap_fields: bool) -> NDArray[np.bool_]:
        """Write every line that can be placed into a frame of this size, and tell which rows those are."""
        good = np.zeros(size.height, bool)
        for parity, rows in enumerate(size.rows(swap_fields)):
            lines, numbers = self.fields[parity].place(size.width, len(rows))
            good[rows[numbers]] = True
            offsets = self.fields[parity].lines["spilt_at"][lines]
            spilt = offsets >= 0
            if spilt.any():
                self._unpack(offsets[spilt], frame, rows[numbers[spilt]])
            if self._canvas and not spilt.all():
                for name, plane in frame.planes.items():
                    plane[rows[numbers[~spilt]]] = self._canvas.planes[name][self._canvas_rows[parity][lines[~spilt]]]
        return good

    def _unpack(self, offsets: NDArray[np.int32], frame: Frame, rows: NDArray[np.int32]) -> None:
        width = frame.shape[1]
        breaks = np.flatnonzero(np.diff(offsets) != 2 * width) + 1
        for run, run_rows in zip(np.split(offsets, breaks), np.split(rows, breaks), strict=True):
            lines = new_picture(width, len(run))
            raster = Raster(width, len(run), 2 * width, picture_at=0, luma_first=self._luma_first)
            raster.unpack(self._spill, int(run[0]), lines.y, lines.cb, lines.cr, None)
            for name, plane in frame.planes.items():
                plane[run_rows] = lines.planes[name]
