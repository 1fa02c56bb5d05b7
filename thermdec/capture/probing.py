"""`thermdec.probe`: what a capture is."""

import os
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..containers import unwrap
from ..errors import DeviceError, FormatError
from ..formats.layout import Layout, row_pitch
from ..formats.recognition import CONTROL_LOG, RECORDING, Reading, recognise
from ..formats.registry import FORMATS, layout_of
from ..ports import nodes
from ..ports.files import FilePort, FileSource
from ..storage.playback import MAGIC

SAMPLE = 6 << 20  # four of the largest frames, and two of them however they are padded
_FILES_TRIED = 8

Sources = FileSource | Sequence[str | os.PathLike[str]]


def files_of(source: Sources) -> list[Path] | None:
    """The files of a folder or a list, in natural order. None for a single file."""
    if isinstance(source, list | tuple):
        if not all(isinstance(path, str | os.PathLike) for path in source):
            raise FormatError("A list of captures must hold paths. Open file objects one by one.")
        paths, name = list(map(Path, source)), "The list"
    elif isinstance(source, str | os.PathLike) and source != "-" and Path(source).is_dir():
        try:
            paths = [path for path in Path(source).iterdir() if path.is_file() and not path.name.startswith(".")]
        except OSError as error:
            raise DeviceError(f"Cannot list {source}: {error.strerror}. Check its permissions.") from error
        name = os.fspath(source)
    else:
        return None
    if not paths:
        raise FormatError(f"{name} holds no files. Give a capture, or a folder of them.")
    return sorted(
        paths,
        key=lambda path: [int(part) if n % 2 else part.lower() for n, part in enumerate(re.split(r"(\d+)", str(path)))],
    )


def probe(source: Sources) -> list[Reading]:
    """The likely formats of a capture, best first, each with `format`, `options`, `reason` and `details`.

    More than one means that the data cannot decide between them. It reads a few megabytes at most.
    A recording has the format "recording", and a log of commands "control-log". If nothing fits, FormatError says why.
    """
    if (paths := files_of(source)) is not None:
        return _probe_first(paths)
    if isinstance(source, str | os.PathLike) and (nodes.kind_of(os.fspath(source)) or str(source).startswith("sim:")):
        raise FormatError(f"{source} is a device, not a capture. See `thermdec devices`, or save some of its bytes.")
    with closing(FilePort(source)) as port:  # type: ignore[arg-type]
        inner = unwrap(port)
        try:
            readings = readings_of(inner)
        except FormatError:
            if not (readings := _as_traffic(port, inner)):
                raise
        if readings[0].format == CONTROL_LOG:  # for its video, a log was read in one direction only
            readings = _as_traffic(port, inner) or readings
    held_in = f"It is stored as {', holding '.join(inner.containers)}. " if inner.containers else ""
    return [replace(reading, reason=held_in + reading.reason) for reading in readings]


def _as_traffic(port: FilePort, inner: FilePort) -> list[Reading]:
    from . import traffic

    if not inner.containers or not port.rewind():
        return []
    reading = traffic.recognise(unwrap(port, all_directions=True).peek(SAMPLE))
    return [reading] if reading else []


def _probe_first(paths: list[Path]) -> list[Reading]:
    """A folder may also hold notes and previews."""
    errors = []
    for path in paths[:_FILES_TRIED]:
        try:
            readings = probe(path)
        except FormatError as error:
            errors.append(error)
            continue
        return [
            replace(reading, reason=f"{path.name} is one of {len(paths):,} files. {reading.reason}")
            for reading in readings
        ]
    raise errors[0]


def readings_of(port: FilePort, offset: int = 0) -> list[Reading]:
    """Of an unwrapped port, which is left where it was."""
    if port.peek(len(MAGIC)) == MAGIC:
        return [Reading(RECORDING, {}, "It is an MCAP recording, which knows its own format.")]
    sample = port.peek(offset + SAMPLE)
    size = len(sample) if len(sample) < offset + SAMPLE else port.size
    try:
        return recognise(sample[offset:], None if size is None else size - offset, port.shape)
    except FormatError as error:
        from . import traffic

        if reading := traffic.recognise(sample):
            return [reading]
        raise FormatError(f"{port.name}: {error}") from None


def decide(name: str, readings: list[Reading], given: dict[str, Any]) -> Reading:
    """The one reading that is left once the user's options have had their say."""
    merged = {repr(_essence(reading.format, reading.options | given)): reading for reading in reversed(readings)}
    if readings[0].format not in FORMATS:
        raise FormatError(f"{name}: {readings[0].reason} `thermdec probe` lists them.")
    if len(merged) > 1:
        choices = "\n".join(f"  {' '.join(reading.flags)}" for reading in readings)
        raise FormatError(f"{name} can be read in {len(readings)} ways. {readings[0].reason} Choose one:\n{choices}")
    return replace(readings[0], options=readings[0].options | given)


def _essence(format: str | Layout, options: dict[str, Any]) -> dict[str, Any]:
    """What decides which bytes become which pixels."""
    options = {name: value for name, value in options.items() if name != "offset"}
    layout = layout_of(format, **options)
    if layout is None:
        return {"format": format, "order": options.get("order", "uyvy")}
    high_first = layout.bus == "cmos8-msb"
    return {
        "planes": (layout.planes, layout.width, row_pitch(layout)),
        "frame_bytes": layout.frame_bytes,
        "bus": high_first if "raw" in layout.planes else None,
        "order": (layout.order or ("yuyv" if high_first else "uyvy")) if "yuv" in layout.planes else None,
    }


def objection(format: str | Layout, options: dict[str, Any], sample: bytes, size: int | None) -> str | None:
    """Why the format that the user named is at odds with the first bytes, with the fix."""
    layout = layout_of(format, **options)
    if layout and layout.telemetry == "parameter-line":
        heads = {"cmos16": b"\xaa\x55\x38\x00", "cmos8-msb": b"\x55\xaa\x00\x38"}
        named, other = ("cmos8-msb", "cmos16") if layout.bus == "cmos8-msb" else ("cmos16", "cmos8-msb")
        if heads[other] in sample and heads[named] not in sample:
            return f"The head of its parameter line is byte-swapped, so its pixels are too. Try --bus {other}."
    try:
        [reading] = recognise(sample, size)
    except ValueError:  # no reading, or several
        return None
    found, given = _essence(reading.format, reading.options), _essence(format, options)
    if layout and (size is None or size > len(sample)) and len(sample) < 2 * layout.frame_bytes:
        found["frame_bytes"] = layout.frame_bytes  # too few rows to tell where a frame ends
    if found == given and "offset" not in reading.options:
        return None
    return f"It does not look like the format that was named. {reading.reason} Try {' '.join(reading.flags)}."
