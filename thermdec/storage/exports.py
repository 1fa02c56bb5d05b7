"""`thermdec.export`: frames to files that other programs read."""

import logging
import os
import re
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from ..errors import FormatError, check_number, one_of, printable
from ..frame import Frame
from ..imaging.calibration import Calibration
from ..imaging.gain import Agc
from ..imaging.render import Renderer
from ..safe_files import (
    AnyPath,
    kind_of,
    refuse_address,
)
from . import telemetry_text
from .images import Images
from .outputs import FileOutput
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


def _check_telemetry_name(telemetry: AnyPath, path: AnyPath | None) -> None:
    refuse_address(telemetry)
    # It may be neither the output, by any route, nor the output's partial file.
    whole_name = re.sub(r"\.partial\d*(?=\.\w+$)", "", os.path.realpath(telemetry))
    is_taken = path and os.path.realpath(path) in (os.path.realpath(telemetry), whole_name)
    if is_taken or Path(telemetry).suffix not in _TELEMETRY:
        raise FormatError(
            f"Cannot write telemetry to {printable(telemetry)}. Give it a .csv or .jsonl file of its own."
        )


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
    images = Images(plane, calibration, renderer)
    if telemetry is not None:
        _check_telemetry_name(telemetry, path)
    pictures = FileOutput(path, kind, overwrite) if kind and path else None
    text = FileOutput(telemetry, LinesWriter, overwrite) if telemetry else None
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
