"""What `thermdec.open` returns."""

import os
import threading
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any

from ..errors import DeviceError
from ..formats.base import Stats
from ..formats.format import Format
from ..frame import Frame
from ..kit.source import Source
from .files import Dump
from .pump import Pump, Watchdog

_END = object()


class Reader:
    """The frames of one source. Made by `thermdec.open`.

    Iterate over it inside `with`, or with `async for` inside `async with`. It belongs to the process that opened it.
    After a fork the child cannot read from it, and closing it there does nothing.

    Raises:
        DeviceError: From iterating, when the source fails or this is a forked child.
        DeviceTimeout: From iterating, when a device stays silent.
        FormatError: From iterating, when the data does not fit the format.
    """

    def __init__(self, source: Source, pump: Pump | None, timeout: float | None, most: int | None) -> None:
        self._source = source
        self._pump = pump
        self._watchdog = Watchdog(source, timeout)
        self._most = most
        self._process = os.getpid()
        self._ready: deque[Frame] = deque()
        self._frames = self._bad_rows = 0
        self._lock = threading.RLock()
        self._free = weakref.finalize(self, _close_in, self._process, (pump or source).close)
        self._closed = False
        self._awaited: Any = None

    @property
    def stats(self) -> Stats:
        """A `Stats`. `frames` were handed out; `dropped_frames` were lost on the line, in the driver or the queue."""
        lost = self._source.stats
        dropped = lost.dropped_frames + (self._pump.dropped if self._pump else 0)
        return Stats(self._frames, self._bad_rows, dropped, lost.skipped_bytes)

    @property
    def camera(self) -> Any:
        """The camera of a serial, SPI or simulated source, to control while it streams; else None."""
        self._refuse_child()
        return self._source.camera

    @property
    def format(self) -> object:
        """The format that was named or recognised; None for a recording, or a device that needs none."""
        return self._source.format

    @property
    def fps(self) -> float | None:
        """The usual frame rate of this format, if it has one."""
        return self._source.fps

    @property
    def frame_count(self) -> int | None:
        """How many frames a recording or a fixed-size dump holds in all; None for any other source."""
        self._refuse_child()
        with self._lock:
            return None if self._pump or self._closed else self._source.count()

    @property
    def progress(self) -> tuple[int, int | None]:
        """The bytes of a file read so far, and its size if that is known."""
        return self._source.progress

    def close(self) -> None:
        """Free the source, from any thread. A loop over the frames then ends."""
        if os.getpid() != self._process:
            return
        self._closed = True
        with self._lock:
            self._free()
            self._ready.clear()

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> "Reader":
        return self

    def __next__(self) -> Frame:
        while (frame := self._step()) is None:
            pass
        return frame

    async def __aenter__(self) -> "Reader":
        return self

    async def __aexit__(self, *_: object) -> None:
        import asyncio

        if os.getpid() == self._process:
            await asyncio.to_thread(self.close)

    def __aiter__(self) -> "Reader":
        return self

    async def __anext__(self) -> Frame:
        import asyncio

        self._refuse_child()
        while True:
            # The step outlives a cancelled wait, so that its frame goes to the next one.
            step = self._awaited = self._awaited or asyncio.get_running_loop().run_in_executor(None, self._async_step)
            try:
                frame = await asyncio.shield(step)
            finally:
                if step.done() and (step.cancelled() or step.exception()):
                    self._awaited = None
            self._awaited = None
            if isinstance(frame, Frame):
                return frame
            if frame is _END:
                raise StopAsyncIteration

    def _async_step(self) -> object:
        try:
            return self._step()
        except StopIteration:
            return _END

    def _step(self) -> Frame | None:
        """The next frame, or None after a short wait for it."""
        self._refuse_child()
        if self._closed or self._frames == self._most:
            self._free()
            raise StopIteration
        try:
            frame = self._pump.take() if self._pump else self._read()
        except Exception:
            self.close()
            raise
        if frame:
            self._frames += 1
            self._bad_rows += len(frame.bad_rows)
        return frame

    def _read(self) -> Frame | None:
        with self._lock:
            if not self._ready:
                if self._source.ended or self._closed:
                    raise StopIteration
                self._ready.extend(self._watchdog.poll())
            return self._ready.popleft() if self._ready else None

    def _refuse_child(self) -> None:
        """A forked child has none of the threads, and shares the device and the file's position with its parent."""
        if os.getpid() != self._process:
            raise DeviceError(
                f"{self._source.name} was opened before a fork, by another process. Open it in the process that reads "
                "it, or send the frames there."
            )


def _close_in(process: int, close: Callable[[], None]) -> None:
    """A child that exits must not stop its parent's video."""
    if os.getpid() == process:
        close()


def wire_of(reader: Reader, size: int) -> tuple[Format, bytes] | None:
    """For timing: the format and the first bytes of a dump that has not been read yet. None for any other source."""
    source, pump = reader._source, reader._pump
    return source.wire(size) if isinstance(source, Dump) and not pump else None
