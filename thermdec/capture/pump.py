"""A thread that reads a source into a bounded queue, so that a slow consumer never stalls the port."""

import logging
import threading
import time
from collections import deque

from ..errors import DeviceError, DeviceTimeout, ThermdecError
from ..frame import Frame
from ..kit.source import POLL, Device, Source

_log = logging.getLogger(__name__)

_RETRY = 0.25  # seconds between attempts to reconnect


class Watchdog:
    """Polls a source, and raises DeviceTimeout once it has given no frame for too long."""

    def __init__(self, source: Source, timeout: float | None) -> None:
        self._source = source
        self._timeout = timeout
        self._quiet = 0.0  # only time spent waiting counts, not the consumer's

    def poll(self) -> list[Frame]:
        start = time.monotonic()
        frames = self._source.poll()
        self._quiet = 0 if frames else self._quiet + time.monotonic() - start
        if self._timeout and self._quiet > self._timeout and not self._source.ended:
            self._quiet = 0
            raise DeviceTimeout(f"No frame from {self._source.name} for {self._timeout:g} s. {self._source.diagnose()}")
        return frames


class Pump:
    """When the queue is full, its oldest frame is dropped and counted. The thread's states:

    reading --the source ends or fails, or close--> ended
       |  ^ it connects
       '--a device fails, with `reconnect`--> waiting --close--> ended
    """

    def __init__(self, source: Source, size: int, timeout: float | None, reconnect: bool) -> None:
        self.dropped = 0
        self._source = source
        self._watchdog = Watchdog(source, timeout)
        self._reconnect = reconnect
        self._queue: deque[Frame] = deque(maxlen=size)
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._ended = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, name=f"thermdec {source.name}", daemon=True)
        self._thread.start()

    def take(self) -> Frame | None:
        """None if no frame comes within POLL. An error, or StopIteration, is raised after the frames before it."""
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._ended, POLL)
            if self._queue:
                return self._queue.popleft()
            if not self._ended:
                return None
            error, self._error = self._error, None
        raise error or StopIteration

    def close(self) -> None:
        self._closing.set()
        if self._thread is not threading.current_thread():  # the garbage collector may run on any thread
            self._thread.join()
        with self._changed:
            self._queue.clear()

    def _run(self) -> None:
        try:
            while not (self._closing.is_set() or self._source.ended):
                try:
                    self._put(self._watchdog.poll())
                except DeviceError as error:
                    if not (self._reconnect and isinstance(self._source, Device)):
                        raise
                    self._wait_for_return(self._source, error)
        except Exception as error:
            self._error = error
        finally:
            try:
                self._source.close()
            finally:
                with self._changed:
                    self._ended = True
                    self._changed.notify_all()

    def _put(self, frames: list[Frame]) -> None:
        for frame in frames:
            with self._changed:
                is_full = len(self._queue) == self._queue.maxlen
                self.dropped += is_full
                self._queue.append(frame)
                self._changed.notify()
            if is_full and self.dropped == 1 and self._queue.maxlen != 1:
                _log.warning("%s gives frames faster than they are taken, so some are dropped.", self._source.name)

    def _wait_for_return(self, device: Device, error: Exception) -> None:
        reported = ""
        while True:
            if str(error) != reported:
                _log.warning("%s Waiting for it to come back.", reported := str(error))
            device.disconnect()  # first, or the node would return under another number
            if self._closing.wait(_RETRY):
                return
            try:
                device.connect()
                return
            except ThermdecError as another:
                error = another
