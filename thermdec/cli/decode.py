"""`thermdec decode`."""

import logging
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click

from ..capture.reader import Reader
from ..errors import FormatError
from ..frame import Frame, Telemetry
from ..imaging.calibration import Calibration
from ..imaging.gain import MODES, Agc, checked
from ..imaging.palettes import PALETTES
from ..imaging.temperature import is_estimate
from ..storage.exports import export, writer_for
from ..storage.telemetry_text import plain_readings
from ..storage.writers import PngFolderWriter, PngWriter, TiffWriter, Writer
from .output import json_option, print_json, print_table, warn, with_progress
from .source_flags import open_source, source_flags


def _agc(_: click.Context, __: click.Parameter, text: str) -> Agc:
    try:
        return checked(text if text in MODES else tuple(map(float, text.split(","))))
    except ValueError:
        raise click.BadParameter(f"choose from {', '.join(MODES)}, or give raw values as LOW,HIGH") from None


calibration_option = click.option(
    "--calibration",
    callback=lambda _, __, path: path and Calibration.load(path),
    help="A calibration file, for degrees.",
)


class _Watched:
    """Passes frames on, and notes what they were."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self.last = reader, Frame()
        self.sizes: dict[tuple[int, ...], None] = {}
        self.telemetry: Telemetry | None = None

    @property
    def fps(self) -> float | None:
        return self._reader.fps

    def __iter__(self) -> Iterator[Frame]:
        for frame in with_progress(self._reader):
            self.last, self.sizes[frame.shape], self.telemetry = frame, None, frame.telemetry or self.telemetry
            yield frame


@click.command()
@click.argument("sources", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "-o", "--output", metavar="OUTPUT", help="A .npy, .png, .tiff, .csv, .mp4 or .mkv file, or a folder of PNGs."
)
@click.option(
    "--plane",
    type=click.Choice(Writer.planes),
    help="What to write. A TWIN612R's celsius is an estimate. "
    "[default: rgb for PNG and MP4, celsius for CSV, else raw or y]",
)
@click.option("--telemetry", "telemetry_file", metavar="FILE", help="Write the telemetry to a .csv or .jsonl file.")
@calibration_option
@click.option(
    "--palette", type=click.Choice(list(PALETTES)), default="white-hot", metavar="NAME", help=", ".join(PALETTES)
)
@click.option("--agc", default="plateau", callback=_agc, help=f"{', '.join(MODES)}, or raw values as LOW,HIGH.")
@click.option("--bar", is_flag=True, help="Draw a colour bar.")
@click.option("--spots", is_flag=True, help="Mark the hot and cold spots.")
@click.option("--fps", type=float, help="The rate of video whose frames and format have none. [default: 25]")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@json_option
@source_flags
def decode(
    sources: tuple[str, ...], output: str | None, telemetry_file: str | None, as_json: bool, **flags: Any
) -> None:
    """Decode a capture, a folder or list of them, a recording, a device, or - for standard input; print a summary."""
    own = ("plane", "calibration", "palette", "agc", "bar", "spots", "fps", "overwrite")
    options = {name: flags.pop(name) for name in own}
    try:
        kind, plane = writer_for(output, options["plane"]) if output else (None, None)
    except FormatError as error:
        raise click.UsageError(str(error)) from error
    for path in filter(None, (output, telemetry_file)):
        if Path(path).exists() and any(Path(source).exists() and Path(path).samefile(source) for source in sources):
            raise click.UsageError(f"{path} is the input. Choose another name.")

    with open_source(sources[0] if len(sources) == 1 else sources, flags) as reader:
        # A file soon ends, with an error that says what the decoder would log.
        if reader.progress[1] is not None:
            log = logging.getLogger("thermdec.formats")
            click.get_current_context().call_on_close(partial(log.setLevel, log.level))
            log.setLevel(logging.ERROR)
        seen = _Watched(reader)
        export(seen, output, telemetry=telemetry_file, **options)
        if kind is PngWriter and next(reader, None):
            warn(f"{output} holds the first frame only. Choose another with --start, or write to a folder.")

    if kind in (PngWriter, PngFolderWriter, TiffWriter) and plane in ("raw", None) and seen.last.raw is not None:
        warn("16-bit pictures look black in most viewers. For pictures to look at, use --plane rgb.")
    if output and reader.stats.bad_rows:
        warn(f"{reader.stats.bad_rows:,} rows arrived damaged, and were filled in from the frame before or nearby.")
    summary = {
        "input": " ".join(sources),
        "format": reader.format,
        **asdict(reader.stats),
        **({"frames": 1} if kind is PngWriter else {}),
        "sizes": [{"width": width, "height": height} for height, width in seen.sizes],
        "planes": list(seen.last.planes),
        "telemetry": plain_readings(seen.telemetry) if seen.telemetry else None,
        "output": output,
    }
    if plane == "celsius" and is_estimate(seen.last, options["calibration"]):
        summary["degrees"] = "an estimate"
    if as_json:
        print_json(summary)
    else:
        print_table(_as_rows(summary), text_columns=2)


def _as_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = summary | {
        "sizes": ", ".join("{width} x {height}".format(**size) for size in summary["sizes"]),
        "planes": ", ".join(summary["planes"]),
        "telemetry": None,
    }
    for name, value in (summary["telemetry"] or {}).items():
        if isinstance(value, dict):
            value = ("at {x}, {y}" if value["celsius"] is None else "{celsius} C at {x}, {y}").format(**value)
        rows[f"last {name}"] = value
    return [(name.replace("_", " "), str(value)) for name, value in rows.items() if value is not None]
