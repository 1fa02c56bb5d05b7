"""What `thermdec.open` takes, as flags."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from ..capture import opening
from ..capture.reader import Reader
from ..errors import FormatError
from ..formats.layout import BUSES, TELEMETRIES
from ..formats.options import ORDERS
from ..formats.registry import FORMATS, decoder

_Command = TypeVar("_Command", bound=Callable[..., Any])

# The option, its flag, its type (None for a switch), and its help.
_FORMAT_FLAGS: list[tuple[str, str, Any, str]] = [
    ("width", "--width", int, "Pixels in a row of one plane."),
    ("height", "--height", int, "Rows of one plane. bt656: the frame's height, if it is known."),
    ("stride", "--stride", int, "Bytes in a row, padding included."),
    ("frame_header", "--frame-header", int, "Bytes before each frame."),
    ("bus", "--bus", click.Choice(BUSES), "cmos8-msb has the high byte first, the others the low byte."),
    ("order", "--order", click.Choice(ORDERS), "The order of 4:2:2 bytes."),
    ("planes", "--planes", str, "What a frame holds, in order, such as raw,yuv or extra,raw,yuv."),
    ("stacked", "--stacked/--no-stacked", None, "Planes lie one below the other."),
    ("extra_rows", "--extra-rows", int, "Rows that are not image."),
    ("telemetry", "--extra-holds", click.Choice([*TELEMETRIES, "nothing"]), "What the extra rows hold."),
    ("shift", "--shift", int, "Low bits of a word that are not part of the sample."),
    ("bits", "--bits", int, "Bits in a sample."),
    ("signed", "--signed/--no-signed", None, "Samples have a sign."),
    ("fields", "--fields/--no-fields", None, "bt656: each field is a frame."),
    ("swap_fields", "--swap-fields/--no-swap-fields", None, "bt656: the field with F=1 is the top one."),
    ("protection", "--protection/--no-protection", None, "bt656: timing codes have protection bits."),
]
_SOURCE_FLAGS: list[tuple[str, str, Any, str]] = [
    ("offset", "--offset", int, "Bytes of a header before the first frame."),
    ("topic", "--topic", str, "Which image topic of a bag to read, if it has several."),
    ("start", "--start", int, "The first frame of a file to read, from 0."),
    ("stop", "--stop", int, "The frame to stop before."),
    ("timeout", "--timeout", float, "Seconds without a frame before a device counts as silent. [default: 5]"),
    ("reconnect", "--reconnect/--no-reconnect", None, "Wait for a device that is lost to come back."),
    ("queue_size", "--queue-size", int, "Frames of a device that may wait. [default: 64]"),
    ("input", "--input", str, "V4L2: a grabber's input, by number or name."),
    ("standard", "--standard", click.Choice(["pal", "ntsc"]), "V4L2: a grabber's TV standard."),
    ("settings", "--settings", str, "SD16W and simulators: a settings file to apply first."),
    ("baudrate", "--baudrate", int, "SD16W on a UART: if not 8000000."),
    ("control", "--control", str, "SD16W on SPI: its serial port."),
    ("int_line", "--int-line", str, "SD16W on SPI: the GPIO line of its INT pin, by number or name."),
    ("gpio_chip", "--gpio-chip", str, "SD16W on SPI: that line's chip. [default: /dev/gpiochip0]"),
    ("spi_hz", "--spi-hz", int, "SD16W on SPI: the clock. [default: 25000000]"),
]


def source_flags(command: _Command) -> _Command:
    """Add `--format` and every option. The command takes them as keywords, and hands them to `open_source`."""
    for name, flag, kind, text in reversed(_FORMAT_FLAGS + _SOURCE_FLAGS):
        command = click.option(flag, name, type=kind, default=None, help=text)(command)
    formats = f"One of {', '.join(FORMATS)}."
    return click.option("-f", "--format", type=click.Choice(FORMATS), metavar="FORMAT", help=formats)(command)


def open_source(source: str | tuple[str, ...], flags: dict[str, Any], **more: Any) -> Reader:
    """Flags that can describe no data at all are wrong usage."""
    options = {name: value for name, value in flags.items() if value is not None}
    if "planes" in options:
        options["planes"] = tuple(name.strip() for name in options["planes"].split(","))
    if options.get("telemetry") == "nothing":
        options["telemetry"] = None
    try:
        return opening.open(source, **options, **more)
    except FormatError as error:
        if "format" in options and _is_impossible(options):
            raise click.UsageError(str(error)) from error
        raise


def _is_impossible(options: dict[str, Any]) -> bool:
    try:
        decoder(options["format"], **{name: options[name] for name, *_ in _FORMAT_FLAGS if name in options})
    except FormatError:
        return True
    return False
