"""Reads a recording front to back, so that it needs no index and a cut-off file gives all that it has.

The records are walked here, and not by the mcap package, to put a limit on sizes, to pass over a damaged chunk, and to
skip chunks unread.
"""

import io
import itertools
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress

from ..errors import FormatError
from ..frame import Frame
from ..ports.files import FilePort
from . import ros

MAGIC = b"\x89MCAP0\r\n"
LARGEST_CHUNK = 320 << 20  # holds the largest frame

_HEADER, _MESSAGE, _CHUNK, _MESSAGE_INDEX, _METADATA, _DATA_END = 0x01, 0x05, 0x06, 0x07, 0x0C, 0x0F
_RECORD = struct.Struct("<BQ")
_CHUNK_HEAD = struct.Struct("<16xQII")  # the size and CRC of its records, and the length of its compression's name
_MESSAGE_HEAD = struct.Struct("<HI16x")  # channel and sequence
_INDEX_HEAD, _INDEX_ENTRY = struct.Struct("<HI"), 16
_FRAME_CHANNEL = 1


def is_recording(port: FilePort) -> bool:
    """Whether `Playback` is the way to read this port, which is left where it was."""
    return port.peek(len(MAGIC)) == MAGIC


class Playback:
    def __init__(self, port: FilePort, topic: str | None = None) -> None:
        if topic not in (None, "/thermdec"):
            raise FormatError(f"{port.name} has no topic {topic!r}. Choose /thermdec.")
        self._port = port
        self.fps: float | None = None
        self.lost_frames = 0
        self._is_whole = False
        port.seek(len(MAGIC))
        self._check_version()
        self._data_at = port.position

    def _check_version(self) -> None:
        from mcap.data_stream import ReadDataStream
        from mcap.exceptions import McapError
        from mcap.records import Metadata

        port, name, version = self._port, None, ""
        opcode, size = next(((opcode, size) for opcode, size in self._records() if opcode != _HEADER), (None, 0))
        if opcode is None:
            raise FormatError(f"{port.name} is a recording that was cut off before its first frame.")
        with suppress(McapError, ValueError, OverflowError, struct.error):
            if opcode == _METADATA:
                record = Metadata.read(ReadDataStream(io.BytesIO(port.read(size))))
                name, version = record.name, record.metadata.get("version", "")
        if name != ros.METADATA:
            raise FormatError(f"{port.name} is an MCAP file, but not as thermdec records one. Read it with rosbags.")
        if version != str(ros.VERSION):
            raise FormatError(
                f"{port.name} has version {version!r}, and this thermdec reads up to {ros.VERSION}. Upgrade thermdec."
            )

    def _records(self) -> Iterator[tuple[int, int]]:
        """Each record's opcode and size, with the port at its content, up to the end of the data or a break in it."""
        port = self._port
        while len(head := port.read(_RECORD.size)) == _RECORD.size:
            opcode, size = _RECORD.unpack(head)
            end = port.position + size
            self._is_whole = opcode == _DATA_END
            if not _HEADER <= opcode < _DATA_END or size > LARGEST_CHUNK or end > (port.size or end):
                return
            yield opcode, size
            port.seek(end)

    def _chunk_ends(self) -> Iterator[tuple[int, int]]:
        """Where the records after each chunk go on, and how many frames come before there. Reads only indexes."""
        frames = 0
        self._port.seek(self._data_at)
        for opcode, size in self._records():
            if opcode == _MESSAGE_INDEX and size >= _INDEX_HEAD.size:
                end = self._port.position + size
                if _INDEX_HEAD.unpack(self._port.read(_INDEX_HEAD.size))[0] == _FRAME_CHANNEL:
                    frames += (size - _INDEX_HEAD.size) // _INDEX_ENTRY
                    yield end, frames

    def count(self) -> int | None:
        """None for a pipe."""
        if self._port.size is None:
            return None
        position, was_whole = self._port.position, self._is_whole
        at, frames = max(self._chunk_ends(), default=(self._data_at, 0))
        self._port.seek(at)  # a cut-off file may end with a chunk that has no index
        frames = max((number + 1 for number, _, _ in self._messages()), default=frames)
        self._port.seek(position)
        self._is_whole = was_whole
        return frames

    def frames(self, start: int, stop: int | None) -> Iterator[Frame]:
        if start and self._port.size is not None:
            passed = itertools.takewhile(lambda end: end[1] <= start, self._chunk_ends())
            self._port.seek(max(passed, default=(self._data_at, 0))[0])
        expected = start
        for number, message, images in self._messages():
            if number < expected:
                continue
            if stop is not None and number >= stop:
                self.lost_frames += stop - expected
                return
            with suppress(ValueError):
                frame = ros.from_messages(message, images)
                self.lost_frames += number - expected
                expected = number + 1
                yield frame
            if expected == stop:
                return
        if not self._is_whole:
            warnings.warn(
                f"{self._port.name} was cut off or is damaged at byte {self._port.position:,}, or is still being "
                "written. The frames before that point are whole.",
                stacklevel=2,
            )

    def _messages(self) -> Iterator[tuple[int, memoryview, list[memoryview]]]:
        """Each frame's number, its message and its images."""
        for opcode, size in self._records():
            if opcode != _CHUNK:
                continue
            at, chunk = self._port.position, self._port.read(size)
            if len(chunk) < size:
                return
            try:
                yield from _frames_in(_open_chunk(chunk))
            except (ValueError, struct.error, MemoryError) as error:
                cause = str(error) or "a chunk claims more memory than there is"
                message = f"{self._port.name} is damaged at byte {at:,} ({cause}). The frames there are left out."
                warnings.warn(message, stacklevel=2)


def _open_chunk(chunk: memoryview) -> memoryview:
    size, crc, name_size = _CHUNK_HEAD.unpack_from(chunk)
    compression, data = bytes(chunk[_CHUNK_HEAD.size :][:name_size]), chunk[_CHUNK_HEAD.size + name_size + 8 :]
    if size > LARGEST_CHUNK:
        raise ValueError(f"a chunk of {size:,} bytes is over the limit of {LARGEST_CHUNK:,}")
    if compression == b"zstd":
        import zstandard

        try:
            data = memoryview(zstandard.ZstdDecompressor().stream_reader(data).read(size))
        except zstandard.ZstdError as error:
            raise ValueError(error) from error
    elif compression == b"lz4":
        import lz4.frame

        try:
            data = memoryview(lz4.frame.LZ4FrameDecompressor().decompress(data, size))
        except RuntimeError as error:
            raise ValueError(error) from error
    if len(data) != size or zlib.crc32(data) != crc:
        raise ValueError("a chunk's checksum is wrong")
    return data


def _frames_in(records: memoryview) -> Iterator[tuple[int, memoryview, list[memoryview]]]:
    images: list[memoryview] = []
    while records:
        opcode, size = _RECORD.unpack_from(records)
        content, records = records[_RECORD.size :][:size], records[_RECORD.size :][size:]
        if opcode == _MESSAGE:
            channel, number = _MESSAGE_HEAD.unpack_from(content)
            if channel == _FRAME_CHANNEL:
                yield number, content[_MESSAGE_HEAD.size :], images
                images = []
            else:
                images.append(content[_MESSAGE_HEAD.size :])
