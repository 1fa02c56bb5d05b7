"""A file's frames at their own pace, with pause, steps and seeking."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..capture.reader import Reader
from ..errors import ThermdecError
from ..frame import USUAL_FPS, Frame

_LONGEST_PAUSE = 1.0  # seconds between two frames


class Player:
    """One thread takes the frames, and any other steers. Positions count the frames that are played, from 0.

    playing <--play, pause--> paused        A seek is served in every state, and leaves `ended` for `paused`.
       '--the file ends--> ended --play, from the start--> playing
    """

    def __init__(self, reader: Reader, open_at: Callable[[int], Reader], kept: slice | None) -> None:
        """`kept` is which of the file's frames are played. If no slice can say, `open_at` is only asked for 0."""
        self.reader = reader
        self._open_at = open_at
        self._kept = kept
        self._length = 0  # as far as it has been counted
        self._is_counted = False
        self._can_jump = False
        self._position = -1  # of the frame that is shown
        self._upcoming = 0  # of the reader's next frame
        self._wanted: int | None = None
        self._state = "playing"
        self._is_closed = False
        self._last: Frame | None = None
        self._due = 0.0
        self._changed = threading.Condition()
        threading.Thread(target=self._count, name="thermdec viewer count", daemon=True).start()

    def status(self) -> dict[str, Any]:
        return {
            "paused": self._state != "playing",
            "position": max(self._position, 0),
            "length": max(self._length, self._position + 1),
            "is_counted": self._is_counted,
        }

    def play(self, playing: bool, step: int = 0, position: int | None = None) -> None:
        with self._changed:
            if position is None and step:
                position = (self._position if self._wanted is None else self._wanted) + step
            if position is None and playing and self._state == "ended":
                position = 0
            if position is not None:
                last = self._length - 1 if self._is_counted else max(self._length - 1, self._position + 1)
                self._wanted = max(min(position, last), 0)
            if playing or position is not None or self._state != "ended":
                self._state = "playing" if playing else "paused"
            self._changed.notify_all()

    def take(self) -> Frame | None:
        """Waits until a frame is to be shown. None once it is closed."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._is_closed or self._wanted is not None or self._state == "playing")
                if self._is_closed:
                    return None
                wanted = self._wanted
            frame = self._read_towards(wanted)
            with self._changed:
                if frame and wanted is None:
                    self._wait_until_due(frame)
                is_there = wanted in (None, self._upcoming - 1)
                if frame is None or not is_there or self._wanted != wanted:
                    continue
                self._wanted = None
                self._position = self._upcoming - 1
                self._last = frame
                return frame

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        self.reader.close()

    def _read_towards(self, wanted: int | None) -> Frame | None:
        """One frame only, so that a long way through a file that cannot jump gives way to the next seek."""
        frame = None
        try:
            if wanted is not None and (wanted < self._upcoming or (wanted > self._upcoming and self._can_jump)):
                self.reader.close()
                self._upcoming = wanted if self._can_jump else 0
                self.reader = self._open_at(self._upcoming)
            frame = next(self.reader, None)
            self._upcoming += frame is not None
            return frame
        finally:
            with self._changed:
                if frame is None and self._wanted == wanted:
                    self._wanted = None
                    self._state = "ended"

    def _wait_until_due(self, frame: Frame) -> None:
        now, before = frame.timestamp_ns, self._last.timestamp_ns if self._last else None
        period = 1 / (self.reader.fps or USUAL_FPS) if now is None or before is None else (now - before) / 1e9
        self._due = max(self._due + min(period, _LONGEST_PAUSE), time.monotonic())
        self._changed.wait_for(lambda: self._is_closed or self._wanted is not None, self._due - time.monotonic())

    def _count(self) -> None:
        """A file that does not know its length is decoded once more, and the seek bar grows meanwhile."""
        with suppress(ThermdecError), self._open_at(0) as reader:  # playing it reports the error
            if self._kept and (count := reader.frame_count) is not None:
                self._length = len(range(count)[self._kept])
                self._can_jump = True
            else:
                while not self._is_closed and next(reader, None):
                    self._length += 1
        self._is_counted = True
