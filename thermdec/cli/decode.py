"""`thermdec decode`."""

import logging
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import click

from ..capture.reader import Reader
from ..errors import FormatError
from ..frame import Frame, Spot, Telemetry
from ..storage.exports import PLANES, Export, PngFolderExport, export
from .output import json_option, print_json, print_table, warn, with_progress
from .source_flags import open_source, source_flags


@click.command()
@click.argument("source", metavar="INPUT")
@click.option("-o", "--output", metavar="OUTPUT", help="A .npy file for all frames, or a folder for one PNG a frame.")
@click.option("--plane", type=click.Choice(PLANES), help="What to write. [default: rgb for PNG; else raw, or y]")
@click.option("--overwrite", is_flag=True, help="Replace an OUTPUT that exists.")
@json_option
@source_flags
def decode(source: str, output: str | None, plane: str | None, overwrite: bool, as_json: bool, **flags: Any) -> None:
    """Decode a capture, a recording, a device, or standard input if INPUT is -, and print a summary."""
    with ExitStack() as stack:
        frames = stack.enter_context(open_source(source, flags))
        try:
            target = stack.enter_context(export(output, plane, overwrite=overwrite)) if output else None
        except FormatError as error:
            raise click.UsageError(str(error)) from error
        if frames.progress[1] is not None:  # a file soon ends, with an error that says what the log would
            logging.getLogger("thermdec").setLevel(logging.ERROR)
        summary = {"input": source, "format": flags["format"], **_read_all(frames, target), "output": output}

    if isinstance(target, PngFolderExport) and target.plane == "raw":
        warn("16-bit pictures look black in most viewers. For pictures to look at, use --plane rgb.")
    if target and frames.stats.bad_rows:
        warn(f"{frames.stats.bad_rows:,} rows arrived damaged, and were filled in from the frame before or nearby.")
    if as_json:
        print_json(summary)
    else:
        print_table(_as_rows(summary), text_columns=2)


def _read_all(frames: Reader, target: Export | None) -> dict[str, Any]:
    sizes: dict[tuple[int, ...], None] = {}
    last, telemetry = Frame(), None
    for last in with_progress(frames):
        if target:
            target.write(last)
        sizes[last.shape] = None
        telemetry = last.telemetry or telemetry
    return {
        **asdict(frames.stats),
        "sizes": [{"width": width, "height": height} for height, width in sizes],
        "planes": list(last.planes),
        "telemetry": _readings(telemetry) if telemetry else None,
    }


def _readings(telemetry: Telemetry) -> dict[str, Any]:
    return {name: value._asdict() if isinstance(value, Spot) else value for name, value in telemetry.readings.items()}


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
