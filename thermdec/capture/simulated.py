"""Simulated modules as sources."""

import time
from contextlib import ExitStack
from typing import Any, ClassVar

from ..errors import FormatError, one_of
from ..formats.base import Decoder, Stats
from ..formats.layout import Layout
from ..formats.registry import decoder
from ..frame import Frame
from ..kit.source import POLL, Device
from ..modules.sd16w.sources import UartDevice
from .control import camera_class, connect, simulate

# By module: the settings that make it send each format.
_FORMATS: dict[str, dict[Any, dict[str, str]]] = {
    "ds2tm06": {"ds2tm-yuv-raw": {"output": "yuv-raw"}, "bt656": {"output": "bt656"}},
    "hm-tm5x": {"yuyv": {}},
    "twin612": {
        f"twin612-{content}{line}": {"content": content + line}
        for content in ("yuv", "y16", "y16-yuv")
        for line in ("", "-param")
    },
}


class SimulatedUart(UartDevice):
    """An SD16W's video goes through its pseudo-terminal, as it would through a port."""

    def __init__(self, name: str, format: object, options: dict[str, Any], **own: Any) -> None:
        self._simulator = simulate("sd16w")
        try:
            super().__init__(self._simulator.port, format, options, **own)
        except BaseException:
            self._simulator.close()
            raise
        self.name = name

    def close(self) -> None:
        super().close()
        self._simulator.close()


class SimulatedVideo(Device):
    """The other modules' video, packed and decoded at their own rate. It follows their settings."""

    OPTIONS: ClassVar[dict[str, Any]] = {"settings": None}

    def __init__(self, name: str, format: str | Layout | None, options: dict[str, Any], settings: Any) -> None:
        module = camera_class(name.removeprefix("sim:")).module
        if format is not None and format not in _FORMATS[module]:
            raise FormatError(one_of(f"The format of a simulated {module}", format, _FORMATS[module]))
        if options:
            raise FormatError(f"A simulator knows its own format. Leave out {', '.join(options)}, or give settings.")
        self.name, self.stats = name, Stats()
        self._settings = _FORMATS[module].get(format, {}) | camera_class(module)._checked(settings or {})
        self._module, self._stack = module, ExitStack()
        self._format: object = None

    def connect(self) -> None:
        if self.camera is None:
            self._simulator = self._stack.enter_context(simulate(self._module))
            self.camera = self._stack.enter_context(connect(self._module, self._simulator.port))
            self.camera.apply(self._settings)
        self._due, self.fps = time.monotonic(), self._simulator.fps

    def disconnect(self) -> None:
        """There is nothing to unplug."""

    def close(self) -> None:
        self._stack.close()

    def diagnose(self) -> str:
        return "Its video is switched off."

    def poll(self) -> list[Frame]:
        wait = self._due - time.monotonic()
        time.sleep(min(max(wait, 0), POLL))
        if wait > POLL:
            return []
        self.fps = self._simulator.fps
        self._due = max(self._due + 1 / self.fps, time.monotonic() - 0.5)  # it catches up after a short stall
        now, format, data = time.time_ns(), self._simulator.video_format, self._simulator.next_frame()
        if format != self._simulator.video_format:  # it changed in between
            return []
        if format != self._format:
            self._format = format
            self._decoder: Decoder = decoder(format.format, **format.options)
        frames = self._decoder.feed(data)
        for frame in frames:
            frame.index, frame.timestamp_ns = self.stats.frames, now
            self.stats.frames += 1
        return frames
