"""Images to each kind of file. A writer streams, and `finish` makes what it has written so far a valid file."""

import io
import struct
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError
from ..safe_files import write_file


class Writer(ABC):
    default_plane: ClassVar[str | None] = None  # None: raw, or y if there is none
    planes: ClassVar[tuple[str, ...]] = ("raw", "y", "cb", "cr", "celsius", "rgb")
    one_shape: ClassVar[bool] = True

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def add(self, image: NDArray[Any], seconds: float) -> None: ...

    @abstractmethod
    def finish(self) -> None: ...


class _Appender(Writer):
    """An image that did not fit on the disk is cut off again."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file, self._size = path.open("wb", buffering=0), 0

    def _append(self, *parts: Any) -> None:
        for part in parts:
            rest = memoryview(part).cast("B")
            while rest:
                rest = rest[self._file.write(rest) :]
        self._size = self._file.tell()

    def _patches(self) -> dict[int, bytes]:
        """Bytes that are known only at the end, by offset."""
        return {}

    def finish(self) -> None:
        with self._file as file:
            file.truncate(self._size)
            for at, data in self._patches().items():
                file.seek(at)
                file.write(data)


class NpyWriter(_Appender):
    _HEADER_SIZE = 128
    _count = 0

    def add(self, image: NDArray[Any], seconds: float) -> None:
        self._append(bytes(0 if self._count else self._HEADER_SIZE), np.ascontiguousarray(image))
        self._count += 1
        self._header = {"descr": image.dtype.str, "fortran_order": False, "shape": (self._count, *image.shape)}

    def _patches(self) -> dict[int, bytes]:
        room = self._HEADER_SIZE - 10
        text = repr(self._header).ljust(room - 1) + "\n" if self._count else ""
        return {0: b"\x93NUMPY\x01\x00" + struct.pack("<H", room) + text.encode()}


class CsvWriter(_Appender):
    """A row of text for each row of pixels, and an empty line between frames."""

    default_plane, planes, one_shape = "celsius", ("celsius", "raw", "y", "cb", "cr"), False

    def add(self, image: NDArray[Any], seconds: float) -> None:
        row = ",".join(["%.2f" if image.dtype.kind == "f" else "%d"] * image.shape[1]) + "\n"
        self._append(b"\n" * bool(self._size), "".join(row % tuple(values) for values in image.tolist()).encode())


class TiffWriter(_Appender):
    """A page for each frame. Pillow's writer reads every earlier page again to add one."""

    one_shape = False
    _SAMPLE_FORMATS: ClassVar[dict[str, int]] = {"u": 1, "i": 2, "f": 3}
    _SHORT, _LONG = 3, 4

    def add(self, image: NDArray[Any], seconds: float) -> None:
        pixels = np.ascontiguousarray(image, image.dtype.newbyteorder("<"))
        start, channels = self._size or 8, 3 if image.ndim == 3 else 1
        bits_at = start + 2 + 12 * 10 + 4  # a page: its ten tags, the link to the next, RGB's depths, its pixels
        end = bits_at + 6 + pixels.nbytes + pixels.nbytes % 2
        if end >= 1 << 32:
            raise FormatError("A TIFF file holds 4 GB at most. Write .npy or .mkv, or a range of frames.")
        tags = [
            (256, self._LONG, 1, image.shape[1]),
            (257, self._LONG, 1, image.shape[0]),
            (258, self._SHORT, channels, bits_at if channels == 3 else 8 * image.itemsize),
            (259, self._SHORT, 1, 1),  # no compression
            (262, self._SHORT, 1, 2 if channels == 3 else 1),  # RGB, or grey with black at zero
            (273, self._LONG, 1, bits_at + 6),
            (277, self._SHORT, 1, channels),
            (278, self._LONG, 1, image.shape[0]),
            (279, self._LONG, 1, pixels.nbytes),
            (339, self._SHORT, 1, self._SAMPLE_FORMATS[image.dtype.kind]),
        ]
        page = struct.pack("<H" + "HHII" * 10 + "I3H", 10, *(n for tag in tags for n in tag), end, 8, 8, 8)
        self._append(b"" if self._size else b"II*\0\x08\0\0\0", page, pixels, bytes(pixels.nbytes % 2))
        self._last_link = bits_at - 4

    def _patches(self) -> dict[int, bytes]:
        return {self._last_link: bytes(4)} if self._size else {}


class LinesWriter(_Appender):
    """For telemetry, which is text."""

    def add(self, image: Any, seconds: float) -> None:
        self._append(image.encode())


def write_png(path: Path, image: NDArray[Any]) -> None:
    """8-bit grey or RGB, or 16-bit grey."""
    from PIL import Image

    if image.dtype == np.int16:
        raise FormatError("PNG cannot hold signed samples. Write .tiff or .npy, or the rgb plane.")
    encoded = io.BytesIO()
    Image.fromarray(image).save(encoded, "PNG", compress_level=1)
    write_file(path, encoded.getvalue(), overwrite=True)


class PngWriter(Writer):
    """Takes one frame."""

    default_plane, planes = "rgb", ("rgb", "raw", "y", "cb", "cr")

    def add(self, image: NDArray[Any], seconds: float) -> None:
        write_png(self.path, image)

    def finish(self) -> None:
        """It is whole already."""


class PngFolderWriter(PngWriter):
    """Each picture is whole by itself, so they go straight into the folder."""

    one_shape = False
    _count = 0

    @staticmethod
    def frames_in(folder: Path) -> dict[int, Path]:
        paths = folder.glob("frame-??????*.png")
        return {int(number): path for path in paths if (number := path.stem.removeprefix("frame-")).isdecimal()}

    def add(self, image: NDArray[Any], seconds: float) -> None:
        if not self._count:
            self.path.mkdir(parents=True, exist_ok=True)
        write_png(self.path / f"frame-{self._count:06d}.png", image)
        self._count += 1

    def finish(self) -> None:
        for number, path in self.frames_in(self.path).items():
            if 0 < self._count <= number:  # from an earlier run, and it would pass for a frame of this one
                path.unlink(missing_ok=True)
