"""Video files, through PyAV."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..errors import DeviceError, FormatError, missing_extra
from ..formats.registry import USUAL_FPS
from .writers import Writer

_TICK = Fraction(1, 1000)  # Matroska's own


class _VideoWriter(Writer):
    _CONTAINER: ClassVar[str]
    _CODECS: ClassVar[tuple[str, ...]]  # the first that this PyAV has

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            import av
        except ImportError:
            raise DeviceError(f"Cannot write video. {missing_extra('PyAV', 'video')}") from None
        self._av: Any = av
        self._container = self._stream = None
        self._held: list[tuple[NDArray[Any], float]] = []  # the first frames, until their spacing shows the rate
        self._last_tick = -1
        path.touch()

    def add(self, image: NDArray[Any], seconds: float) -> None:
        self._pixel_formats(image)
        self._held.append((image.copy(), seconds))
        if self._stream or len(self._held) > 8:
            with self._watched():
                self._encode_held()

    def finish(self) -> None:
        with self._watched():
            try:
                if self._held:
                    self._encode_held()
                if self._container and self._stream:
                    self._container.mux(self._stream.encode(None))
            finally:
                if self._container:
                    self._container.close()

    def _encode_held(self) -> None:
        held, self._held = self._held, []
        container, stream = (self._container, self._stream) if self._stream else self._open(held)
        for image, seconds in held:
            frame = self._av.VideoFrame.from_ndarray(self._fitted(image), self._pixel_formats(image)[0])
            frame.time_base = _TICK
            frame.pts = self._last_tick = max(round(seconds / _TICK), self._last_tick + 1)
            container.mux(stream.encode(frame))

    def _open(self, held: list[tuple[NDArray[Any], float]]) -> tuple[Any, Any]:
        period = float(np.median(np.diff([seconds for _, seconds in held]))) if len(held) > 1 else 0
        rate = Fraction(1 / period if 0.001 <= period <= 1000 else USUAL_FPS).limit_denominator(1001)
        codec = next(name for name in self._CODECS if name in self._av.codecs_available or name == self._CODECS[-1])
        container: Any = self._av.open(str(self.path), "w", self._CONTAINER)
        self._container, stream = container, container.add_stream(codec, rate)
        encoder = stream.codec_context
        encoder.height, encoder.width = self._fitted(held[0][0]).shape[:2]
        encoder.pix_fmt, encoder.time_base = self._pixel_formats(held[0][0])[1], _TICK
        if codec == "mpeg4":
            encoder.bit_rate = 8_000_000
        self._stream = stream
        return container, stream

    def _fitted(self, image: NDArray[Any]) -> NDArray[Any]:
        return image

    def _pixel_formats(self, image: NDArray[Any]) -> tuple[str, str]:
        """Of the array, and in the file."""
        raise NotImplementedError

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except self._av.FFmpegError as error:
            raise OSError(error.errno, error.strerror) from error


class Mp4Writer(_VideoWriter):
    """For looking at."""

    default_plane, planes = "rgb", ("rgb", "y")
    _CONTAINER, _CODECS = "mp4", ("libx264", "libopenh264", "mpeg4")

    def _fitted(self, image: NDArray[Any]) -> NDArray[Any]:
        """4:2:0 needs even sizes, and NTSC has 487 rows."""
        return np.pad(image, [(0, size % 2 if axis < 2 else 0) for axis, size in enumerate(image.shape)], "edge")

    def _pixel_formats(self, image: NDArray[Any]) -> tuple[str, str]:
        return "rgb24" if image.ndim == 3 else "gray", "yuv420p"


class MkvWriter(_VideoWriter):
    """FFV1, without loss."""

    planes = ("raw", "y", "cb", "cr", "rgb")
    _CONTAINER, _CODECS = "matroska", ("ffv1",)

    def _pixel_formats(self, image: NDArray[Any]) -> tuple[str, str]:
        if image.dtype == np.int16:
            raise FormatError("FFV1 cannot hold signed samples. Write .tiff or .npy.")
        if image.ndim == 3:
            return "rgb24", "bgr0"
        return ("gray16le", "gray16le") if image.dtype == np.uint16 else ("gray", "gray")
