"""`thermdec.open`: from what the user names to a source."""

import math
import os
from contextlib import ExitStack
from typing import Any, Literal

from ..errors import FormatError, SettingError, check_number, one_of
from ..formats.layout import Layout
from ..formats.options import integer
from ..formats.registry import FORMATS
from ..ports import nodes
from ..ports.files import FilePort, FileSource
from ..storage.playback import MAGIC
from .files import Dump, Recording
from .pump import Pump
from .reader import Reader
from .source import Device, Source

_QUEUE_SIZE = 64
_DEVICE_TIMEOUT = 5.0  # video pauses for up to 3 s at a shutter correction


def open(
    source: FileSource,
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
    """The frames of a device, a simulator ("sim:twin612"), a recording, a dump, a binary file object, or "-".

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
        else:
            port = FilePort(source)
            stack.callback(port.close)
            opened = _file(port, format, options, start, stop)
        # A file or a pipe can wait for its reader, so it gets a queue, and with it drops, only if one is asked for.
        pump = Pump(opened, size or _QUEUE_SIZE, timeout, reconnect) if device or size else None
        stack.pop_all()
    return Reader(opened, pump, timeout, None if stop is None else stop - start)


def _file(port: FilePort, format: str | Layout | None, options: dict[str, Any], start: int, stop: int | None) -> Source:
    could_block = port.size is None and format is not None
    if not could_block and port.peek(len(MAGIC)) == MAGIC:
        if format is not None or options:
            raise FormatError(
                f"{port.name} is a recording, which knows its own format. Leave out the format and options."
            )
        return Recording(port, start, stop)
    return Dump(port, _needed(format, port.name), options, start, stop)


def _needed(format: str | Layout | None, name: str) -> str | Layout:
    if format is None:
        raise FormatError(f"Name the format of {name} (-f). Choose from {', '.join(FORMATS)}.")
    return format


def _device(source: FileSource, format: str | Layout | None, options: dict[str, Any]) -> Device | None:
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
