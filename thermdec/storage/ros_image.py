"""ROS 2's sensor_msgs/Image, in CDR.

    kind of CDR | seconds, nanoseconds | frame_id | height, width | encoding | is_bigendian | step | pixels

Strings and the pixels have their length before them. Each number of 4 bytes starts at a multiple of 4.
"""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

from numpy.typing import NDArray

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
        format, options = ENCODINGS[self.encoding]
        if self.is_bigendian and format == "y16":
            options = options | {"bus": "cmos8-msb"}
        return (
            _format(format, width=self.width, height=self.height, stride=self.step, **options)
            .decode(self.pixels)
            .planes
        )


@lru_cache(maxsize=16)
def _format(name: str, **options: object) -> Format:
    return Format(name, PLAIN_FORMATS[name], options)


class Fields:
    """Reads the fields of a message in turn. Raises ValueError at what is no CDR, or past its end."""

    def __init__(self, message: memoryview) -> None:
        self._order = _BYTE_ORDERS.get(bytes(message[:2]))
        if self._order is None:
            raise ValueError("a message is not in CDR")
        self._message = message
        self._position = 4

    def take(self, size: int) -> memoryview:
        start = self._position
        self._position += size
        if self._position > len(self._message):
            raise ValueError("a message ends early")
        return self._message[start : self._position]

    def number(self, code: str = "I") -> int:
        self._position += -self._position % 4
        number: int = struct.unpack(f"{self._order}{code}", self.take(4))[0]
        return number

    def string(self) -> bytes:
        return bytes(self.take(self.number())).rstrip(b"\0")


def parse(message: memoryview) -> Image:
    """Raises ValueError if it is no image."""
    fields = Fields(message)
    stamp_ns = fields.number("i") * 10**9 + fields.number()
    fields.string()  # frame_id
    height, width = fields.number(), fields.number()
    encoding = fields.string().decode("latin-1")
    is_bigendian = bool(fields.take(1)[0])
    step = fields.number()
    return Image(stamp_ns, height, width, encoding, is_bigendian, step, fields.take(fields.number()))


def stamp_of(time_ns: int) -> int:
    """The nearest time that a header can hold: ROS counts seconds in 32 bits."""
    return min(max(time_ns, 0), (1 << 31) * 10**9 - 1)


def blank(shape: tuple[int, ...], encoding: str, time_ns: int, frame_id: str) -> tuple[bytearray, memoryview]:
    """A message, and the room for its pixels."""
    height, width = shape
    step = width if encoding == "mono8" else 2 * width
    head = LITTLE_ENDIAN_CDR + struct.pack("<iI", *divmod(stamp_of(time_ns), 10**9))
    head = _aligned(head + string(frame_id)) + struct.pack("<II", height, width)
    head = _aligned(head + string(encoding) + b"\0") + struct.pack("<II", step, step * height)  # 0: not big-endian
    message = bytearray(len(head) + step * height)
    message[: len(head)] = head
    return message, memoryview(message)[len(head) :]


def string(text: str) -> bytes:
    data = text.encode() + b"\0"
    return struct.pack("<I", len(data)) + data


def _aligned(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
