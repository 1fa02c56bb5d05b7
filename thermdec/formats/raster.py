"""Unpacks the frames of every fixed-size format, and cuts a stream into them."""

from collections.abc import Mapping

import numpy as np

from thermdec_ext.raster import Raster

from ..errors import FormatError
from ..frame import Frame, Telemetry
from . import misfit
from .base import Decoder
from .layout import Layout, plane_offsets, raw_column, row_bytes, row_pitch
from .parameter_line import HEAD_BYTES, HEADS, drop_false_temperatures, parse_parameter_line
from .planes import arrays_for, misfit_out, unwritable

_Bytes = bytes | memoryview
_NATIVE_WORD = np.dtype(np.uint16)


class Unpacker:
    """All that can be worked out from a layout before its first frame."""

    def __init__(self, layout: Layout, others: Mapping[str, Layout], *, watch_zeros: bool = False) -> None:
        self.layout = layout
        self.others = others  # to suggest when the data has the wrong size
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
            watch_zeros=watch_zeros,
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
            raise FormatError(misfit.explain(len(data), self.layout, self.others, one_frame=True))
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
        return self.unpack_and_watch(data, start)[0]

    def unpack_and_watch(self, data: _Bytes, start: int) -> tuple[Frame, int]:
        """Also returns what `Raster.unpack` has seen."""
        frame = Frame(*self._arrays.new())
        seen = self._raster.unpack(data, start, frame.y, frame.cb, frame.cr, frame.raw)
        frame.telemetry = self._read_telemetry(data, start, frame) if self._read_telemetry else None
        return frame, seen

    def _attached_data(self, data: _Bytes, start: int, _: Frame) -> Telemetry | None:
        words = np.frombuffer(data, self._word, self.layout.width, start + self._attached_at)
        return Telemetry(words=words.astype(_NATIVE_WORD))

    def _parameter_line(self, data: _Bytes, start: int, frame: Frame) -> Telemetry | None:
        for first, stop in self._extra_rows:
            has_a_head = data[start + first : start + first + HEAD_BYTES] in HEADS
            if has_a_head and (telemetry := parse_parameter_line(data[start + first : start + stop])):
                drop_false_temperatures(telemetry, frame)
                return telemetry
        return None


class RasterDecoder(Decoder):
    """Cuts a stream into frames of one size. Nothing in it marks where they start, so `flush` has to."""

    def __init__(self, unpacker: Unpacker) -> None:
        super().__init__()
        self._unpacker = unpacker
        self._pending = memoryview(bytearray())  # room for bytes that come in pieces
        self._restart()

    def _restart(self) -> None:
        self._wanted = self._unpacker.unpadded_size  # what `_take` needs to see
        self._filled = 0
        self._to_pass = 0  # bytes that are done with before they have come, such as padding

    def _take(self, data: _Bytes, at: int, frames: list[Frame]) -> int:
        """Add to `frames` from the `_wanted` bytes at `data[at:]`, and return how many bytes are done with."""
        frames.append(self._counted(self._unpacker.unpack(data, at)))
        return self._unpacker.size

    def _take_the_rest(self, data: memoryview) -> list[Frame]:
        self.stats.dropped_frames += bool(data)
        self.stats.skipped_bytes += len(data)
        return []

    def _feed(self, chunk: _Bytes) -> list[Frame]:
        frames: list[Frame] = []
        at, size = self._to_pass, len(chunk)
        while at < size or self._filled >= self._wanted:
            filled, wanted = self._filled, self._wanted
            if not filled and at + wanted <= size:  # whole frames are decoded where they lie
                at += self._take(chunk, at, frames)
                continue
            if filled < wanted:
                if len(self._pending) < wanted:
                    self._make_room()
                piece = memoryview(chunk)[at : at + wanted - filled]
                self._filled = filled + len(piece)
                self._pending[filled : self._filled] = piece
                at += len(piece)
                if self._filled < wanted:
                    break
            at -= self._release(self._take(self._pending, 0, frames), at)
        self._to_pass = at - size
        return frames

    def _make_room(self) -> None:
        held = self._pending[: self._filled]
        self._pending = memoryview(bytearray(self._wanted))
        self._pending[: len(held)] = held

    def _release(self, used: int, in_the_chunk: int) -> int:
        """Let go of `used` pending bytes. Returns how far to step back in the chunk, to read the rest there."""
        left = self._filled - used
        if left <= in_the_chunk:
            self._filled = 0
            return left
        if used:
            self._pending[:left] = self._pending[used : self._filled]
        self._filled = left
        return 0

    def _flush(self) -> list[Frame]:
        frames = self._take_the_rest(self._pending[: self._filled])
        self._restart()
        return frames

    def _diagnose(self) -> str:
        return misfit.explain(self._bytes_fed, self._unpacker.layout, self._unpacker.others)
