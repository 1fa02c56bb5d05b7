"""`thermdec.open`: from what the user names to a source."""

import math
import os
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Literal, cast

from ..containers import unwrap
from ..errors import FormatError, SettingError, check_number, one_of
from ..formats.layout import Layout
from ..formats.options import integer
from ..formats.recognition import RECORDING
from ..formats.registry import FORMATS, decoder
from ..ports import nodes
from ..ports.files import FilePort, FileSource
from ..storage.playback import MAGIC
from .files import Dump, Recording
from .probing import Sources, decide, files_of, probe, readings_of
from .pump import Pump
from .reader import Reader
from .series import Series
from .source import Device, Source

_QUEUE_SIZE = 64
_LARGEST_HEADER = 64 << 20  # when the format has to be recognised behind it
_DEVICE_TIMEOUT = 5.0  # video pauses for up to 3 s at a shutter correction


def open(
    source: Sources,
    format: str | Layout | None = None,
    *,
    start: int = 0,
    stop: int | None = None,
    keep: Literal["all", "newest"] = "all",
    queue_size: int | None = None,
    timeout: float | None = None,
    reconnect: bool = False,
    **options: Any,
) -> Reader:
    """The frames of a device, a simulator ("sim:twin612"), a file, a folder or list of files, a file object, or "-".

    A file needs no format if it is a recording, or if `probe` is sure of it.

    `start` and `stop` choose a range of frames. A device is read by a thread into a queue of `queue_size` frames (64),
    or with `keep="newest"` of one. It raises DeviceTimeout after `timeout` seconds without a frame (5), unless
    `reconnect` makes it wait. Other options belong to the format or to the kind of device.
    """
    start = integer("start", start, 0, 1 << 62)
    stop = None if stop is None else integer("stop", stop, start, 1 << 62)
    if keep not in ("all", "newest"):
        raise SettingError(one_of("keep", keep, ("all", "newest")))
    if queue_size is not None:
        queue_size = integer("queue_size", queue_size, 1, 1 << 20)
    size = 1 if keep == "newest" else queue_size
    if timeout is not None:
        check_number("timeout", timeout, 0.001, math.inf)

    with ExitStack() as stack:
        opened: Source
        if device := _device(source, format, options):
            stack.callback(device.close)
            if start:
                raise SettingError(f"{device.name} is live, so it has no frame to start from. Leave out start.")
            opened, timeout = device, timeout or _DEVICE_TIMEOUT
            device.connect()
        elif (paths := files_of(source)) is not None:
            opened = _series(source, paths, format, options, start)
        else:
            opened = _file(cast(FileSource, source), format, options, start, stop, doubt=True)
        # A file or a pipe can wait for its reader, so it gets a queue, and with it drops, only if one is asked for.
        pump = Pump(opened, size or _QUEUE_SIZE, timeout, reconnect) if device or size else None
        stack.pop_all()
    return Reader(opened, pump, timeout, None if stop is None else stop - start)


def _file(
    source: FileSource, format: str | Layout | None, options: dict[str, Any], start: int, stop: int | None, doubt: bool
) -> Source:
    with ExitStack() as stack:
        port = stack.enter_context(closing(FilePort(source)))
        opened: Source
        if not (format and port.can_wait):  # a pipe with a format is not waited for here
            port = unwrap(port)
        if port.is_unwrapped and port.peek(len(MAGIC)) == MAGIC:
            if format is not None or options:
                raise FormatError(
                    f"{port.name} is a recording, which knows its own format. Leave out the format and options."
                )
            opened = Recording(port, start, stop)
        elif format is None:
            offset = integer("offset", options.get("offset", 0), 0, _LARGEST_HEADER)
            reading = decide(port.name, readings_of(port, offset), options)
            opened = Dump(port, reading.format, reading.options, start, stop, doubt=False)
        else:
            opened = Dump(port, format, options, start, stop, doubt)
        stack.pop_all()
    return opened


def _series(source: Any, paths: list[Path], format: str | Layout | None, options: dict[str, Any], start: int) -> Source:
    name, doubt = "the list" if isinstance(source, list | tuple) else os.fspath(source), format is not None
    if format is None and (readings := probe(paths))[0].format != RECORDING:
        reading = decide(name, readings, options)
        format, options = reading.format, reading.options
    if format is not None:
        decoder(format, **{name: value for name, value in options.items() if name != "offset"})  # bad options fail now
    series = Series(name, paths, lambda path, first: _file(path, format, options, 0, None, doubt and first), start)
    series.format = format
    return series


def _needed(format: str | Layout | None, name: str) -> str | Layout:
    if format is None:
        raise FormatError(f"Name the format of {name} (-f). Choose from {', '.join(FORMATS)}.")
    return format


def _device(source: Sources, format: str | Layout | None, options: dict[str, Any]) -> Device | None:
    """None for a file. The code for each kind of device is imported only when it is needed."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = os.fspath(source)
    kind = path if isinstance(source, str) and source.startswith("sim:") else nodes.kind_of(path)
    if kind is None:
        return None
    from .sd16w import SpiDevice, UartDevice
    from .simulated import SimulatedUart, SimulatedVideo
    from .video import VideoDevice

    devices: dict[str, Any] = {"video": VideoDevice, "serial": UartDevice, "spi": SpiDevice, "sim:sd16w": SimulatedUart}
    device = devices.get(kind, SimulatedVideo)
    own = {name: options.get(name, default) for name, default in device.OPTIONS.items()}
    others = {name: value for name, value in options.items() if name not in own}
    made: Device = device(path, _needed(format, path) if kind == "video" else format, others, **own)
    return made
