"""The one decoder of every fixed-size format."""

import numpy as np

from thermdec_ext.raster import Raster

from ..errors import FormatError
from ..frame import Frame, Telemetry
from . import misfit
from .base import Decoder
from .layout import Layout, plane_offsets, raw_column, row_bytes, row_pitch
from .parameter_line import drop_false_temperatures, parse_parameter_line
from .planes import arrays_for, misfit_out, unwritable

_Bytes = bytes | memoryview
_NATIVE_WORD = np.dtype(np.uint16)


class Unpacker:
    """All that can be worked out from a layout before its first frame."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.size = layout.frame_bytes
        self.unpadded_size = self.size - row_pitch(layout) + row_bytes(layout)  # without the last row's padding
        offsets, big_endian = plane_offsets(layout), layout.bus == "cmos8-msb"
        raw_type = (np.int16 if layout.signed else np.uint16) if "raw" in offsets else None
        self._arrays = arrays_for(
            layout.width, layout.height, picture="yuv" in offsets, grey="grey" in offsets, raw=raw_type
        )
        self._raster = Raster(
            layout.width,
            layout.height,
            row_pitch(layout),
            picture_at=offsets.get("yuv", -1),
            grey_at=offsets.get("grey", -1),
            raw_at=offsets.get("raw", -1),
            luma_first=layout.order == "yuyv" if layout.order else big_endian,
            big_endian=big_endian,
            shift=layout.shift,
            bits=min(layout.bits, 16 - layout.shift),
            signed=layout.signed,
        )
        self._word = np.dtype(">u2" if big_endian else "<u2")
        self._attached_at = offsets["extra"] + raw_column(layout)
        rows = (offsets["extra"] + row * row_pitch(layout) for row in range(layout.extra_rows))
        self._extra_rows = [(start, start + row_bytes(layout)) for start in rows]
        readers = {"attached": self._attached_data, "parameter-line": self._parameter_line}
        self._read_telemetry = readers.get(layout.telemetry or "")

    def whole(self, data: _Bytes, out: Frame | None) -> Frame:
        """The frame that is all of `data`."""
        if not self.unpadded_size <= len(data) <= self.size:
            raise FormatError(misfit.explain(len(data), self.layout, one_frame=True))
        if out is None:
            return self.unpack(data, 0)
        if not (isinstance(out, Frame) and self._arrays.are(out.y, out.cb, out.cr, out.raw)):
            raise misfit_out(out, self._arrays)
        try:
            self._raster.unpack(data, 0, out.y, out.cb, out.cr, out.raw)
        except (ValueError, BufferError) as error:
            raise unwritable(error) from None
        out.telemetry = self._read_telemetry(data, 0, out) if self._read_telemetry else None
        out.bad_rows, out.index = (), 0
        out.timestamp_ns = out.field = out.raw_kind = None
        return out

    def unpack(self, data: _Bytes, start: int) -> Frame:
        frame = Frame(*self._arrays.new())
        self._raster.unpack(data, start, frame.y, frame.cb, frame.cr, frame.raw)
        frame.telemetry = self._read_telemetry(data, start, frame) if self._read_telemetry else None
        return frame

    def _attached_data(self, data: _Bytes, start: int, _: Frame) -> Telemetry | None:
        words = np.frombuffer(data, self._word, self.layout.width, start + self._attached_at)
        return Telemetry(words=words.astype(_NATIVE_WORD))

    def _parameter_line(self, data: _Bytes, start: int, frame: Frame) -> Telemetry | None:
        for first, stop in self._extra_rows:
            if telemetry := parse_parameter_line(data[start + first : start + stop]):
                drop_false_temperatures(telemetry, frame)
                return telemetry
        return None


class RasterDecoder(Decoder):
    """Cuts a stream into frames of one size. Nothing in it marks where they start, so `flush` has to."""

    def __init__(self, unpacker: Unpacker) -> None:
        super().__init__()
        self._unpacker = unpacker
        self._pending: memoryview | None = None  # room for a frame that comes in pieces
        self._filled = 0
        self._padding_due = 0

    def _feed(self, chunk: _Bytes) -> list[Frame]:
        unpacker, frames = self._unpacker, []
        at = self._padding_due
        while at < len(chunk):
            missing = unpacker.unpadded_size - self._filled
            if not self._filled and at + missing <= len(chunk):
                frame = unpacker.unpack(chunk, at)
            else:
                if self._pending is None:
                    self._pending = memoryview(bytearray(unpacker.unpadded_size))
                piece = memoryview(chunk)[at : at + missing]
                self._pending[self._filled : self._filled + len(piece)] = piece
                if len(piece) < missing:
                    self._filled += len(piece)
                    at = len(chunk)
                    break
                frame = unpacker.unpack(self._pending, 0)
            frames.append(self._counted(frame))
            at += unpacker.size - self._filled
            self._filled = 0
        self._padding_due = at - len(chunk)
        return frames

    def _flush(self) -> list[Frame]:
        self.stats.dropped_frames += bool(self._filled)
        self.stats.skipped_bytes += self._filled
        self._filled = self._padding_due = 0
        return []

    def _diagnose(self) -> str:
        return misfit.explain(self._bytes_fed, self._unpacker.layout)
