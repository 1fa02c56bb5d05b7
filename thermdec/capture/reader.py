"""`thermdec.open`."""

import warnings
from collections.abc import Generator, Iterator
from typing import Any

from ..errors import FormatError, one_of
from ..formats import misfit
from ..formats.base import Stats
from ..formats.layout import Layout
from ..formats.registry import FORMATS, decoder, layout_of
from ..frame import Frame
from ..ports.files import FilePort, FileSource

_CHUNK = 1 << 19  # stays in the cache between the read and the decoder


class Reader:
    """The frames of one source. Iterate over it, inside `with`."""

    def __init__(self, source: FileSource, format: str | Layout, options: dict[str, Any]) -> None:
        self._decoder = decoder(format, **options)
        self._layout = layout_of(format, **options)
        self._port = FilePort(source)
        self._frames = self._read()

    @property
    def stats(self) -> Stats:
        return self._decoder.stats

    @property
    def progress(self) -> tuple[int, int | None]:
        """The bytes read so far, and how many there are in all if that is known."""
        return self._port.position, self._port.size

    def __iter__(self) -> Iterator[Frame]:
        return self

    def __next__(self) -> Frame:
        return next(self._frames)

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._frames.close()
        self._port.close()

    def _read(self) -> Generator[Frame, None, None]:
        port, layout = self._port, self._layout
        # Whole frames are decoded where they were read, with no copy.
        chunk_size = max(_CHUNK // layout.frame_bytes, 1) * layout.frame_bytes if layout else _CHUNK
        try:
            if port.size is not None:
                self._check_size(port.size)
            for chunk in port.chunks(chunk_size):
                yield from self._decoder.feed(chunk)
            yield from self._decoder.flush()
        finally:
            port.close()
        if reason := self._decoder.diagnose():
            raise FormatError(f"{port.name}: {reason}")
        if port.size is None:
            self._check_size(port.position)

    def _check_size(self, size: int) -> None:
        layout = self._layout
        if layout and size > layout.frame_bytes and not misfit.is_whole(size, layout):
            warnings.warn(f"{self._port.name}: {misfit.explain(size, layout)}", stacklevel=4)


def open(source: FileSource, format: str | Layout | None = None, **options: Any) -> Reader:
    """The frames in a file, a binary file object, or "-" for standard input.

    A source that holds no frame raises FormatError, which says why.
    """
    if format is None:
        raise FormatError(one_of("The format", format, FORMATS))
    return Reader(source, format, options)
