"""From the pictures that the compiled scanner finds to frames."""

import logging
from collections import deque
from typing import Literal

import numpy as np

from thermdec_ext.block import Arrays
from thermdec_ext.bt656 import Scanner
from thermdec_ext.lines import LIMITS, LineStore

from ...frame import Frame
from .. import options
from ..base import Decoder
from ..planes import arrays_for, can_repair_from, new_picture, repair
from .codes import lacks_protection
from .picture import Picture, Rows, Size
from .sizes import Belief, Verdict

_log = logging.getLogger(__name__)

_UNPROTECTED = (
    "The BT.656 timing codes have no protection bits, so correcting them would make them wrong. "
    f"Use {options.spell('protection', False)}."
)
_TOO_LARGE = (
    "The BT.656 pictures never end, or exceed the limits of {:,} pixels a line, {:,} lines a field and {:,} bytes. "
    "Check that the source sends vertical blanking."
).format(*LIMITS)
_NO_LINES = (
    "No BT.656 line runs from SAV to EAV with a whole number of 4:2:2 pixel pairs. "
    "Check that the capture takes one byte on each clock."
)
_NO_ROWS = np.empty(0, np.int32)
_LONGEST_WAIT = 3  # pictures: with single fields, the next of the same parity is the third


class Bt656Decoder(Decoder):
    """A picture of the expected size costs no work here. Any other waits in line until its size is settled."""

    def __init__(
        self,
        order: Literal["uyvy", "yuyv"] = "uyvy",
        fields: bool = False,
        swap_fields: bool = False,
        protection: bool = True,
    ) -> None:
        super().__init__()
        options.choice("order", order, options.ORDERS)
        self._luma_first = order == "yuyv"
        self._single_fields = options.switch("fields", fields)
        self._swap_fields = options.switch("swap_fields", swap_fields)
        self._protection = options.switch("protection", protection)
        self._store = LineStore(self._luma_first, self._protection)
        self._previous: Frame | None = None
        self._trouble: str | None = None
        self._xy_counts_before = [0] * 256  # in streams that have ended
        self._begin_stream()

    def _begin_stream(self) -> None:
        self._scanner = Scanner(self._store, self._single_fields)
        self._first_look = self._scanner.start
        self._frames_before, self._skipped_before = self.stats.frames, self.stats.skipped_bytes
        self._beliefs = Belief(), Belief()  # the second serves single fields with F = 1
        self._waiting: deque[Picture] = deque()
        self._arrays: Arrays | None = None
        self._expected: tuple[tuple[int, int] | None, ...] = (None, None)
        self._rows: Rows = _NO_ROWS, _NO_ROWS
        self._store.expect(0, 0, *self._rows)
        self._begin_picture()

    def _begin_picture(self) -> None:
        if (arrays := self._arrays) is None:
            self._canvas = Frame()
            self._store.begin(None)
        else:
            y, cb, cr, _ = arrays.new()
            self._canvas = Frame(y, cb, cr)
            self._store.begin(y.base, arrays.offsets[1], arrays.offsets[2])

    def _feed(self, chunk: bytes | memoryview) -> list[Frame]:
        scanner = self._scanner
        frames: list[Frame] = []
        while scanner.ended:
            self._take_picture(frames)
            scanner.resume(chunk)
        self.stats.skipped_bytes = self._skipped_before + scanner.skipped_bytes
        if scanner.empty_pictures:
            self.stats.dropped_frames += scanner.empty_pictures
            self._trouble, scanner.empty_pictures = self._trouble or _NO_LINES, 0
        if not self._arrays:
            self._check_protection()
        return frames

    def _flush(self) -> list[Frame]:
        scanner = self._scanner
        frames: list[Frame] = []
        scanner.finish()
        while scanner.ended:
            self._take_picture(frames)
            scanner.finish()
        cut = self._settle(frames, final=True)
        if cut and self.stats.frames == self._frames_before:
            self.stats.dropped_frames -= 1
            part = max(cut, key=lambda picture: picture.size.height)
            self._return_repaired(frames, part, _size_of_part(part))
        self.stats.skipped_bytes = self._skipped_before + scanner.skipped_bytes
        self._xy_counts_before = self._xy_counts()
        self._begin_stream()
        return frames

    def _xy_counts(self) -> list[int]:
        return [old + new for old, new in zip(self._xy_counts_before, self._scanner.xy_counts, strict=True)]

    def _check_protection(self) -> bool:
        """Until a stream has given a frame: false, and said once, if its codes lack the protection they should have."""
        if self._arrays or not self._protection or not lacks_protection(self._scanner.xy_counts):
            return True
        if self._trouble != _UNPROTECTED:
            self._trouble = _UNPROTECTED
            _log.warning(_UNPROTECTED)  # unlike warnings.warn, this can never raise
        return False

    def _diagnose(self) -> str:
        counts = self._xy_counts()
        if self._trouble or self._store.overflowed:
            return self._trouble or _TOO_LARGE
        if not any(counts):
            return (
                f"No BT.656 timing code (FF 00 00 XY) was found in {self._bytes_fed:,} bytes. Check the bit and byte "
                "order of the capture. If a receiver has stripped the codes, use the format uyvy or yuyv."
            )
        if self._waiting or any(self._store.counts):
            return "No picture has ended yet. Feed more data, or call flush() at the end of the stream."
        return "There are BT.656 timing codes, but no whole active line. Capture more, and check the video output."

    def _take_picture(self, frames: list[Frame]) -> None:
        store, counts = self._store, self._store.counts
        slot = self._slot(counts)
        if counts == self._expected[slot] and not store.irregular and not self._waiting:
            self._beliefs[slot].confirm()
            frame = self._canvas
            if self._single_fields:
                frame.y, frame.cb, frame.cr = (plane[: counts[slot]] for plane in frame.planes.values())
                frame.field = slot
            self._return(frames, frame)
        else:
            self._queue_picture()
            self._settle(frames, final=False)
        self._begin_picture()

    def _slot(self, lines: tuple[int, int]) -> int:
        return 1 if self._single_fields and not lines[0] else 0

    def _queue_picture(self) -> None:
        store = self._store
        picture = None if store.overflowed else Picture(store, self._canvas, self._rows, self._luma_first)
        if not self._check_protection():
            self._trouble = _UNPROTECTED
        elif picture is None or picture.size.exceeds_limits:
            self._trouble = _TOO_LARGE
        elif not picture.size.width:
            self._trouble = _NO_LINES
        else:
            # With blanking before it, a second field still lacks its first.
            lacks_first = not self._single_fields and not picture.size.lines[0]
            picture.joined = self._scanner.joined or (lacks_first and not self._beliefs[0].size and not self._waiting)
            picture.cut_off = self._scanner.cut_off
            self._waiting.append(picture)
            return
        self.stats.dropped_frames += 1

    def _settle(self, frames: list[Frame], final: bool) -> list[Picture]:
        """Return the waiting pictures whose size can be decided. Those that were cut off are dropped, and listed."""
        waiting, cut = self._waiting, []
        while waiting:
            picture, *later = waiting
            slot = self._slot(picture.size.lines)
            following = next((other for other in later if self._slot(other.size.lines) == slot), None)
            can_wait = not (following or final or len(waiting) >= _LONGEST_WAIT)
            before = self._beliefs[slot].size
            verdict = self._beliefs[slot].judge(picture, following, can_wait)
            if verdict is Verdict.WAIT:
                break
            waiting.popleft()
            if isinstance(verdict, Size):
                self._return_repaired(frames, picture, verdict)
                if verdict != before:
                    self._expect(verdict.width)
            else:
                self.stats.dropped_frames += 1
                cut.append(picture)
        return cut

    def _expect(self, width: int) -> None:
        """Have the scanner draw the next pictures straight into frames of the believed size."""
        sizes = [belief.size if belief.size and belief.size.width == width else None for belief in self._beliefs]
        rows = [size.rows(self._swap_fields) if size else (_NO_ROWS, _NO_ROWS) for size in sizes]
        height = max(size.height for size in sizes if size)
        self._rows = rows[0][0], rows[self._single_fields][1]
        self._expected = tuple(size.lines if size else None for size in sizes)
        self._arrays = arrays_for(width, height)
        self._store.expect(width, height, *self._rows)

    def _return_repaired(self, frames: list[Frame], picture: Picture, size: Size) -> None:
        frame = new_picture(size.width, size.height)
        frame.field = self._slot(size.lines) if self._single_fields else None
        good = picture.paint(frame, size, self._swap_fields)
        if not good.any() and not (self._previous and can_repair_from(self._previous, frame)):
            self.stats.dropped_frames += 1
            return
        if not good.all():
            repair(frame, good, self._previous)
        self._return(frames, frame)

    def _return(self, frames: list[Frame], frame: Frame) -> None:
        self._previous = frame
        frames.append(self._counted(frame))


def _size_of_part(picture: Picture) -> Size:
    """The size at which to return a picture that the stream cut, when there is no better one."""
    size = picture.size
    first, second = size.lines
    if not first or not second or (first - second in (0, 1) and not (picture.joined and picture.cut_off)):
        return size
    if picture.joined:  # the first field's top is unknown, so the fields cannot be woven
        return size.only(second > first)
    return Size(size.width, (first, max(first, second)))
