"""What a capture was saved in: gzip, a .npy array, or text. Each is known by its content, and read as a stream."""

import io
import itertools
import math
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..buffers import ALREADY_BGR
from ..errors import FormatError
from ..ports.files import FilePort
from . import text

_CHUNK = 1 << 18
_TEXT_SAMPLE = 1 << 16
_MOST_LAYERS, _MOST_AXES = 4, 32
_LARGEST_TRANSPOSE = 256 << 20

_OTHER_FILES = {
    b"\xff\xd8\xff\xe0": "a JPEG picture",
    b"\xff\xd8\xff\xe1": "a JPEG picture",
    b"\xff\xd8\xff\xdb": "a JPEG picture",
    b"\x89PNG\r\n\x1a\n": "a PNG picture",
    b"II*\0\x08\0\0\0": "a TIFF picture",
    b"\x1a\x45\xdf\xa3": "a Matroska video",
    b"%PDF-": "a PDF document",
    b"PK\x03\x04": "a zip archive",
    b"<SALEAE>": "a logic analyser's raw samples",
}
# Timing codes, SD16W rows and parameter lines, which show in which order the bytes of a word belong.
_SYNC = re.compile(rb"\xff\0\0[\x80\x9d\xab\xb6\xc7\xda\xec\xf1\x90\xa0\xb0]|\xaa\x55\0[\x24\x25]\x01\x41")
_PLAINLY_BINARY = re.compile(rb"\0\0\0\0|\xff\0\0|[\1-\x08\x0e-\x19].*[\x80-\xff]|\xaa\x55", re.DOTALL)
_BYTE_ORDER_MARKS = (b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")


class _Stream(io.RawIOBase):
    def __init__(self, name: str, pieces: Iterator[bytes]) -> None:
        self._name, self._pieces, self._piece = name, pieces, memoryview(b"")

    def readinto(self, buffer: Any) -> int:
        while not self._piece:
            try:
                self._piece = memoryview(next(self._pieces))
            except StopIteration:
                return 0
            except FormatError as error:
                raise _named(self._name, error) from None
        count = min(len(buffer), len(self._piece))
        buffer[:count], self._piece = self._piece[:count], self._piece[count:]
        return count


def _named(name: str, error: FormatError) -> FormatError:
    return error if str(error).startswith(name) else FormatError(f"{name}: {error}")


def unwrap(port: FilePort, all_directions: bool = False) -> FilePort:
    """The port of the bytes inside, with their wrappings listed in `containers`."""
    try:
        while not port.is_unwrapped and len(port.containers) < _MOST_LAYERS:
            inner = _open_one(port, all_directions)
            if inner is None:
                break
            port = port.around(_Stream(port.name, inner[1]), inner[0])
    except FormatError as error:
        raise _named(port.name, error) from None
    port.is_unwrapped = True
    return port


def _open_one(port: FilePort, all_directions: bool) -> tuple[str, Iterator[bytes]] | None:
    head = port.peek(16)
    if port.containers[-1:] == ["a .npy array"]:
        return None
    if head.startswith(b"\x1f\x8b\x08") and head[3] < 0x20:
        return "gzip", _gunzip(port)
    if head.startswith(b"\x93NUMPY"):
        return "a .npy array", _array(port)
    for magic, kind in _OTHER_FILES.items():
        if head.startswith(magic):
            raise FormatError(f"It is {kind}, not a module's data. Give the bytes as they were captured, unconverted.")
    if port.size is None and _PLAINLY_BINARY.search(head) and not head.startswith(_BYTE_ORDER_MARKS):
        return None  # a live pipe must not be waited on for a sample of text
    encoding = text.encoding_of(port.peek(4096))
    if encoding is None:
        return None
    first = port.peek(4 * _TEXT_SAMPLE)
    sample = b"".join(block.text for block in text.blocks_of([first], encoding))
    if len(first) == 4 * _TEXT_SAMPLE:  # its last line, or else its last number, may be cut
        end = sample.rfind(b"\n", 0, -1) + 1 or max(sample.rfind(b" "), sample.rfind(b","), 0)
        sample = sample[: end or _TEXT_SAMPLE]
    dialect = text.recognise(sample, all_directions)
    pieces = dialect.read(text.blocks_of(_chunks(port), encoding))
    return dialect.name, pieces if dialect.word_size == 1 else _in_word_order(pieces, dialect.word_size)


def _chunks(port: FilePort) -> Iterator[bytes]:
    buffer = memoryview(bytearray(_CHUNK))
    return iter(lambda: bytes(port.read_some(buffer)), b"")


def _in_word_order(pieces: Iterator[bytes], size: int) -> Iterator[bytes]:
    """Low byte first, unless the other order is the one with sync marks."""

    def swapped(data: bytes) -> bytes:
        return np.frombuffer(data, f"u{size}").byteswap().tobytes()

    first = next(filter(None, pieces), b"")
    high_first = len(_SYNC.findall(swapped(first))) > max(2 * len(_SYNC.findall(first)), 2)
    every: Iterable[bytes] = itertools.chain([first], pieces)
    yield from map(swapped, every) if high_first else every


def _gunzip(port: FilePort) -> Iterator[bytes]:
    """A file that is cut off gives what it has."""
    unpacker, started = zlib.decompressobj(wbits=31), False
    for data in _chunks(port):
        while data := data if started else data.lstrip(b"\0"):
            try:
                yield unpacker.decompress(data, _CHUNK)
            except zlib.error as error:
                raise FormatError(
                    f"Its gzip data is damaged ({error}), so frames from it may be wrong. Copy it again."
                ) from None
            data, started = (unpacker.unused_data, False) if unpacker.eof else (unpacker.unconsumed_tail, True)
            if unpacker.eof:
                unpacker = zlib.decompressobj(wbits=31)
    if started:
        yield unpacker.flush()
        if not unpacker.eof:
            warnings.warn(f"{port.name}: its gzip data is cut off. The frames before that are read.", stacklevel=2)


def _array(port: FilePort) -> Iterator[bytes]:
    """The header is only parsed, so nothing is ever unpickled."""
    header = io.BytesIO(port.peek(1 << 14))
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(header) == (1, 0) else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(header)
        if len(shape) > _MOST_AXES or not all(type(length) is int and length >= 0 for length in shape):
            raise ValueError(f"no array has the shape {shape}")
    except Exception as error:  # NumPy lets through whatever Python's own parser raises
        raise FormatError(f"Its .npy header is damaged ({error}). Save the array again.") from None
    if dtype.kind not in "iu":
        raise FormatError(f"Its array holds {dtype}, not a module's data. Save the capture as uint8 or uint16.")
    if len(shape) >= 3 and shape[-1] == 3:
        raise FormatError(ALREADY_BGR)
    size = math.prod(shape) * dtype.itemsize
    if fortran_order and size > _LARGEST_TRANSPOSE:
        raise FormatError("Its array is in Fortran order, and too large to turn. Save numpy.ascontiguousarray of it.")
    port.seek(port.position + header.tell())
    port.shape = shape
    return _elements(port, dtype, shape if fortran_order else None, size)


def _elements(
    port: FilePort, dtype: np.dtype[Any], fortran_shape: tuple[int, ...] | None, size: int
) -> Iterator[bytes]:
    """Wide integers are taken for the bytes or words that they hold, unless they fill 32 bits."""
    narrow = dtype if dtype.itemsize <= 2 else None
    while size > 0 and (data := port.read(size if fortran_shape else min(size, 8 * _CHUNK))):
        size -= len(data)
        values = np.frombuffer(data, dtype, len(data) // dtype.itemsize)
        if fortran_shape and size:
            raise FormatError("Its array is cut off, and in Fortran order, so no frame is whole. Save it again.")
        values = values.reshape(fortran_shape, order="F") if fortran_shape else values
        narrow = narrow or np.dtype(np.min_scalar_type(values.max(initial=0)) if values.min(initial=0) >= 0 else dtype)
        if narrow.itemsize > 4 or not np.array_equal(narrowed := values.astype(narrow, copy=False), values):
            raise FormatError(
                f"Its array of {dtype} has values that are no bytes or words. Save it as uint8 or uint16."
            )
        yield narrowed.tobytes()
