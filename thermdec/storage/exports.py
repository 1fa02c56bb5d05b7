"""`thermdec.export`: frames to files that other programs read."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DeviceError, FormatError, check_number, one_of, printable
from ..frame import Frame
from ..imaging.calibration import Calibration
from ..imaging.gain import Agc
from ..imaging.render import Renderer
from ..imaging.temperature import Unmeasurable, celsius
from ..safe_files import (
    AnyPath,
    is_stream,
    kind_of,
    link_target,
    move_into_place,
    refuse_address,
    refuse_existing,
    writing,
)
from . import telemetry_text
from .timeline import timed
from .video_writers import MkvWriter, Mp4Writer
from .writers import CsvWriter, LinesWriter, NpyWriter, PngFolderWriter, PngWriter, TiffWriter, Writer

_log = logging.getLogger(__name__)

_WRITERS: dict[str, type[Writer]] = {
    ".npy": NpyWriter,
    ".png": PngWriter,
    ".tif": TiffWriter,
    ".tiff": TiffWriter,
    ".csv": CsvWriter,
    ".mp4": Mp4Writer,
    ".mkv": MkvWriter,
}
_TELEMETRY = {".csv": (telemetry_text.CSV_HEADER, telemetry_text.as_csv), ".jsonl": ("", telemetry_text.as_json)}
_MOST_REFUSED_AT_START = 200  # longer than a shutter correction, so such a stream has no way to degrees


def writer_for(path: AnyPath, plane: str | None) -> tuple[type[Writer], str | None]:
    """The writer that a path's ending asks for, and the plane that it will get."""
    refuse_address(path)
    suffix = "" if os.fspath(path).endswith(("/", os.sep)) else Path(path).suffix.lower()
    if suffix and suffix not in _WRITERS and kind_of(path) != "a folder":
        cure = f"End the name in {', '.join(_WRITERS)}, or / for a folder of PNGs."
        raise FormatError(f"Cannot write a {printable(suffix)} file. {cure}")
    kind = _WRITERS.get(suffix, PngFolderWriter)
    if plane is not None and plane not in kind.planes:
        raise FormatError(one_of(f"The plane of {suffix or 'PNG'} output", plane, kind.planes))
    return kind, plane or kind.default_plane


class _Output:
    """One writer, and the rule for its name: it is NAME.partial.ENDING until the export is whole."""

    def __init__(self, path: AnyPath, kind: type[Writer], overwrite: bool) -> None:
        self.path = Path(path)
        if kind is PngFolderWriter:
            _check_folder(self.path, overwrite)
        else:
            refuse_existing(self.path, overwrite, can_stream=kind.can_stream)
        self.count = 0
        self._kind = kind
        self._overwrite = overwrite
        self._form: tuple[tuple[int, ...], np.dtype[Any]] | None = None  # of the first image

    @contextmanager
    def opened(self) -> Iterator[None]:
        in_place = issubclass(self._kind, PngWriter) or is_stream(self.path)
        with nullcontext(self.path) if in_place else self._partial_file() as path:
            with writing(self.path):
                self._writer = self._kind(path)
            try:
                yield
            finally:
                with writing(self.path):
                    self._writer.finish()

    @contextmanager
    def _partial_file(self) -> Iterator[Path]:
        with writing(self.path):
            partial = _new_partial_file(self.path)
        try:
            yield partial
            if self.count:
                with writing(self.path):
                    move_into_place(partial, self.path, self._overwrite)
        except BaseException:
            if self.count:
                _log.warning("The export did not finish. What it has is in %s.", printable(partial))
            raise
        finally:
            if not self.count:
                partial.unlink(missing_ok=True)

    def add(self, item: Any, seconds: float) -> None:
        if self._kind.is_uniform:
            self._check_form(item)
        with writing(self.path):
            self._writer.add(item, seconds)
        self.count += 1

    def _check_form(self, image: NDArray[Any]) -> None:
        shape, dtype = self._form = self._form or (image.shape, image.dtype)
        if image.shape != shape:
            problem = f"shape {image.shape}, but {printable(self.path)} holds one shape, {shape}"
        elif image.dtype != dtype:
            problem = f"samples of type {image.dtype}, but {printable(self.path)} holds one type, {dtype}"
        else:
            return
        raise FormatError(f"Frame {self.count} has {problem}. To keep them all, write to a folder or a .tiff file.")


def _check_folder(path: Path, overwrite: bool) -> None:
    kind = kind_of(path)
    if kind not in (None, "a folder"):
        raise DeviceError(
            f"{printable(path)} is {kind}, so it cannot be a folder of pictures. "
            "Choose another name, or one whose ending says what to write."
        )
    with writing(path):
        earlier = PngFolderWriter.frames_in(path)
    for frame in earlier.values():
        refuse_existing(frame, overwrite=True)
    if earlier and not overwrite:
        raise DeviceError(
            f"{printable(path)} already holds frames. Choose another folder, or pass overwrite=True (--overwrite)."
        )


def _new_partial_file(path: Path) -> Path:
    """One that is there already holds an earlier export, or one that is still running, so this takes a number."""
    target = link_target(path)
    number = 0
    while True:
        partial = target.with_name(f"{target.stem}.partial{number or ''}{path.suffix}")
        with suppress(FileExistsError):
            partial.touch(exist_ok=False)
            break
        number += 1
    if number:
        _log.warning("Another partial export is there, so this one grows in %s.", printable(partial))
    return partial


def _check_telemetry_name(telemetry: AnyPath, path: AnyPath | None) -> None:
    refuse_address(telemetry)
    # It may be neither the output, by any route, nor the output's partial file.
    whole_name = re.sub(r"\.partial\d*(?=\.\w+$)", "", os.path.realpath(telemetry))
    is_taken = path and os.path.realpath(path) in (os.path.realpath(telemetry), whole_name)
    if is_taken or Path(telemetry).suffix not in _TELEMETRY:
        raise FormatError(
            f"Cannot write telemetry to {printable(telemetry)}. Give it a .csv or .jsonl file of its own."
        )


class _Images:
    """One plane of each frame. A frame that gives no degrees, such as one of the closed shutter, is all NaN."""

    def __init__(self, plane: str | None, calibration: Calibration | None, renderer: Renderer) -> None:
        self._plane = plane
        self._calibration = calibration
        self._renderer = renderer
        self.refusal: Unmeasurable | None = None
        self.refused = 0

    def __call__(self, frame: Frame) -> NDArray[Any]:
        if self._plane == "rgb":
            return self._renderer(frame)
        if self._plane == "celsius":
            if frame.raw is None:
                raise FormatError(
                    "This frame has only a picture, which gives no degrees. Choose plane='y' (--plane y), "
                    "or set the module to an output with raw or Y16 data."
                )
            try:
                return celsius(frame, self._calibration)
            except Unmeasurable as refusal:
                self.refusal = self.refusal or refusal
                self.refused += 1
                return np.full(frame.shape, np.nan, np.float32)
        planes = frame.planes
        name = self._plane or ("raw" if "raw" in planes else "y")
        if name not in planes:
            raise FormatError(f"This format has no {name} plane. Choose from {', '.join(planes)} or rgb.")
        return planes[name].astype(planes[name].dtype.newbyteorder("="), copy=False)


def export(
    frames: Frame | Iterable[Frame],
    path: AnyPath | None = None,
    *,
    plane: str | None = None,
    telemetry: AnyPath | None = None,
    calibration: Calibration | None = None,
    fps: float | None = None,
    overwrite: bool = False,
    palette: str = "white-hot",
    agc: Agc = "plateau",
    bar: bool = False,
    spots: bool = False,
) -> int:
    """Write one plane of each frame to a file, and their telemetry to another.

    A file grows as NAME.partial.ENDING, where it can be read, and gets its name when the export is whole.

    Args:
        frames: One frame, a reader, or any other iterable of frames.
        path: Its ending picks the type: .npy, .png (the first frame), .tiff, .csv, .mp4, .mkv, or none for a folder
            of PNGs. With None, only the telemetry is written.
        plane: "raw", "y", "cb", "cr", "celsius" or "rgb". By default rgb for PNG and MP4, celsius for CSV, and else
            raw, or y if there is none.
        telemetry: A .csv or .jsonl file, which gets a line a frame.
        calibration: For degrees, as in `celsius`.
        fps: The rate of video, if the frames have no timestamps and their reader has no `fps`. By default 25.
        overwrite: Replace regular files that exist, unless they are being read.
        palette: For rgb, as in `render`.
        agc: For rgb, as in `render`.
        bar: Draw a colour bar on rgb.
        spots: Mark the hot and cold spots on rgb.

    Returns:
        The number of frames that were written.

    Raises:
        FormatError: The ending, the plane, the palette or the gain is unknown or does not fit the frames; no frame
            gives the degrees that were asked for; or the shape or type changes in a file that holds only one.
        SettingError: `fps` is out of range.
        DeviceError: A file may not be replaced, the disk fails, or the extra `video` is missing.
    """
    if fps is not None:
        check_number("fps", fps, 0.001, 1000)
    kind, plane = writer_for(path, plane) if path else (None, None)
    smoothing = 0.9 if kind is Mp4Writer else 0
    renderer = Renderer(palette=palette, agc=agc, smoothing=smoothing, bar=bar, spots=spots, calibration=calibration)
    images = _Images(plane, calibration, renderer)
    if telemetry is not None:
        _check_telemetry_name(telemetry, path)
    pictures = _Output(path, kind, overwrite) if kind and path else None
    text = _Output(telemetry, LinesWriter, overwrite) if telemetry else None
    count = 0

    with ExitStack() as stack:
        for output in filter(None, (pictures, text)):
            stack.enter_context(output.opened())
        for count, (frame, seconds) in enumerate(timed([frames] if isinstance(frames, Frame) else frames, fps), 1):
            if pictures:
                image = images(frame)
                if images.refusal and images.refused == count == _MOST_REFUSED_AT_START:
                    break
                pictures.add(image, seconds)
            if text:
                header, line = _TELEMETRY[text.path.suffix]
                text.add(header * (count == 1) + line(frame), seconds)
            if kind is PngWriter:
                break
        if pictures and images.refusal and images.refused == count:
            pictures.count = 0  # nothing but NaN is not worth keeping
            raise images.refusal
    if images.refusal:
        _log.warning("%d of %d frames gave no degrees, and are NaN. %s", images.refused, count, images.refusal)
    return count
