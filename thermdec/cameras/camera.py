"""What every camera shares."""

import difflib
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from ..errors import DeviceError, SettingError, ThermdecError
from ..ports.serial import Port
from ..protocols.framing import Framer, P
from ..storage import settings_file
from .declare import Refusal, Setting, UnknownName, actions_of, settings_of
from .link import Link
from .values import Range

BAUDRATES = Range(50, 50_000_000)

_Self = TypeVar("_Self", bound="Camera[Any]")


class Camera(ABC, Generic[P]):
    """A module on a serial port. Made by `thermdec.connect`; threads may share it."""

    module: ClassVar[str]
    _BAUDRATE: ClassVar[int] = 115_200
    _SILENCE: ClassVar[str]  # what else to suspect when no reply comes
    _LARGEST_IMAGE: ClassVar[int]  # of firmware, for a module that can be upgraded

    def __init__(self, port: Port, timeout: float) -> None:
        self._link = Link(port, self._framer(), timeout, self._SILENCE)
        self._on_close = ExitStack()
        self._on_close.callback(port.close)

    @staticmethod
    @abstractmethod
    def _framer() -> Framer[P]: ...

    @abstractmethod
    def info(self) -> dict[str, Any]:
        """What the module says about itself."""

    @abstractmethod
    def raw(self, body: bytes) -> bytes:
        """Frame and send any command, once, and return the body of its reply."""

    def settings(self) -> dict[str, Any]:
        """Every setting that can be both read and written. One that the module will not report is warned about."""
        values = {}
        with self._link.lock:
            for name, setting in settings_of(type(self)).items():
                if setting.access == "read-write" and not setting.obstacle(self):
                    try:
                        setting.encode(value := getattr(self, name))
                        values[name] = value
                    except (Refusal, SettingError) as error:
                        warnings.warn(f"{name} is left out. {error}", stacklevel=2)
        return values

    def dump(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `settings()` to a JSON file."""
        settings_file.write(path, self.module, self.settings(), overwrite)

    def apply(self, settings: str | os.PathLike[str] | Mapping[str, Any]) -> None:
        """Set everything in a file from `dump`, or in a mapping. Nothing is set unless all of it is valid."""
        values = self._checked(settings)
        with self._link.lock:
            _refuse_any(filter(None, (self._setting(name).obstacle(self) for name in values)))
            done: list[str] = []
            for name, value in values.items():
                try:
                    setattr(self, name, value)
                except DeviceError as error:
                    so_far = f"Already set: {', '.join(done)}." if done else "Nothing else was set."
                    raise type(error)(f"Stopped at {name}. {error} {so_far}") from error
                done.append(name)

    def close(self) -> None:
        with self._link.lock:
            self._on_close.close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{self.module} on {self._link.port.name}>"

    @classmethod
    def _setting(cls, name: str) -> Setting[Any]:
        settings = settings_of(cls)
        if name not in settings:
            raise cls._unknown(name)
        return settings[name]

    @classmethod
    def _unknown(cls, name: str) -> UnknownName:
        if name in actions_of(cls):
            return UnknownName(f"{name} is an action, not a setting. Call it, or use `ctl run`.")
        close = difflib.get_close_matches(str(name), [*settings_of(cls), *actions_of(cls)], n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"`thermdec ctl {cls.module} list` shows what it has."
        return UnknownName(f"The {cls.module} has no {name!r}. {hint}")

    @classmethod
    def _checked(cls, settings: str | os.PathLike[str] | Mapping[str, Any]) -> dict[str, Any]:
        """The values, in the order to set them."""
        values = settings if isinstance(settings, Mapping) else settings_file.read(settings, cls.module)
        faults = []
        for name, value in values.items():
            try:
                cls._setting(name).encode(value)
            except ThermdecError as error:
                faults.append(str(error))
        _refuse_any(faults)
        return {name: values[name] for name in settings_of(cls) if name in values}

    if not TYPE_CHECKING:  # so that a type checker, too, rejects a misspelt name

        def __getattr__(self, name):
            raise AttributeError(name) if name.startswith("_") else self._unknown(name)

        def __setattr__(self, name, value):
            if not name.startswith("_"):
                self._setting(name)
            super().__setattr__(name, value)


def _refuse_any(faults: Iterable[str]) -> None:
    if listed := "\n".join(dict.fromkeys(faults)):
        raise SettingError(f"Nothing was set.\n{listed}")
