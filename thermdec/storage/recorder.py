"""Lossless recording to MCAP."""

from __future__ import annotations

import atexit
import math
import os
import queue
import re
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..errors import DeviceError, FormatError, SettingError, check_number, one_of
from ..formats.registry import USUAL_FPS
from ..frame import Frame
from ..safe_files import refuse_existing, writing
from . import ros

if TYPE_CHECKING:
    from .mcap_file import McapFile

COMPRESSIONS = (None, "lz4", "zstd")
_QUEUED_FRAMES = 8
_Item = tuple[dict[str, bytes | bytearray], int]


class Recorder:
    """Writes frames so that `thermdec.open` gives them back exactly. Use it in `with`.

    With `split_bytes` or `split_seconds`, run.mcap becomes run-0001.mcap, run-0002.mcap and so on. Frames without a
    timestamp are spaced at `fps` for other programs. A file is made when its first frame comes.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        compression: Literal["lz4", "zstd"] | None = None,
        split_bytes: int | None = None,
        split_seconds: float | None = None,
        fps: float = USUAL_FPS,
    ) -> None:
        if compression not in COMPRESSIONS:
            raise SettingError(one_of("compression", compression, COMPRESSIONS))
        for name, value in (("split_bytes", split_bytes), ("split_seconds", split_seconds), ("fps", fps)):
            if value is not None:
                check_number(name, value, 0.001, 1e15)
        self._path, self._compression, self._fps = Path(path), compression, fps
        self._split_bytes, self._split_ns = split_bytes or math.inf, 1e9 * (split_seconds or math.inf)
        self._splits = bool(split_bytes or split_seconds)
        if not (self._path.parent.is_dir() and os.access(self._path.parent, os.W_OK)):
            raise DeviceError(f"Cannot write {path}. Check that its folder exists, and its permissions.")
        self._replaced = self._earlier_files()
        for earlier in self._replaced:
            refuse_existing(earlier, overwrite)

        self.paths: list[Path] = []
        """The files made so far."""
        self.frames = 0
        self._start_ns = time.time_ns()
        self._file: McapFile | None = None
        self._failure: Exception | None = None
        self._closed = self._reported = False
        # The thread keeps Ctrl-C out of the middle of a chunk, and flushes when no frame comes.
        self._queue: queue.Queue[_Item | None] = queue.Queue(_QUEUED_FRAMES)
        self._thread = threading.Thread(target=self._run, name="thermdec recorder", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def write(self, frame: Frame) -> None:
        """Add a frame, which may be reused at once."""
        self._report_failure()
        if self._closed:
            raise DeviceError(f"The recording {self._path} has been closed. Start another.")
        time_ns = self._time_of(frame)
        self._queue.put((ros.to_messages(frame, time_ns), time_ns))
        self.frames += 1

    def write_all(self, source: Iterable[Frame], *, frames: int | None = None, seconds: float | None = None) -> None:
        """Add frames until there are no more, or that many `frames` or `seconds` of video have been added."""
        for name, limit in (("frames", frames), ("seconds", seconds)):
            if limit is not None:
                check_number(name, limit, 0.001, math.inf)
        end_ns = math.inf
        for count, frame in enumerate(source, 1):
            if count == 1 and seconds:
                end_ns = self._time_of(frame) + round(1e9 * seconds)
            if self._time_of(frame) >= end_ns:
                return
            self.write(frame)
            if count == frames:
                return

    def close(self) -> None:
        """Write the index, and wait until all is on the disk."""
        if not self._closed:
            self._queue.put(None)
            self._closed = True
        self._thread.join()
        atexit.unregister(self.close)
        if not self._reported:
            self._report_failure()

    def __enter__(self) -> Recorder:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _time_of(self, frame: Frame) -> int:
        if not isinstance(frame, Frame):
            raise FormatError(f"A recording takes frames, not {type(frame).__name__}. Get them from thermdec.open.")
        if frame.timestamp_ns is None:
            return self._start_ns + round(1e9 * self.frames / self._fps)
        return max(int(frame.timestamp_ns), 0)

    def _report_failure(self) -> None:
        if self._failure:
            self._reported = True
            raise self._failure

    def _earlier_files(self) -> list[Path]:
        path = self._path
        if not self._splits:
            return [path] if path.exists() else []
        part = re.compile(rf"{re.escape(path.stem)}-\d{{4,}}{re.escape(path.suffix)}")
        return sorted(other for other in path.parent.iterdir() if part.fullmatch(other.name))

    def _run(self) -> None:
        ended = False
        try:
            with writing(self._path):
                try:
                    self._write_queued()
                    ended = True
                    self._finish_file()
                finally:
                    if self._file:
                        self._file.close()
        except DeviceError as error:
            self._failure = DeviceError(f"{error} What was recorded before can still be opened.")
        except Exception as error:
            self._failure = error
        while not ended:  # so that no caller waits for room in the queue
            ended = self._queue.get() is None

    def _write_queued(self) -> None:
        from .mcap_file import FLUSH_SECONDS

        flush_at = time.monotonic() + FLUSH_SECONDS
        while True:
            with suppress(queue.Empty):
                item = self._queue.get(timeout=max(flush_at - time.monotonic(), 0))
                if item is None:
                    return
                self._file_for(*item).add(*item)
            if time.monotonic() >= flush_at:
                flush_at = time.monotonic() + FLUSH_SECONDS
                if self._file:
                    self._file.flush()

    def _file_for(self, messages: dict[str, bytes | bytearray], time_ns: int) -> McapFile:
        from .mcap_file import McapFile

        if file := self._file:
            fits = file.size + sum(map(len, messages.values())) <= self._split_bytes
            if fits and time_ns - file.start_ns < self._split_ns:
                return file
            self._finish_file()
        while self._replaced:
            self._replaced.pop().unlink(missing_ok=True)
        path = self._path.with_stem(f"{self._path.stem}-{len(self.paths) + 1:04d}") if self._splits else self._path
        self._file = McapFile(path, self._compression, time_ns)
        self.paths.append(path)
        return self._file

    def _finish_file(self) -> None:
        if self._file:
            self._file.finish()
            self._file.close()


def record(
    source: Iterable[Frame],
    path: str | os.PathLike[str],
    *,
    frames: int | None = None,
    seconds: float | None = None,
    **options: Any,
) -> list[Path]:
    """Record what `thermdec.open` gives, until it ends or has given that many `frames` or `seconds` of video.

    The options are those of `Recorder`. Returns the files that were made.
    """
    with Recorder(path, **options) as recorder:
        recorder.write_all(source, frames=frames, seconds=seconds)
    return recorder.paths
