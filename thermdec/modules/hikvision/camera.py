"""What the DS-2TM06 and the HM-TM5X share: one packet format, and part of their tables."""

import logging
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from ...errors import DeviceError, SettingError
from ...kit import declare
from ...kit.camera import Camera, broken_packet
from ...kit.declare import Access, Refusal, action
from ...kit.framing import Framer
from ...kit.link import STRAGGLER
from ...kit.values import Choice, Kind, Range, Switch, T
from ...ports.serial import Port
from . import packets as wire
from .packets import Packet

_log = logging.getLogger(__name__)

Command = tuple[int, int]
FFC, BACKGROUND, FACTORY_RESET, SAVE, CURSOR = (0x7C, 0x02), (0x7C, 0x03), (0x74, 0x0F), (0x74, 0x10), (0x78, 0x1A)
MODEL = (0x74, 0x02)
CENTER, ADD_DEFECT, REMOVE_DEFECT = 0x06, 0x0D, 0x0E
DIRECTIONS = Choice(up=2, down=3, left=4, right=5)
SHUTTER_MODES = Choice("off", "timed", "temperature", "auto")
PERCENT = Range(0, 100)
_MODEL_SIZE = 5

ERRORS = {wire.UNKNOWN_COMMAND: "it does not know the command", wire.OUT_OF_RANGE: "the value is out of range"}


class Setting(declare.Setting[T]):
    def __init__(
        self, class_: int, subclass: int, kind: Kind[T], help: str, access: Access = "read-write", size: int = 1
    ) -> None:
        super().__init__(kind, help, access)
        self.command, self.size = (class_, subclass), size

    def read(self, camera: "HikvisionCamera") -> int:
        return int.from_bytes(camera._read(self.command, self.name, self.size), "big")

    def write(self, camera: "HikvisionCamera", code: int) -> None:
        camera._write(self.command, self.name, code.to_bytes(self.size, "big"), tries=2)


def text(data: bytes) -> str:
    """A model's name, in hex if it is not printable."""
    return data.rstrip(b"\0").decode() if _is_text(data) else data.hex(" ").upper()


def _is_text(data: bytes) -> bool:
    return data[0] != 0 and data.isascii() and data.rstrip(b"\0").decode().isprintable()


def module_of(model: bytes) -> str | None:
    """An HM-TM5X's model is text, and a DS-2TM06's five bytes are not. None if the bytes are too few, or blank."""
    if len(model) < _MODEL_SIZE or not model.strip(b"\x00\xff"):
        return None
    return "hm-tm5x" if _is_text(model) else "ds2tm06"


def version(data: bytes) -> str:
    return ".".join(f"{byte:x}" for byte in data)


def date(data: bytes) -> str:
    return f"{data[:2].hex()}-{data[2:3].hex()}-{data[3:].hex()}"


class HikvisionCamera(Camera[Packet]):
    # Read with class 74: the subclass, the least size, and how to show it.
    _IDENTITY: ClassVar[dict[str, tuple[int, int, Callable[[bytes], object]]]] = {
        "model": (0x02, 1, text),
        "fpga_version": (0x03, 3, version),
        "fpga_date": (0x04, 4, date),
        "software_version": (0x05, 3, version),
        "software_date": (0x06, 4, date),
    }
    _MISTAKEN_FOR: ClassVar[str | None] = None  # the module that takes the same packets, but reads them differently
    _PACE: ClassVar[float] = 0  # seconds between writes
    _REPLIES_AS: ClassVar[dict[tuple[int, ...], Command]] = {}

    brightness = Setting(0x78, 0x02, PERCENT, "Image brightness")
    contrast = Setting(0x78, 0x03, PERCENT, "Image contrast")
    spatial_denoise = Setting(0x78, 0x15, PERCENT, "Noise reduction within a frame")
    temporal_denoise = Setting(0x78, 0x16, PERCENT, "Noise reduction between frames")
    palette = Setting(
        0x78,
        0x20,
        Choice(
            *("white-hot", "black-hot", "fusion-1", "rainbow", "fusion-2", "iron-1", "iron-2", "sepia"),
            *("color-1", "color-2", "ice-fire", "rain", "green-hot", "red-hot", "dark-blue"),
        ),
        "Colours of the picture",
    )
    shutter_interval = Setting(0x7C, 0x05, Range(1, 65535, "minutes"), "Time between timed corrections", size=2)
    cursor_visible = Setting(*CURSOR, Switch(on=0x0F), "Show the cursor that marks defective pixels", "write-only")

    def __init__(self, port: Port, timeout: float) -> None:
        super().__init__(port, timeout)
        self._link.on_stray = _report_late_error
        self._last_write: Command | None = None

    @staticmethod
    def _framer() -> Framer[Packet]:
        return Framer(wire.HEADS, wire.parse_reply)

    def info(self) -> dict[str, Any]:
        replies = self._gather(
            {name: partial(self._read, (0x74, at), name, size) for name, (at, size, _) in self._IDENTITY.items()}
        )
        if mismatch := self._mismatch(replies.get("model") or b""):
            warnings.warn(mismatch, stacklevel=2)
            replies |= dict.fromkeys(self._IDENTITY.keys() - HikvisionCamera._IDENTITY.keys())  # they mean other things
        return {name: show(replies[name]) if replies[name] else None for name, (*_, show) in self._IDENTITY.items()}

    def _identify(self) -> None:
        if self._MISTAKEN_FOR and (mismatch := self._mismatch(self._read(MODEL, "model"))):
            raise DeviceError(f"{mismatch} Nothing was changed.")

    def _mismatch(self, model: bytes) -> str | None:
        other = self._MISTAKEN_FOR
        if other is None or module_of(model) != other:
            return None
        return (
            f"The module on {self._link.port.name} gives its model as {text(model)}, which marks it as {other}, "
            f"not {self.module}. The two read the same codes differently: connect to it as {other}."
        )

    def raw(self, body: bytes) -> bytes:
        """Send class, subclass, flag and data, or a whole packet, once. Returns the data of the reply."""
        body = _unframed(bytes([*body]))
        if not 3 <= len(body) <= 254:
            raise SettingError("A raw command is a class, a subclass, a flag and up to 251 bytes, such as 78 02 01 00.")
        return self._ask((body[0], body[1]), body[2], body[3:], "the raw command", tries=1)

    @action()
    def ffc(self) -> None:
        """Even out the image against the closed shutter."""
        self._write(FFC, "ffc")

    @action()
    def background_correction(self) -> None:
        """Even out the image against the scene, which must be uniform."""
        self._write(BACKGROUND, "background_correction")

    @action()
    def save(self) -> None:
        """Keep the settings over a power cycle."""
        self._write(SAVE, "save", tries=2)

    @action("discards every setting")
    def factory_reset(self, *, confirm: bool = False) -> None:
        """Restore the factory's settings."""
        self._check_identity(irreversible=True)
        self._write(FACTORY_RESET, "factory_reset")

    @action(direction=DIRECTIONS, pixels=Range(1, 639))
    def move_cursor(self, direction: str, pixels: int = 1) -> None:
        """Move the cursor."""
        with self._link.lock:
            for step in self._cursor_steps(DIRECTIONS.codes[direction], pixels):
                self._write(CURSOR, "move_cursor", bytes([step]))

    @staticmethod
    def _cursor_steps(direction: int, pixels: int) -> list[int]:
        return [direction] * pixels

    @action()
    def center_cursor(self) -> None:
        """Put the cursor in the middle."""
        self._write(CURSOR, "center_cursor", bytes([CENTER]), tries=2)

    @action()
    def add_defective_pixel(self) -> None:
        """Hide the pixel under the cursor."""
        self._write(CURSOR, "add_defective_pixel", bytes([ADD_DEFECT]))

    @action()
    def remove_defective_pixel(self) -> None:
        """Show the pixel under the cursor again."""
        self._write(CURSOR, "remove_defective_pixel", bytes([REMOVE_DEFECT]))

    def _read(self, command: Command, what: str, size: int = 1) -> bytes:
        return self._ask(command, wire.READ, b"\0", f"reading {what}", tries=2, size=size)

    def _write(self, command: Command, what: str, data: bytes = b"\0", tries: int = 1, **options: Any) -> None:
        if self._ask(command, wire.WRITE, data, what, tries, **options) == wire.FAILED:
            raise Refusal(f"The {self.module} reports that {what} failed. Try again once it has started up.")

    def _ask(
        self,
        command: Command,
        flag: int,
        data: bytes,
        what: str,
        tries: int,
        *,
        size: int = 0,
        urgent: bool = False,
        listen: float = 0,
    ) -> bytes:
        """The reply's data, of at least `size` bytes.

        An error may follow "received", so a write goes on listening: for `listen` seconds if that is given.
        """

        def is_data(reply: Packet) -> bool:
            return reply.flag == wire.REPLY and len(reply.data) >= size and self._answers(reply, command)

        def is_error(reply: Packet) -> bool:
            return reply.flag == wire.ERROR and self._answers(reply, command)

        link, writes = self._link, flag == wire.WRITE
        with link.lock:
            follows_a_write, self._last_write = command == self._last_write, command if writes else None
            reply = link.ask(
                wire.encode(command, flag, data),
                lambda reply: is_data(reply) or is_error(reply),
                what,
                tries,
                urgent=urgent,
                pace=self._PACE if writes else 0,
            )
            if is_error(reply):  # if it is a late one for the write before, this request's reply is still to come
                own = link.receive(is_data, link.timeout if follows_a_write else STRAGGLER)
                if own is None:
                    raise self._refusal(reply, what)
                _report_late_error(reply)
                reply = own
            if writes and reply.data != wire.FAILED:
                error = link.receive(is_error, listen or max(self._PACE, STRAGGLER))
                if error:
                    raise self._refusal(error, what)
        return reply.data

    def _answers(self, reply: Packet, command: Command) -> bool:
        return reply.command in (command, self._REPLIES_AS.get(command))

    def _refusal(self, error: Packet, what: str) -> Refusal:
        reason = ERRORS.get(error.data, f"error {error.data.hex()}")
        return Refusal(f"The {self.module} refused {what}: {reason}. Check the module's type and firmware with info().")


def _unframed(data: bytes) -> bytes:
    """Class, subclass, flag and data. No class is F0 or F1, so what starts with one is a packet."""
    if not data or data[0] not in wire.HEADS:
        return data
    found = wire.parse_request(data, 0)
    if not isinstance(found, tuple) or found[1] != len(data):
        raise broken_packet("class, subclass, flag and data")
    packet = found[0]
    if len(packet.command) == 1:
        raise SettingError("This packet is a step of a firmware upgrade, which raw does not send. Use upgrade.")
    return bytes([*packet.command, packet.flag]) + packet.data


def _report_late_error(packet: Packet) -> None:
    if packet.flag == wire.ERROR:
        _log.warning("The module was late to refuse command %s, which had no effect.", bytes(packet.command).hex("/"))
