"""What every camera shares."""

import difflib
import logging
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from ..errors import DeviceTimeout, SettingError, ThermdecError, one_of
from ..ports.serial import Port
from ..safe_files import refuse_existing
from ..storage import settings_file
from .applying import Applying
from .declare import Refusal, Setting, UnknownName, actions_of, settings_of
from .framing import Framer, P
from .link import Link
from .values import Range

_log = logging.getLogger(__name__)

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
        """What the module says about itself.

        Returns:
            Its fields by name. One that the module does not give is None, and is warned about.

        Raises:
            DeviceTimeout: The module answers nothing.
        """

    @abstractmethod
    def raw(self, body: bytes) -> bytes:
        """Send any command, once.

        Args:
            body: The command without its framing, or a whole packet as the manual prints it.

        Returns:
            The body of the reply.

        Raises:
            SettingError: The bytes are neither a command nor one sound packet.
            DeviceError: The module refuses, or does not answer.
        """

    def settings(self) -> dict[str, Any]:
        """Read every setting that can be both read and written.

        Returns:
            The values by name. One that the module does not report is left out, and is warned about.

        Raises:
            DeviceError: The module answers nothing, or is of another type.
        """

        def read(setting: Setting[Any]) -> object:
            if setting.obstacle(self):
                return None
            setting.encode_stored(value := getattr(self, setting.name))
            return value

        table = {name: setting for name, setting in settings_of(type(self)).items() if setting.access == "read-write"}
        with self._link.survey():
            self._check_identity()
            values = self._gather({name: partial(read, setting) for name, setting in table.items()})
        return {name: value for name, value in values.items() if value is not None}

    def dump(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `settings()` to a JSON file.

        Args:
            path: The file.
            overwrite: Replace it if it exists.

        Raises:
            DeviceError: The file exists or cannot be written, or `settings()` fails.
        """
        refuse_existing(Path(path), overwrite, can_stream=True)  # before the module is asked
        settings_file.write(path, self.module, self.settings(), overwrite)

    def apply(self, settings: str | os.PathLike[str] | Mapping[str, Any], *, verify: bool = True) -> None:
        """Set several settings, in an order that the module takes. Nothing is set unless all of them are valid.

        Args:
            settings: A file from `dump`, or a mapping. Names and values may be written as `ctl set` takes them.
            verify: Read back what can be read. What the module will not report is warned about.

        Raises:
            FormatError: The file is no settings file of this module.
            SettingError: A name or a value is not valid, or this unit lacks a setting.
            DeviceError: The module is of another type, stops answering, or did not take a value.
        """
        if verify not in (True, False):
            raise SettingError(one_of("verify", verify, (True, False)))
        if not (values := self._checked(settings)):
            return
        with self._link.lock:
            self._check_identity()
            _refuse_any(filter(None, (self._setting(name).obstacle(self) for name in values)))
            applying = Applying(self, self._link, verify)
            self._apply_in_order(values, applying)
        applying.report()

    def close(self) -> None:
        with self._link.lock:
            self._on_close.close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{self.module} on {self._link.port.name}>"

    def _apply_in_order(self, values: dict[str, Any], applying: Applying) -> None:
        """For a module whose settings depend on each other to override."""
        applying.put(values)

    def _identify(self) -> None:
        """Ask the module what it is, if it can say, and raise DeviceError if it would misread this class's codes."""

    def _check_identity(self, irreversible: bool = False) -> None:
        """A module that will not say what it is passes with a warning. Silence stops only what is `irreversible`."""
        try:
            self._identify()
        except (DeviceTimeout, Refusal) as error:
            if irreversible and isinstance(error, DeviceTimeout):
                raise
            _log.warning("The module did not say what it is, so its type (%s) is unchecked.", self.module)

    def _gather(self, readers: Mapping[str, Callable[[], object]]) -> dict[str, Any]:
        """What each reader gives. One that fails gives None and a warning, unless the module answers nothing."""
        values: dict[str, Any] = dict.fromkeys(readers)
        missing: dict[str, list[str]] = {}  # by cause
        with self._link.survey() as survey:
            for name, read in readers.items():
                try:
                    values[name] = read()
                except (DeviceTimeout, Refusal, SettingError) as error:
                    missing.setdefault(str(error), []).append(name)
            survey.require_an_answer()
        for cause, names in missing.items():
            warnings.warn(f"{', '.join(names)} {'are' if names[1:] else 'is'} left out. {cause}", stacklevel=3)
        return values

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
        """The values as Python writes them, in the order of the module's table."""
        given = settings if isinstance(settings, Mapping) else settings_file.read(settings, cls.module)
        values = {}
        faults = []
        for name, value in given.items():
            try:
                setting = cls._setting(str(name).replace("-", "_"))
                if setting.name in values:
                    raise SettingError(f"{setting.name} is given twice.")
                values[setting.name] = setting.stored.as_typed(value)
                setting.encode_stored(values[setting.name])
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


def broken_packet(form: str) -> SettingError:
    """For `raw`, when its bytes start like a whole packet but are not one."""
    return SettingError(
        "These bytes start like a whole packet, but its length, checksum or end is wrong, or more follows it. "
        f"The manuals have misprints: give only {form}, and the rest is added. Nothing was sent."
    )
