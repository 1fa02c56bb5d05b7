"""Files, pipes and standard input, read a chunk at a time."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import DeviceError, FormatError

FileSource = str | os.PathLike[str] | BinaryIO


class FilePort:
    """A path, "-" for standard input, or an open binary file, which stays its owner's to close."""

    def __init__(self, source: FileSource) -> None:
        self._owned = False
        self._file: Any
        if isinstance(source, str) and source == "-":
            self.name, self._file = "standard input", sys.stdin.buffer
        elif isinstance(source, str | os.PathLike):
            self.name, self._owned = os.fspath(source), True
            try:
                self._file = Path(source).open("rb", buffering=0)  # noqa: SIM115
            except OSError as error:
                raise DeviceError(f"Cannot open {self.name}: {error.strerror}. Check the path.") from error
        elif hasattr(source, "read") and not hasattr(source, "encoding"):
            self.name, self._file = str(getattr(source, "name", "the stream")), source
        else:
            raise FormatError(
                f"Cannot read from {type(source).__name__}. Give a path, '-' or a file opened with 'rb'; "
                "for bytes in memory, use thermdec.decoder."
            )
        self.size = self._remaining()
        """The bytes to come, if that is known."""
        self.position = 0

    def _remaining(self) -> int | None:
        # A wrapper such as GzipFile gives the descriptor of a file of another size.
        if self._owned or hasattr(self._file, "raw"):
            with suppress(OSError, ValueError):
                status = os.fstat(self._file.fileno())
                if stat.S_ISREG(status.st_mode):
                    return int(status.st_size - self._file.tell())
        return None

    def chunks(self, size: int) -> Iterator[bytes | memoryview]:
        """At most `size` bytes at a time, as soon as they come. Each chunk is valid until the next is read."""
        read_into = getattr(self._file, "readinto1" if hasattr(self._file, "raw") else "readinto", None)
        buffer = memoryview(bytearray(size))
        while True:
            try:
                chunk = buffer[: read_into(buffer) or 0] if read_into else self._file.read(size)
            except (OSError, EOFError) as error:
                raise DeviceError(f"Cannot read {self.name} past byte {self.position:,}: {error}.") from error
            if not chunk:
                return
            self.position += len(chunk)
            yield chunk

    def close(self) -> None:
        if self._owned:
            self._file.close()
