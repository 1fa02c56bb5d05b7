"""Frames from a V4L2 device."""

import time
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError
from ..formats.base import Decoder, Stats
from ..formats.format import Format
from ..formats.layout import Layout, pixel_bytes, row_bytes, row_count
from ..formats.raster import Unpacker
from ..frame import Frame
from ..kit.source import POLL, Device
from ..ports.v4l2 import Buffer, VideoPort
from ..ports.v4l2 import Format as BufferFormat

_SIGNAL_CHECK = 0.25  # seconds
_LONGEST_GAP = 1 << 31  # a larger one is a sequence number that went back


class VideoDevice(Device):
    def __init__(
        self, path: str, format: Format, *, input: int | str | None = None, standard: str | None = None
    ) -> None:
        self.name = path
        self.stats = Stats()
        self.format = format.name
        self.fps = format.fps
        self._format = format
        self._input, self._standard = input, standard
        self._port: VideoPort | None = None
        self._unpacker: Unpacker | None = None
        self._stream: Decoder | None = None  # for a format that marks its own frames

    def connect(self) -> None:
        port = self._port = VideoPort(self.name)
        port.choose(self._input, self._standard)
        format, now = self._format, port.format
        if format.lacks_size:
            width = now.width if self.format == "y8" else now.row_bytes // 2
            format = format.with_defaults({"width": width, "height": now.rows})
        if layout := format.layout:
            if layout.frame_header:
                raise FormatError(
                    f"{self.name} gives rows and nothing else. Leave out frame_header. Rows before the picture are "
                    "extra_rows, with 'extra' first in planes."
                )
            self._buffers = port.ask_for(_labels(layout), (row_bytes(layout), row_count(layout)), layout.stride)
            self._check_choice(layout, self._buffers)
            self._stride = layout.stride or max(self._buffers.stride, row_bytes(layout))
            self._unpacker = Unpacker(replace(layout, stride=self._stride), format.others, format.output())
            self._row_bytes = row_bytes(layout)
        else:
            self._buffers, self._stream = port.ask_for((), None, None), format.decoder()
            self._row_bytes = self._buffers.row_bytes
            self._stride = max(self._buffers.stride, self._row_bytes)
        self._sequence: int | None = None
        self._first_field: tuple[str, NDArray[np.uint8]] | None = None
        self._trouble: str | None = None
        self._no_signal: str | None = None
        self._check_signal_at = 0.0
        port.start()

    def _check_choice(self, layout: Layout, chosen: BufferFormat) -> None:
        wide_enough = chosen.row_bytes == row_bytes(layout) or row_bytes(layout) < chosen.row_bytes <= (
            layout.stride or 0
        )
        if not wide_enough or chosen.rows != row_count(layout):
            size, unit = (1, "bytes") if pixel_bytes(layout) == 1 else (2, "words")
            raise FormatError(
                f"{self.name} gives {chosen.label} frames of {chosen.row_bytes // size} x {chosen.rows} {unit}, not "
                f"the {row_bytes(layout) // size} x {row_count(layout)} of this format. Check the format against the "
                "module's settings, or give width, height, extra_rows or standard."
            )
        if self.format in ("uyvy", "yuyv") and chosen.label.lower() in {"uyvy", "yuyv"} - {layout.order}:
            warnings.warn(
                f"{self.name} labels its bytes {chosen.label}. If it is a grabber, use that as the format.",
                stacklevel=2,
            )

    def disconnect(self) -> None:
        if self._port:
            self._port.close()

    def diagnose(self) -> str:
        if self._no_signal:
            return f"Its input {self._no_signal!r} has no signal. Check the cable, the power, input and standard."
        return (
            self._trouble
            or (self._stream and self._stream.diagnose())
            or "The driver delivers no buffers. Check the module's power, and that its digital video is switched on."
        )

    def poll(self) -> list[Frame]:
        assert self._port
        if time.monotonic() >= self._check_signal_at:
            self._no_signal, self._check_signal_at = self._port.lacks_signal(), time.monotonic() + _SIGNAL_CHECK
        with self._port.next_buffer(POLL) as buffer:
            if buffer is None:
                return []
            frames = self._take(buffer)
            if self._unpacker:
                frames = self._unpacker.output.hand_over(frames)
            for frame in frames:
                frame.index, frame.timestamp_ns = self.stats.frames, buffer.timestamp_ns
                self.stats.frames += 1
            return frames

    def _take(self, buffer: Buffer) -> list[Frame]:
        """Each sequence number gives a frame or counts as dropped. Two alternate fields share one."""
        is_new = buffer.sequence != self._sequence
        gap = 0 if self._sequence is None or not is_new else (buffer.sequence - self._sequence - 1) % (1 << 32)
        self._sequence = buffer.sequence
        first, self._first_field = self._first_field, None
        self.stats.dropped_frames += gap if gap < _LONGEST_GAP else 0
        is_field = self._buffers.field == "alternate"
        if is_field and is_new and first:
            self.stats.dropped_frames += 1

        needed = (self._buffers.height - 1) * self._stride + self._row_bytes
        if buffer.is_error or len(buffer.data) < needed or self._no_signal:
            self._trouble = (
                "The driver flags its buffers as errors. Check the module's timing against the bridge's."
                if buffer.is_error
                else f"Its buffers hold {len(buffer.data):,} bytes, not {needed:,}. Check the format and stride."
            )
            self.stats.dropped_frames += not is_field or is_new or bool(first)
            self.stats.skipped_bytes += len(buffer.data)
            return self._stream.flush() if self._stream else []
        self._trouble = None
        if self._unpacker and not is_field and buffer.field not in ("top-then-bottom", "bottom-then-top"):
            return [self._unpacker.unpack(buffer.data, 0)]

        rows = np.ndarray((self._buffers.height, self._row_bytes), np.uint8, buffer.data, 0, (self._stride, 1))
        if self._stream:
            return (self._stream.flush() if gap else []) + self._stream.feed(rows)
        if not is_field:
            top_first = buffer.field == "top-then-bottom"
            one, other = np.split(rows, [(len(rows) + top_first) // 2])
            return [self._weave(*((one, other) if top_first else (other, one)))]
        if is_new:
            self._first_field = buffer.field, rows.copy()
        elif first:
            return [self._weave(*((first[1], rows) if first[0] == "top" else (rows, first[1])))]
        return []

    def _weave(self, top: NDArray[np.uint8], bottom: NDArray[np.uint8]) -> Frame:
        assert self._unpacker
        woven = np.empty((len(top) + len(bottom), self._stride), np.uint8)
        woven[0::2, : self._row_bytes], woven[1::2, : self._row_bytes] = top, bottom
        return self._unpacker.unpack(woven.data, 0)


def _labels(layout: Layout) -> tuple[str, ...]:
    """A bridge has one label for everything. A device that has several converts, so the right one matters."""
    high_first = layout.bus == "cmos8-msb"
    if "grey" in layout.planes:
        return ("GREY",)
    if "yuv" not in layout.planes:
        return ("Y16-BE", "Y16") if high_first else ("Y16", "Y14", "Y12", "Y10")
    return ((layout.order or ("yuyv" if high_first else "uyvy")).upper(), "YUYV", "UYVY")
