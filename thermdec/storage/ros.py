"""A frame as ROS 2 messages in CDR, and back. This is version 1 of the recording format: see docs/recording.md."""

import json
import math
import struct
from numbers import Integral, Real
from typing import Any

import numpy as np

from thermdec_ext.raster import pack_uyvy

from ..errors import FormatError
from ..formats.layout import LARGEST_FRAME, LONGEST_SIDE
from ..formats.registry import decode
from ..frame import Frame, Spot, Telemetry

METADATA, VERSION = "thermdec", 1
FRAME, RAW, PICTURE = "/thermdec/frame", "/thermdec/raw", "/thermdec/picture"

_IMAGE_SCHEMA = f"""std_msgs/Header header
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
_IMAGE = "sensor_msgs/msg/Image", _IMAGE_SCHEMA
SCHEMAS = {FRAME: ("std_msgs/msg/String", "string data\n"), RAW: _IMAGE, PICTURE: _IMAGE}

# By ROS encoding: the format and options that read an image's bytes.
_ENCODINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "mono16": ("y16", {}),
    "16SC1": ("y16", {"signed": True}),
    "yuv422": ("uyvy", {}),
}
_LITTLE_ENDIAN_CDR = b"\0\1\0\0"
_IMAGE_HEAD = struct.Struct("<4siI I9s3x II I")  # up to the encoding's length
_FRAME_ID = b"thermdec\0"
_ATTRIBUTES = ("index", "timestamp_ns", "field", "raw_kind")


def to_messages(frame: Frame, time_ns: int) -> dict[str, bytes | bytearray]:
    """By topic. The frame's own message is last, so a reader that has it has its planes."""
    _check(frame)
    messages: dict[str, bytes | bytearray] = {}
    if frame.raw is not None:
        if frame.raw.dtype not in (np.uint16, np.int16):
            raise FormatError(f"raw must be uint16 or int16, not {frame.raw.dtype}.")
        signed = frame.raw.dtype == np.int16
        messages[RAW], pixels = _image(frame.raw.shape, "16SC1" if signed else "mono16", time_ns)
        np.ndarray(frame.raw.shape, "<i2" if signed else "<u2", pixels)[...] = frame.raw
    if frame.y is not None:
        messages[PICTURE], pixels = _image(frame.y.shape, "yuv422", time_ns)
        try:
            y, cb, cr = (frame.planes[name].ravel() for name in ("y", "cb", "cr"))
            pack_uyvy(y, cb, cr, pixels)
        except (KeyError, ValueError):
            raise FormatError("y, cb and cr must be uint8, of shapes (H, W), (H, W/2) and (H, W/2).") from None
    if not messages:
        raise FormatError("This frame has no planes to record. Pass a frame from a decoder.")
    about = {name: getattr(frame, name) for name in _ATTRIBUTES}
    about |= {"images": len(messages), "bad_rows": frame.bad_rows, "telemetry": _telemetry_as_json(frame.telemetry)}
    text = json.dumps(about, separators=(",", ":"), default=lambda number: number.tolist()).encode() + b"\0"
    messages[FRAME] = _LITTLE_ENDIAN_CDR + struct.pack("<I", len(text)) + text
    return messages


def _check(frame: Frame) -> None:
    """Both ways, so that nothing is recorded that could not be read again."""
    planes = frame.planes.values()
    if not all(isinstance(plane, np.ndarray) and plane.ndim == 2 and plane.size for plane in planes):
        raise FormatError("A frame's planes must be 2-D arrays with pixels. Pass a frame from a decoder.")
    if any(max(plane.shape) > LONGEST_SIDE for plane in planes) or sum(p.nbytes for p in planes) > LARGEST_FRAME:
        raise FormatError(f"A frame is limited to {LONGEST_SIDE:,} pixels a side and {LARGEST_FRAME:,} bytes. Crop it.")
    readings = frame.telemetry.readings.values() if frame.telemetry else ()
    holds = {
        "index": _is_number(frame.index, Integral),
        "timestamp_ns": frame.timestamp_ns is None or _is_number(frame.timestamp_ns, Integral),
        "field": frame.field in (None, 0, 1),
        "raw_kind": isinstance(frame.raw_kind, str | None),
        "bad_rows": all(_is_number(row, Integral) and 0 <= row < frame.shape[0] for row in frame.bad_rows),
        "telemetry": all(map(_is_reading, readings)),
    }
    for name, is_sound in holds.items():
        if not is_sound:
            raise FormatError(f"A frame's {name} cannot be {getattr(frame, name)!r:.200}. See help(thermdec.Frame).")


def _is_number(value: Any, kind: type = Real) -> bool:
    """That fits 64 bits, or is no finite number at all."""
    return issubclass(type(value), (kind, np.bool_)) and not 1 << 63 <= abs(value) < math.inf


def _is_reading(value: Any) -> bool:
    if not isinstance(value, tuple):
        return _is_number(value)
    *place, celsius = value
    return len(place) == 2 and all(_is_number(n, Integral) for n in place) and (celsius is None or _is_number(celsius))


def _image(shape: tuple[int, ...], encoding: str, time_ns: int) -> tuple[bytearray, memoryview]:
    """A message, and the room for its pixels."""
    (height, width), name = shape, encoding.encode() + b"\0"
    stamp = divmod(min(time_ns, (1 << 31) * 10**9 - 1), 10**9)  # ROS counts seconds in 32 bits; the log time is exact
    head = _IMAGE_HEAD.pack(_LITTLE_ENDIAN_CDR, *stamp, len(_FRAME_ID), _FRAME_ID, height, width, len(name)) + name
    head += bytes(4 - len(head) % 4) + struct.pack("<II", 2 * width, 2 * width * height)  # is_bigendian, and padding
    message = bytearray(len(head) + 2 * width * height)
    message[: len(head)] = head
    return message, memoryview(message)[len(head) :]


def _telemetry_as_json(telemetry: Telemetry | None) -> dict[str, Any] | None:
    if telemetry is None:
        return None
    words = {} if telemetry.words is None else {"words": np.asarray(telemetry.words, ">u2").tobytes().hex()}
    return telemetry.readings | words


def from_messages(frame_message: memoryview, images: list[memoryview]) -> Frame:
    """Raises ValueError if they are not what `to_messages` made."""
    try:
        about = json.loads(bytes(frame_message[8:]).rstrip(b"\0"))
        frame = Frame(bad_rows=tuple(about["bad_rows"]), **{name: about[name] for name in _ATTRIBUTES})
        if not 0 < len(images) == about["images"]:
            raise ValueError("an image is missing")
        for image in images:
            *_, height, width, length = _IMAGE_HEAD.unpack_from(image)
            format, options = _ENCODINGS[str(image[_IMAGE_HEAD.size :][: length - 1], "ascii")]
            pixels = image[(_IMAGE_HEAD.size + length + 4) // 4 * 4 + 8 :][: 2 * width * height]
            for name, plane in decode(pixels, format, width=width, height=height, **options).planes.items():
                setattr(frame, name, plane)
        if (values := about["telemetry"]) is not None:
            values |= {name: Spot(*value) for name, value in values.items() if isinstance(value, list)}
            if "words" in values:
                values["words"] = np.frombuffer(bytes.fromhex(values["words"]), ">u2").astype(np.uint16)
            frame.telemetry = Telemetry(**values)
        _check(frame)
    except (KeyError, TypeError, AttributeError, RecursionError, struct.error) as error:
        raise ValueError(f"a message is malformed: {error!r}") from error
    return frame
