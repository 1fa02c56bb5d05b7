"""ROS 2's sensor_msgs/Image, in CDR.

    kind of CDR | seconds, nanoseconds | frame_id | height, width | encoding | is_bigendian | step | pixels

Strings and the pixels have their length before them. Each number of 4 bytes starts at a multiple of 4.
"""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermdec_ext.block import Arrays

from ..formats.format import PLAIN_FORMATS, Format

TYPE = "sensor_msgs/msg/Image"
DEFINITION = f"""std_msgs/Header header
uint32 height
uint32 width
string encoding
uint8 is_bigendian
uint32 step
uint8[] data
{"=" * 80}
MSG: std_msgs/Header
builtin_interfaces/Time stamp
string frame_id
{"=" * 80}
MSG: builtin_interfaces/Time
int32 sec
uint32 nanosec
"""
LITTLE_ENDIAN_CDR = b"\0\1\0\0"

# By ROS encoding: the format and options that read an image's bytes.
ENCODINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "mono16": ("y16", {}),
    "16UC1": ("y16", {}),
    "16SC1": ("y16", {"signed": True}),
    "mono8": ("y8", {}),
    "8UC1": ("y8", {}),
    "yuv422": ("uyvy", {}),
    "uyvy": ("uyvy", {}),
    "yuv422_yuy2": ("yuyv", {}),
    "yuyv": ("yuyv", {}),
}
_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}


class Image(NamedTuple):
    stamp_ns: int
    height: int
    width: int
    encoding: str
    is_bigendian: bool
    step: int
    pixels: memoryview

    def planes(self) -> dict[str, NDArray[Any]]:
        """Raises ValueError if the pixels are not as described."""
        if self.encoding not in ENCODINGS:
            raise ValueError(f"an image has the encoding {self.encoding!r:.40}")
        if len(self.pixels) != self.step * self.height:
            raise ValueError(f"an image has {len(self.pixels):,} bytes, not {self.height} rows of {self.step:,}")
        return _format(self.encoding, self.is_bigendian, self.width, self.height, self.step).decode(self.pixels).planes


@lru_cache(maxsize=16)
def _format(encoding: str, is_bigendian: bool, width: int, height: int, stride: int) -> Format:
    name, options = ENCODINGS[encoding]
    if is_bigendian and name == "y16":
        options = options | {"bus": "cmos8-msb"}
    return Format(name, PLAIN_FORMATS[name], options | {"width": width, "height": height, "stride": stride})


def parse(message: memoryview) -> Image:
    """Raises ValueError if it is no image."""
    try:
        order = _byte_order(message)
        seconds, nanoseconds, length = struct.unpack_from(order + "iII", message, 4)
        at = _aligned_size(16 + length)  # behind the frame_id
        height, width, length = struct.unpack_from(order + "III", message, at)
        encoding, is_bigendian = struct.unpack_from(f"{length}s?", message, at + 12)
        at = _aligned_size(at + 12 + length + 1)
        step, length = struct.unpack_from(order + "II", message, at)
    except (struct.error, OverflowError):  # the second on 32-bit systems
        raise ValueError("a message ends early") from None
    name = encoding.rstrip(b"\0").decode("latin-1")
    return Image(seconds * 10**9 + nanoseconds, height, width, name, is_bigendian, step, _take(message, at + 8, length))


def parse_string(message: memoryview) -> str:
    """A std_msgs/String. Raises ValueError if it is none."""
    [length] = struct.unpack(_byte_order(message) + "I", _take(message, 4, 4))
    return str(_take(message, 8, length), "utf-8").rstrip("\0")


def _byte_order(message: memoryview) -> str:
    if order := _BYTE_ORDERS.get(bytes(message[:2])):
        return order
    raise ValueError("a message is not in CDR")


def _take(message: memoryview, start: int, size: int) -> memoryview:
    if start + size > len(message):
        raise ValueError("a message ends early")
    return message[start : start + size]


def stamp_of(time_ns: int) -> int:
    """The nearest time that a header can hold: ROS counts seconds in 32 bits."""
    return min(max(time_ns, 0), (1 << 31) * 10**9 - 1)


def blank(shape: tuple[int, ...], encoding: str, time_ns: int, frame_id: str) -> tuple[memoryview, memoryview]:
    """A message, and the room for its pixels."""
    height, width = shape
    step = width if encoding == "mono8" else 2 * width
    head = LITTLE_ENDIAN_CDR + struct.pack("<iI", *divmod(stamp_of(time_ns), 10**9))
    head = _aligned(head + string(frame_id)) + struct.pack("<II", height, width)
    head = _aligned(head + string(encoding) + b"\0") + struct.pack("<II", step, step * height)  # 0: not big-endian
    message = uninitialised(len(head) + step * height)
    message[: len(head)] = head
    return message, message[len(head) :]


def uninitialised(size: int) -> memoryview:
    """Bytes from the frames' pool of memory. Fresh ones would cost more to fault in than to fill."""
    row, *_ = Arrays(((1, size), np.dtype(np.uint8)), None, None, None).new()
    return memoryview(row[0])


def string(text: str) -> bytes:
    data = text.encode() + b"\0"
    return struct.pack("<I", len(data)) + data


def _aligned(data: bytes) -> bytes:
    return data.ljust(_aligned_size(len(data)), b"\0")


def _aligned_size(size: int) -> int:
    return size + -size % 4
