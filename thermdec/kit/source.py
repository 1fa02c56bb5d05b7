"""What a Reader takes its frames from."""

from abc import ABC, abstractmethod
from typing import Any

from ..formats.base import Stats
from ..frame import Frame

POLL = 0.05
"""Seconds that a source may wait at a time, so that closing is prompt."""


class Source(ABC):
    name: str
    stats: Stats
    """Of these, only what the source dropped and skipped counts. The Reader counts what it hands out."""
    format: object = None
    camera: Any = None
    fps: float | None = None
    ended = False

    @abstractmethod
    def poll(self) -> list[Frame]:
        """The next frames, or none if there are none within POLL."""

    @abstractmethod
    def close(self) -> None: ...

    def diagnose(self) -> str:
        """Why no frame is coming."""
        return "Check what is writing to it."

    def count(self) -> int | None:
        return None

    @property
    def progress(self) -> tuple[int, int | None]:
        return 0, None


class Device(Source):
    """A source that sends frames at its own pace, and can come back after it was lost. Made by `thermdec.open`.

    It is called with the node's path and the resolved format, whose `decoder()` makes a Decoder. Its keyword-only
    arguments are options of `open`. It sets `name` and `stats`, and `camera` and `fps` if it has them.
    """

    simulator: Any = None
    """What it reads, if that is a Simulator, which then ends with it."""

    @abstractmethod
    def connect(self) -> None: ...

    @abstractmethod
    def disconnect(self) -> None:
        """Free the device. It may be connected, lost or half connected."""

    def close(self) -> None:
        self.disconnect()
        if self.simulator:
            self.simulator.close()
