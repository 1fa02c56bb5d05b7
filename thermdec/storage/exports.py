"""Frames to files that other programs read. Each is written under a temporary name, and renamed when it is valid."""

import os
import re
import struct
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..errors import DeviceError, FormatError
from ..frame import Frame
from ..imaging.render import render
from .files import refuse_existing, replacing, temporary_name, writing

PLANES = ("raw", "y", "cb", "cr", "rgb")


def plane_of(frame: Frame, plane: str | None) -> NDArray[Any]:
    """One of PLANES; for None, `raw`, or `y` if there is none."""
    if plane == "rgb":
        return render(frame)
    planes = frame.planes
    name = plane or ("raw" if "raw" in planes else "y")
    if name not in planes:
        raise FormatError(f"This format has no {name} plane. Choose from {', '.join(planes)} or rgb.")
    return planes[name]


def write_png(path: Path, image: NDArray[Any]) -> None:
    """8-bit grey or RGB, or 16-bit grey."""
    from PIL import Image

    if image.dtype == np.int16:
        raise FormatError("PNG cannot hold signed samples. Write a .npy file, or the rgb plane.")
    with replacing(path) as temporary:
        Image.fromarray(image).save(temporary, "PNG", compress_level=1)


class Export(ABC):
    """Takes frames one by one. However it is left, the frames written so far are kept."""

    def __init__(self, path: Path, plane: str | None) -> None:
        self.path, self.plane, self.count = path, plane, 0

    def write(self, frame: Frame) -> None:
        self._write(plane_of(frame, self.plane))
        self.count += 1

    def __enter__(self) -> "Export":
        return self

    def __exit__(self, *_: object) -> None:
        with writing(self.path):
            self._finish()

    @abstractmethod
    def _write(self, image: NDArray[Any]) -> None: ...

    @abstractmethod
    def _finish(self) -> None: ...


class NpyExport(Export):
    """One array of all frames, streamed: the header is rewritten once their number is known."""

    _HEADER_SIZE = 128

    def __init__(self, path: Path, plane: str | None, overwrite: bool) -> None:
        super().__init__(path, plane)
        refuse_existing(path, overwrite)
        with writing(path):
            self._file: BinaryIO = temporary_name(path).open("wb", buffering=0)
        self._first: NDArray[Any] | None = None

    def _write(self, image: NDArray[Any]) -> None:
        if self._first is None:
            self._first = image
            self._file.seek(self._HEADER_SIZE)
        if image.shape != self._first.shape:
            raise FormatError(
                f"Frame {self.count} has shape {image.shape}, but one array holds one shape, {self._first.shape}. "
                f"{self.path} has the frames before it. To keep them all, write to a folder."
            )
        with writing(self.path):
            rest = image.data.cast("B")
            while rest:
                rest = rest[self._file.write(rest) :]

    def _finish(self) -> None:
        temporary = temporary_name(self.path)
        with self._file as file:
            if self._first is None or not self.count:
                temporary.unlink()
                return
            file.truncate(self._HEADER_SIZE + self.count * self._first.nbytes)
            shape = (self.count, *self._first.shape)
            header = repr({"descr": self._first.dtype.str, "fortran_order": False, "shape": shape})
            room = self._HEADER_SIZE - 10
            file.seek(0)
            file.write(b"\x93NUMPY\x01\x00" + struct.pack("<H", room) + header.ljust(room - 1).encode() + b"\n")
        temporary.replace(self.path)


class PngFolderExport(Export):
    _NAME = re.compile(r"frame-(\d{6,})\.png")

    def __init__(self, path: Path, plane: str | None, overwrite: bool) -> None:
        super().__init__(path, plane or "rgb")
        if path.exists() and not path.is_dir():
            raise DeviceError(f"{path} is a file, so it cannot be a folder of pictures. Choose another name.")
        with writing(path):
            names = (self._NAME.fullmatch(entry.name) for entry in (path.iterdir() if path.exists() else ()))
            self._earlier = {int(name[1]): path / name[0] for name in names if name}
        if self._earlier and not overwrite:
            raise DeviceError(f"{path} already holds frames. Choose another folder, or add --overwrite.")

    def _write(self, image: NDArray[Any]) -> None:
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        write_png(self.path / f"frame-{self.count:06d}.png", image)

    def _finish(self) -> None:
        for number, path in self._earlier.items():
            if 0 < self.count <= number:  # it would pass for a frame of this capture
                path.unlink(missing_ok=True)


def export(path: str | os.PathLike[str], plane: str | None = None, *, overwrite: bool = False) -> Export:
    """The export that a path's ending asks for."""
    target = Path(path)
    is_folder = os.fspath(path).endswith(("/", os.sep)) or not target.suffix
    if target.suffix.lower() == ".npy" and not is_folder:
        return NpyExport(target, plane, overwrite)
    if is_folder or target.is_dir():
        return PngFolderExport(target, plane, overwrite)
    raise FormatError(f"Cannot write a {target.suffix} file. End the name in .npy, or in / for a folder of PNGs.")
