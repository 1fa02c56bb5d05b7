"""The records of an MCAP file, front to back, with no need of its index.

    magic  header  metadata  chunk  index index  chunk  index index ...  data end  summary  footer  magic
                             '- schemas, channels and messages, under one CRC and perhaps compressed

Each record is an opcode, a length of 8 bytes, and its content. The mcap package parses the contents. The walk is done
here, to put a limit on sizes, to pass chunks unread, and to find the next chunk after damage.
"""

import io
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Header, MessageIndex, Metadata, Schema, Statistics, SummaryOffset

from ..errors import DeviceError
from ..ports.files import FilePort

MAGIC = b"\x89MCAP0\r\n"
LARGEST_CHUNK = 320 << 20  # holds the largest frame
RECORD_HEAD = struct.Struct("<BQ")  # opcode and length

_LARGEST_DESCRIPTION = 16 << 20  # of a schema, a channel, metadata or an index
_LARGEST_SKIPPED = 1 << 32
_FIRST_PRIVATE_OPCODE = 0x80
_DESCRIPTIONS: dict[int, Any] = {
    Opcode.HEADER: Header,
    Opcode.SCHEMA: Schema,
    Opcode.CHANNEL: Channel,
    Opcode.MESSAGE_INDEX: MessageIndex,
    Opcode.METADATA: Metadata,
    Opcode.STATISTICS: Statistics,
    Opcode.SUMMARY_OFFSET: SummaryOffset,
}
_CHUNK_HEAD = struct.Struct("<BQ QQ QI I")  # opcode, length; first and last time; size and CRC; length of a name
_INDEX_HEAD = struct.Struct("<HI")  # channel, and the size of the times and offsets that follow
_MESSAGE_HEAD = struct.Struct("<HIQ8x")  # channel, sequence, log time

# What a search looks for. Lengths are below 4 GiB, so each ends in four zeros.
_CHUNK_START = rb"\x06(?=.{4}\0{4}.{28}(?:\0{4}|\x03\0\0\0lz4|\x04\0\0\0zstd).{4}\0{4})"
_MESSAGE_START = rb"\x05(?=.{4}\0{4}.{22}\0[\0\x01]\0\0)"  # up to the first bytes of CDR
_LONGEST_HEAD = 64
_SEARCH_BYTES = 1 << 16
_SECTOR = 4096
_MOST_UNREADABLE_SECTORS = 4096  # in a row: more than a flash card's erase block, so the card itself has gone


class Chunk(NamedTuple):
    """The head of a chunk."""

    start: int
    first_time: int
    last_time: int
    size: int
    """Of its records, uncompressed."""
    crc: int
    compression: str
    stored_size: int

    @property
    def end(self) -> int:
        return self.start + _CHUNK_HEAD.size + len(self.compression) + 8 + self.stored_size

    @property
    def head(self) -> bytes:
        length = self.end - self.start - RECORD_HEAD.size
        name = self.compression.encode()
        fields = _CHUNK_HEAD.pack(Opcode.CHUNK, length, self.first_time, self.last_time, self.size, self.crc, len(name))
        return fields + name + self.stored_size.to_bytes(8, "little")


class Message(NamedTuple):
    channel: int
    sequence: int
    log_time: int
    data: memoryview
    offset: int
    """In its chunk."""


class Damage(NamedTuple):
    position: int
    cause: str | None
    """None if the file just ends."""


Record = Header | Schema | Channel | Metadata | MessageIndex | Chunk | Message | Damage


class Walker:
    """Gives the records from the port's position to the end of the data. A chunk is read only if `open` is called."""

    def __init__(self, port: FilePort, reads_past_bad_sectors: bool = True) -> None:
        self._port = port
        self._reads_past_bad_sectors = reads_past_bad_sectors and port.size is not None
        self._has_chunks = False
        self._has_loose_channels = False  # outside chunks
        self._next = 0  # where the walk goes on
        self._behind_indexes = 0

    def __iter__(self) -> Iterator[Record]:
        port = self._port
        may_be_index = False
        while True:
            start = port.position
            try:
                opcode, length = RECORD_HEAD.unpack(self._peek(RECORD_HEAD.size))
                if (opcode, length) in ((Opcode.DATA_END, 4), (Opcode.FOOTER, 20)):
                    return
                if opcode == Opcode.MESSAGE_INDEX and not may_be_index:
                    raise ValueError("a chunk is missing")
                record = self._read(opcode, length)
            except EOFError:
                goes_on = self._search(start + 1)  # a damaged length may point past the end
                yield Damage(start, "a record's length is wrong" if goes_on else None)
                if not goes_on:
                    return
                continue
            except (ValueError, DeviceError) as error:
                yield Damage(start, self._cause(error))
                if not self._search(start + 1):
                    yield Damage(start, None)
                    return
                continue
            may_be_index = opcode in (Opcode.CHUNK, Opcode.MESSAGE_INDEX)
            self._next = start + RECORD_HEAD.size + length
            if record is not None:
                yield record
            port.seek(self._next)

    def open(self, chunk: Chunk) -> Iterator[Schema | Channel | Message | Damage]:
        """What is in the chunk that was just given."""
        try:
            if max(chunk.size, chunk.stored_size) > LARGEST_CHUNK:
                raise ValueError(f"a chunk of {chunk.size:,} bytes is over the limit of {LARGEST_CHUNK:,}")
            self._port.seek(chunk.end - chunk.stored_size)
            stored = self._port.read(chunk.stored_size)
            if len(stored) < chunk.stored_size:
                return  # the walk finds the end next
            records = _decompress(stored, chunk)
            if len(records) != chunk.size or (chunk.crc and zlib.crc32(records) != chunk.crc):
                raise ValueError("a chunk's checksum is wrong")
            yield from _records_in(records, is_end_sound=bool(chunk.crc) or self._is_at_a_record())
        except (ValueError, MemoryError, DeviceError) as error:
            yield Damage(chunk.start, self._cause(error))

    def indexes_of(self, chunk: Chunk) -> list[MessageIndex]:
        """The indexes that follow a chunk, or none unless all are there. Not for a pipe."""
        port = self._port
        indexes: list[MessageIndex] = []
        with suppress(ValueError, struct.error, DeviceError):
            port.seek(chunk.end)
            while _is_possible(*(head := RECORD_HEAD.unpack(port.read(RECORD_HEAD.size)))):
                opcode, length = head
                if opcode != Opcode.MESSAGE_INDEX:
                    self._behind_indexes = port.position - RECORD_HEAD.size
                    return indexes
                indexes.append(parse(opcode, bytes(port.read(length))))
        return []

    def pass_indexes(self) -> None:
        """Go on behind what `indexes_of` has just found."""
        self._next = self._behind_indexes

    def _read(self, opcode: int, length: int) -> Record | None:
        """None for a record of no interest. If it raises, a pipe has not moved past another record's start."""
        if not _is_possible(opcode, length):
            raise ValueError("no record starts there")
        if opcode == Opcode.CHUNK:
            return self._peek_chunk()
        if opcode == Opcode.MESSAGE:
            return self._read_loose_message(length)
        if opcode not in _DESCRIPTIONS:
            return None
        description: Record = self._peek_description(opcode, length)
        self._has_loose_channels |= opcode == Opcode.CHANNEL
        return description

    def _peek(self, size: int) -> bytes:
        data = self._port.peek(size)
        if len(data) < size:
            raise EOFError
        return data

    def _peek_description(self, opcode: int, length: int) -> Any:
        return parse(opcode, self._peek(RECORD_HEAD.size + length)[RECORD_HEAD.size :])

    def _peek_chunk(self) -> Chunk:
        chunk = _chunk_head(self._peek(_LONGEST_HEAD), self._port.position)
        if chunk is None:
            raise ValueError("a chunk's lengths disagree")
        self._has_chunks = True
        return chunk

    def _read_loose_message(self, length: int) -> Message:
        content = self._port.read(RECORD_HEAD.size + length)[RECORD_HEAD.size :]
        if len(content) < length:
            raise EOFError
        if not self._is_at_a_record():  # it has no CRC, and what hit the next head may have begun in its pixels
            raise ValueError("no record follows a message")
        return _message(content, 0)

    def _is_at_a_record(self) -> bool:
        """Or at the end of the file."""
        head = self._port.peek(RECORD_HEAD.size)
        return len(head) < RECORD_HEAD.size or _is_possible(*RECORD_HEAD.unpack(head))

    def _search(self, position: int) -> bool:
        """Move to where `find_record` finds one. False at the end of the file."""
        is_unchunked = self._has_loose_channels and not self._has_chunks
        port = self._port
        size = _SECTOR
        unreadable = 0
        while True:
            port.seek(position)
            position = port.position  # a pipe may be further on
            try:
                data = port.peek(size)
            except DeviceError:
                unreadable += 1
                if not self._reads_past_bad_sectors or unreadable > _MOST_UNREADABLE_SECTORS:
                    raise
                if size == _SECTOR:
                    position += _SECTOR - position % _SECTOR
                size = _SECTOR
                continue
            if (found := find_record(data, is_unchunked)) is not None:
                port.seek(position + found)
                return True
            if len(data) < size:
                return False
            position += size - _LONGEST_HEAD
            size = min(2 * size, _SEARCH_BYTES)
            unreadable = 0

    def _cause(self, error: Exception) -> str:
        if isinstance(error, DeviceError):
            if not self._reads_past_bad_sectors:
                raise error
            return "the disk cannot read it"
        return str(error) or "a chunk claims more memory than there is"


def find_record(data: bytes, is_unchunked: bool = False) -> int | None:
    """Where the first sound head of a chunk lies, or in a file that has no chunks the first of a message."""
    pattern = _CHUNK_START + b"|" + _MESSAGE_START if is_unchunked else _CHUNK_START
    for match in re.finditer(pattern, data, re.DOTALL):
        start = match.start()
        if data[start] == Opcode.MESSAGE or _chunk_head(data[start : start + _LONGEST_HEAD], start):
            return start
    return None


def _chunk_head(head: bytes, start: int) -> Chunk | None:
    """None if its lengths disagree."""
    _, length, first_time, last_time, size, crc, name_size = _CHUNK_HEAD.unpack_from(head)
    name_end = _CHUNK_HEAD.size + name_size
    stored_size = int.from_bytes(head[name_end : name_end + 8], "little")
    if name_end + 8 > len(head) or name_end + 8 + stored_size != RECORD_HEAD.size + length:
        return None
    compression = head[_CHUNK_HEAD.size : name_end].decode("latin-1")
    return Chunk(start, first_time, last_time, size, crc, compression, stored_size)


def _is_possible(opcode: int, length: int) -> bool:
    if opcode == Opcode.MESSAGE:
        return _MESSAGE_HEAD.size <= length <= LARGEST_CHUNK
    return opcode != 0 and 0 < length <= (_LARGEST_DESCRIPTION if opcode in _DESCRIPTIONS else _LARGEST_SKIPPED)


def parse(opcode: int, content: bytes) -> Any:
    """A record that describes others, as the mcap package has it. Raises ValueError unless it fills `content`."""
    stream = ReadDataStream(io.BytesIO(content))
    with suppress(McapError, ValueError, OverflowError, struct.error):
        if opcode == Opcode.MESSAGE_INDEX:  # a seek reads thousands, so they are unpacked in one go
            channel, size = _INDEX_HEAD.unpack_from(content)
            if _INDEX_HEAD.size + size != len(content):
                raise ValueError
            return MessageIndex(channel, list(struct.iter_unpack("<QQ", content[_INDEX_HEAD.size :])))
        record = _DESCRIPTIONS[opcode].read(stream)
        if stream.count == len(content):
            return record
    raise ValueError("a record is malformed")


def _message(content: memoryview, offset: int) -> Message:
    channel, sequence, log_time = _MESSAGE_HEAD.unpack_from(content)
    return Message(channel, sequence, log_time, content[_MESSAGE_HEAD.size :], offset)


def _decompress(stored: memoryview, chunk: Chunk) -> memoryview:
    if chunk.compression == "zstd":
        import zstandard

        try:
            reader = zstandard.ZstdDecompressor().stream_reader(stored, read_across_frames=True)
            return memoryview(reader.read(chunk.size))
        except zstandard.ZstdError as error:
            raise ValueError(error) from error
    if chunk.compression == "lz4":
        import lz4.frame

        try:
            return memoryview(lz4.frame.LZ4FrameDecompressor().decompress(stored, chunk.size))
        except RuntimeError as error:
            raise ValueError(error) from error
    if chunk.compression:
        raise ValueError(f"a chunk has the unknown compression {chunk.compression!r}")
    return stored


def _records_in(records: memoryview, is_end_sound: bool) -> Iterator[Schema | Channel | Message]:
    """Each is given once the head behind it is seen to be sound: without a CRC, nothing else vouches for it."""
    held = None
    offset = 0
    while offset < len(records):
        start = offset + RECORD_HEAD.size
        opcode, length = RECORD_HEAD.unpack_from(records, offset) if start <= len(records) else (0, 0)
        belongs = opcode in (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.MESSAGE) or opcode >= _FIRST_PRIVATE_OPCODE
        if not (belongs and _is_possible(opcode, length) and start + length <= len(records)):
            raise ValueError("a chunk holds an impossible record")
        if held is not None:
            yield held
        content = records[start : start + length]
        if opcode == Opcode.MESSAGE:
            held = _message(content, offset)
        else:
            held = parse(opcode, bytes(content)) if opcode in _DESCRIPTIONS else None
        offset = start + length
    if not is_end_sound:
        raise ValueError("no record follows a chunk")
    if held is not None:
        yield held
