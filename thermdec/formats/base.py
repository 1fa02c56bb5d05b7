"""What every decoder shares."""

import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..buffers import as_bytes
from ..frame import Frame


@dataclass(slots=True)
class Stats:
    """A decoder's running counts."""

    frames: int = 0
    """Frames returned."""
    bad_rows: int = 0
    """Rows of those frames that did not arrive intact."""
    dropped_frames: int = 0
    """Frames that began, but were cut off or beyond repair."""
    skipped_bytes: int = 0
    """Bytes that belonged to no line, packet or frame."""


class Decoder(ABC):
    """Turns a stream of bytes into frames, however it is cut into chunks. Made by `thermdec.decoder`."""

    def __init__(self) -> None:
        self.stats = Stats()
        self._bytes_fed = 0
        self._lock = threading.Lock()  # the compiled code runs without the GIL

    def feed(self, data: object) -> list[Frame]:
        """Take the next bytes of the stream, in any buffer, and return the frames that they complete."""
        chunk = data if type(data) is bytes else as_bytes(data)
        with self._lock:
            self._bytes_fed += len(chunk)
            return self._feed(chunk)

    def flush(self) -> list[Frame]:
        """End the stream and return its last frames. What is fed afterwards is a new stream."""
        with self._lock:
            return self._flush()

    def diagnose(self) -> str | None:
        """Why no frame has been found and what to try, or None once there has been one."""
        with self._lock:
            if self.stats.frames:
                return None
            return self._diagnose() if self._bytes_fed else "There is no data. Check that the capture worked."

    @abstractmethod
    def _feed(self, chunk: bytes | memoryview) -> list[Frame]: ...

    @abstractmethod
    def _flush(self) -> list[Frame]: ...

    @abstractmethod
    def _diagnose(self) -> str: ...

    def _counted(self, frame: Frame) -> Frame:
        stats = self.stats
        frame.index = stats.frames
        stats.frames += 1
        stats.bad_rows += len(frame.bad_rows)
        return frame
