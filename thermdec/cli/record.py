"""`thermdec record`."""

import re
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ..storage.recorder import Recorder
from .output import json_option, print_json, print_table, warn, with_progress
from .source_flags import open_source, source_flags


def _size(_: click.Context, __: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([KMG]?)B?", text.upper())
    if not match:
        raise click.BadParameter("give a size such as 500M or 2G")
    return round(float(match[1]) * {"": 1, "K": 10**3, "M": 10**6, "G": 10**9}[match[2]])


@click.command()
@click.argument("source")
@click.argument("output", metavar="OUTPUT.mcap", type=click.Path(path_type=Path))
@click.option("--frames", type=click.IntRange(1), help="Stop after this many frames.")
@click.option("--seconds", type=float, help="Stop after this much video.")
@click.option("--split-size", "split_bytes", callback=_size, help="Start a new file at this size, such as 2G.")
@click.option("--split-seconds", type=float, help="Start a new file after this much video.")
@click.option("--compression", type=click.Choice(["lz4", "zstd"]), help="Smaller files, for more CPU time.")
@click.option("--fps", type=float, help="The rate of a dump whose format has none. [default: 25]")
@click.option("--overwrite", is_flag=True, help="Replace an OUTPUT that exists.")
@json_option
@source_flags
def record(source: str, output: Path, as_json: bool, fps: float | None, **flags: Any) -> None:
    """Record a device or a file without loss, until it ends or Ctrl-C. The result is MCAP with ROS 2 images."""
    if output.suffix != ".mcap":
        raise click.UsageError(f"A recording's name ends in .mcap, such as {output.stem or 'run'}.mcap.")
    if output.exists() and Path(source).exists() and output.samefile(source):
        raise click.UsageError("SOURCE and OUTPUT are the same file. Choose another name.")
    limits = {name: flags.pop(name) for name in ("frames", "seconds")}
    options = {name: flags.pop(name) for name in ("split_bytes", "split_seconds", "compression", "overwrite")}
    with open_source(source, flags) as frames:
        recorder = Recorder(output, fps=frames.fps or fps or 25, **options)
        with recorder, suppress(KeyboardInterrupt):  # the usual way to end a recording
            recorder.write_all(with_progress(frames), **limits)
    summary = {**asdict(frames.stats), "frames": recorder.frames, "files": list(map(str, recorder.paths))}
    if summary["dropped_frames"]:
        warn(f"{summary['dropped_frames']:,} frames were dropped before they could be recorded.")
    if as_json:
        print_json(summary)
    else:
        summary["files"] = " ".join(summary["files"])
        print_table([(name.replace("_", " "), str(value)) for name, value in summary.items()], text_columns=2)
