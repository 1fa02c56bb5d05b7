"""What every simulated module shares: its settings, and what it sees."""

import time
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ..errors import SettingError
from .camera import Camera
from .declare import Setting, settings_of
from .framing import Framer
from .scene import Celsius, street
from .video import Video

SHUTTER_CELSIUS = 28.0
_FFC_SECONDS = 0.3
_MIRROR_AXES = {"none": (), "horizontal": (1,), "vertical": (0,), "both": (0, 1)}


class SimulatedModule(ABC):
    """A camera module's behaviour, with no port: packets in, packets out."""

    camera: ClassVar[type[Camera[Any]]]
    DEFAULTS: ClassVar[dict[str, Any]]  # where the first code is not the default
    shares_line: ClassVar[bool] = False  # whether its video goes over the serial line

    framer: Framer[Any]

    def __init__(self) -> None:
        self.table = settings_of(self.camera)
        self.settings = self.defaults()
        self.saved = self.defaults()
        self.defects: set[tuple[int | None, int | None]] = set()
        self.firmware: bytes | None = None
        self.baudrate: int | None = None  # if the host must match it
        self.frames_sent = 0
        self.shutter_closed = False
        self._ffc_ends = 0.0

    def defaults(self) -> dict[str, Any]:
        return {name: setting.kind.decode(0) for name, setting in self.table.items()} | self.DEFAULTS

    def store(self, setting: Setting[Any], code: int) -> bool:
        """False if the module does not take this code."""
        value = setting.kind.decode(code)
        try:
            if setting.encode_stored(value) != code:
                return False
        except SettingError:
            return False
        self.settings[setting.name] = value
        return True

    def code(self, name: str) -> int:
        return self.table[name].stored.encode(name, self.settings[name])

    def start_ffc(self) -> None:
        self._ffc_ends = time.monotonic() + _FFC_SECONDS

    @property
    def sees_shutter(self) -> bool:
        return self.shutter_closed or time.monotonic() < self._ffc_ends

    def scene(self) -> Celsius:
        width, height = self.video.size
        if self.sees_shutter:
            return np.full((height, width), SHUTTER_CELSIUS, np.float32)
        scene = street(width, height, self.frames_sent / self.video.fps)
        return np.flip(scene, _MIRROR_AXES[self.settings.get("mirror", "none")])

    def next_frame(self) -> bytes:
        data = self.pack(self.scene())
        self.frames_sent += 1
        return data

    @property
    def is_sending(self) -> bool:
        return True

    @property
    @abstractmethod
    def video(self) -> Video:
        """The video that the settings ask for."""

    @abstractmethod
    def pack(self, scene: Celsius) -> bytes: ...

    @abstractmethod
    def answer(self, request: Any, packet: bytes) -> list[bytes]: ...
