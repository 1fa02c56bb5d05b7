"""`thermdec.export`: frames to files that other programs read."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DeviceError, FormatError, check_number, one_of
from ..formats.registry import USUAL_FPS
from ..frame import Frame
from ..imaging.calibration import Calibration
from ..imaging.gain import Agc
from ..imaging.render import Renderer
from ..imaging.temperature import Unmeasurable, celsius
from ..safe_files import refuse_existing, writing
from . import telemetry_text
from .video_writers import MkvWriter, Mp4Writer
from .writers import CsvWriter, LinesWriter, NpyWriter, PngFolderWriter, PngWriter, TiffWriter, Writer

_log = logging.getLogger(__name__)

_Path = str | os.PathLike[str]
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


def writer_for(path: _Path, plane: str | None) -> tuple[type[Writer], str | None]:
    """The writer that a path's ending asks for, and the plane that it will get."""
    suffix = "" if os.fspath(path).endswith(("/", os.sep)) else Path(path).suffix.lower()
    if suffix and suffix not in _WRITERS and not Path(path).is_dir():
        raise FormatError(
            f"Cannot write a {suffix} file. End the name in {', '.join(_WRITERS)}, or / for a folder of PNGs."
        )
    kind = _WRITERS.get(suffix, PngFolderWriter)
    if plane is not None and plane not in kind.planes:
        raise FormatError(one_of(f"The plane of {suffix or 'PNG'} output", plane, kind.planes))
    return kind, plane or kind.default_plane


class _Output:
    """One writer, and the rule for its name: only a whole export gets the name that was asked for."""

    def __init__(self, path: _Path, kind: type[Writer], overwrite: bool) -> None:
        self.path, self.count, self._kind = Path(path), 0, kind
        self._shape: tuple[int, ...] | None = None
        if kind is not PngFolderWriter:
            refuse_existing(self.path, overwrite)
        elif self.path.is_file():
            raise DeviceError(f"{path} is a file, so it cannot be a folder of pictures. Choose another name.")
        elif PngFolderWriter.frames_in(self.path) and not overwrite:
            raise DeviceError(
                f"{path} already holds frames. Choose another folder, or pass overwrite=True (--overwrite)."
            )

    @contextmanager
    def opened(self) -> Iterator["_Output"]:
        in_place = self._kind is PngFolderWriter
        with writing(self.path):
            self._writer = writer = self._kind(
                self.path if in_place else self.path.with_name(f".{self.path.name}.{os.getpid()}.part")
            )
        name = None
        try:
            yield self
            name = self.path
        finally:
            with writing(self.path):
                try:
                    writer.finish()
                    if self.count and not in_place:
                        writer.path.replace(name or self._partial_name())
                finally:
                    if not in_place:
                        writer.path.unlink(missing_ok=True)

    def _partial_name(self) -> Path:
        names = (self.path.with_stem(f"{self.path.stem}.partial{number or ''}") for number in range(1 << 30))
        name = next(name for name in names if not name.exists())
        _log.warning("The export did not finish. Its first %d frames are in %s.", self.count, name)
        return name

    def add(self, item: Any, seconds: float) -> None:
        shape = getattr(item, "shape", ())
        self._shape = self._shape or shape
        if self._kind.one_shape and shape != self._shape:
            raise FormatError(
                f"Frame {self.count} has shape {shape}, but {self.path} holds one shape, {self._shape}. "
                "To keep them all, write to a folder or a .tiff file."
            )
        with writing(self.path):
            self._writer.add(item, seconds)
        self.count += 1


class _Images:
    """One plane of each frame. A frame that gives no degrees, such as one of the closed shutter, is all NaN."""

    def __init__(self, plane: str | None, calibration: Calibration | None, renderer: Renderer) -> None:
        self._plane, self._calibration, self._renderer = plane, calibration, renderer
        self.refusal: Unmeasurable | None = None
        self.refused = 0

    def __call__(self, frame: Frame) -> NDArray[Any]:
        if self._plane == "rgb":
            return self._renderer(frame)
        if self._plane == "celsius":
            try:
                return celsius(frame, self._calibration)
            except Unmeasurable as refusal:
                self.refusal, self.refused = self.refusal or refusal, self.refused + 1
                return np.full(frame.shape, np.nan, np.float32)
        planes = frame.planes
        name = self._plane or ("raw" if "raw" in planes else "y")
        if name not in planes:
            raise FormatError(f"This format has no {name} plane. Choose from {', '.join(planes)} or rgb.")
        return planes[name]


def export(
    frames: Frame | Iterable[Frame],
    path: _Path | None = None,
    *,
    plane: str | None = None,
    telemetry: _Path | None = None,
    calibration: Calibration | None = None,
    fps: float | None = None,
    overwrite: bool = False,
    palette: str = "white-hot",
    agc: Agc = "plateau",
    bar: bool = False,
    spots: bool = False,
) -> int:
    """Write one plane of each frame to `path`, and their telemetry to a .csv or .jsonl file. Returns how many.

    The ending picks the type: .npy, .png (the first frame), .tiff, .csv, .mp4, .mkv, or none for a folder of PNGs.
    `plane` is "raw", "y", "cb", "cr", "celsius" or "rgb". Video is timed by the frames' timestamps, else by the
    reader's `fps`, else by this `fps`.
    """
    if fps is not None:
        check_number("fps", fps, 0.001, 1000)
    kind, plane = writer_for(path, plane) if path is not None else (None, None)
    smoothing = 0.9 if kind is Mp4Writer else 0
    renderer = Renderer(palette=palette, agc=agc, smoothing=smoothing, bar=bar, spots=spots, calibration=calibration)
    images, count = _Images(plane, calibration, renderer), 0
    if telemetry is not None and (Path(telemetry).suffix not in _TELEMETRY or Path(telemetry) == Path(path or "")):
        raise FormatError(f"Cannot write telemetry to {telemetry}. Give it a .csv or .jsonl file of its own.")

    with ExitStack() as stack:
        pictures = stack.enter_context(_Output(path, kind, overwrite).opened()) if kind and path else None
        text = stack.enter_context(_Output(telemetry, LinesWriter, overwrite).opened()) if telemetry else None
        for count, (frame, seconds) in enumerate(_timed(frames, fps), 1):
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


def _timed(frames: Frame | Iterable[Frame], fps: float | None) -> Iterator[tuple[Frame, float]]:
    """Each frame with its seconds since the first."""
    first_ns = None
    for number, frame in enumerate([frames] if isinstance(frames, Frame) else frames):
        if not isinstance(frame, Frame):
            raise FormatError(f"An export takes frames, not {type(frame).__name__}. Get them from thermdec.open.")
        if frame.timestamp_ns is None:
            yield frame, number / (getattr(frames, "fps", None) or fps or USUAL_FPS)
        else:
            first_ns = frame.timestamp_ns if first_ns is None else first_ns
            yield frame, (frame.timestamp_ns - first_ns) / 1e9
