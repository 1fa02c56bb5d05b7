"""Which class reads a live source."""

from contextlib import ExitStack
from typing import Any

from ..formats.layout import Layout
from ..kit.source import Device
from ..modules import BUILT_IN, find_module, owner_of
from ..modules.formats import resolve
from .control import simulate, simulator_class
from .simulated import SimulatedVideo
from .video import VideoDevice


def device_for(kind: str, path: str, format: str | Layout | None, options: dict[str, Any]) -> Device:
    """`kind` is that of a node, or "sim:" and a module's name."""
    if kind == "video":
        return _made(VideoDevice, path, format, options)
    if not kind.startswith("sim:"):
        # The format's module reads the node if it can. If not, the built-in one that can says why it does not fit.
        modules = [owner_of(format) if isinstance(format, str) else None, *BUILT_IN.values()]
        reader = next(module for module in modules if module and kind in module.sources)
        return _made(reader.sources[kind], path, format, options)
    name = kind.removeprefix("sim:")
    if not simulator_class(name).shares_line:
        return _made(SimulatedVideo, path, format, options)
    with ExitStack() as stack:  # this video goes through the pseudo-terminal, as it would through a port
        simulator = stack.enter_context(simulate(name))
        device = _made(find_module(name).sources["serial"], simulator.port, format, options)
        stack.pop_all()
    device.name = path
    device.simulator = simulator
    return device


def _made(device: Any, path: str, format: str | Layout | None, options: dict[str, Any]) -> Device:
    own = {name: options.get(name, default) for name, default in device.OPTIONS.items()}
    others = {name: value for name, value in options.items() if name not in own}
    if device is VideoDevice and format:
        return VideoDevice(path, resolve(format, others), **own)
    made: Device = device(path, format, others, **own)
    return made
