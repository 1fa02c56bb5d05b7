"""A log of control traffic, packet by packet and by name."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from ..formats.recognition import CONTROL_LOG, Reading
from ..kit.declare import settings_of
from ..kit.framing import Framer
from ..modules.hikvision import camera as hikvision
from ..modules.hikvision import ds2tm06, hm_tm5x
from ..modules.hikvision import packets as hik_wire
from ..modules.hikvision.ds2tm06 import Ds2tm06
from ..modules.hikvision.hm_tm5x import HmTm5x
from ..modules.sd16w import camera as sd16w
from ..modules.sd16w import packets as sd_wire
from ..modules.sd16w.camera import Sd16w
from ..modules.twin612 import camera as twin612
from ..modules.twin612 import packets as twin_wire
from ..modules.twin612 import pages as twin612_pages
from ..modules.twin612.camera import Twin612

_SAMPLE = 1 << 18

_HIK_COMMANDS: dict[tuple[int, ...], str] = {
    hikvision.FFC: "ffc",
    hikvision.BACKGROUND: "background_correction",
    hikvision.SAVE: "save",
    hikvision.FACTORY_RESET: "factory_reset",
    hikvision.CURSOR: "cursor",
    hm_tm5x.VIGNETTING: "vignetting_correction",
    hm_tm5x.STARTUP: "is_ready",
    hm_tm5x.STARTUP_REPLY: "is_ready",
    ds2tm06.BAUD: "set_baudrate",
    ds2tm06.MENU: "press",
    ds2tm06.AUTOFOCUS: "autofocus",
    hik_wire.ALARMS: "alarms",
    **{command: f"move_{motor}" for motor, command in ds2tm06.MOTORS.items()},
    **{(0x74, at): name for name, (at, *_) in HmTm5x._IDENTITY.items()},
    (0x74, 0x0B): "calibration_date or manufacture_date",
    (0x74, 0x0C): "isp_version or hardware_date",
    **{
        (getattr(hik_wire, f"UPGRADE_{step.upper()}"),): f"upgrade {step}"
        for step in ("baud", "start", "confirm", "address", "size", "data", "end", "quit")
    },
}
_SD16W_COMMANDS = {
    sd16w.FFC: "ffc",
    sd16w.OFFSET: "calibrate_offset",
    sd16w.ADD_DEFECT: "add_defective_pixel",
    sd16w.SAVE_DEFECTS: "save_defective_pixels",
    sd16w.RESET: "reset",
    sd16w.UPGRADE_START: "upgrade start",
    sd16w.UPGRADE_DATA: "upgrade data",
    sd16w.UPGRADE_DONE: "upgrade done",
    sd_wire.SENSOR: "sensor temperature",
    sd_wire.SPOTS: "spots",
}
_PAGES = {name.lower(): pages for name, pages in vars(twin612_pages).items() if isinstance(pages, twin612_pages.Pages)}


def _settings(*cameras: type) -> list[Any]:
    return [setting for camera in cameras for setting in settings_of(camera).values()]


def _values(settings: list[Any], code: int) -> str:
    """The two Hikvision modules give some codes different meanings."""
    values = (setting.kind.decode(code) for setting in settings)
    return " or ".join(dict.fromkeys(f"{code:#x}" if value is None else str(value) for value in values))


def _parse_hikvision(stream: bytes, at: int) -> Any:
    reply = hik_wire.parse_reply(stream, at)
    return reply if isinstance(reply, tuple) else hik_wire.parse_request(stream, at)


def _hikvision(packets: list[Any]) -> Iterator[str]:
    was_read = set()
    for command, flag, data in packets:
        settings = [s for s in _settings(Ds2tm06, HmTm5x) if s.command == command and command not in _HIK_COMMANDS]
        name = settings[0].name if settings else _HIK_COMMANDS.get(command, f"command {bytes(command).hex('/')}")
        value = _values(settings, int.from_bytes(data, "big")) if settings else data[:16].hex(" ").upper()
        if flag == hik_wire.READ:
            was_read.add(command)
            yield f"> get {name}"
        elif flag == hik_wire.WRITE:
            was_read.discard(command)
            yield f"> set {name} = {value}" if settings else f"> {name} {value}"
        elif flag == hik_wire.ERROR:
            yield f"< {name}: {hikvision.ERRORS.get(data, 'error')}"
        elif command in was_read or data not in (b"", hik_wire.RECEIVED, hik_wire.FAILED):
            yield f"< {name} = {value}"
        else:
            yield f"< {name}: {'failed' if data == hik_wire.FAILED else 'received'}"


def _twin612(packets: list[Any]) -> Iterator[str]:
    for body in packets:
        page, is_request = tuple(body[:2]), len(body) == twin_wire.REQUEST_SIZE
        text = f"{'>' if is_request else '<'} {body[:8].hex(' ').upper()}"
        title = next((name for name, pages in _PAGES.items() if page in (pages.query, pages.write)), "unknown")
        if len(body) == 1:
            with suppress(ValueError):
                text = f"< {twin_wire.Status(body[0]).name.lower().replace('_', ' ')}"
        elif not is_request:
            text = f"< the {title} page"
        elif body[2] == twin_wire.QUERY:
            text = f"> get the {title} page"
        else:
            text = _twin612_write(page, body[2], int.from_bytes(body[3:], "big")) or text
        yield text


def _twin612_write(page: tuple[int, ...], option: int, value: int) -> str | None:
    if (page, option) == (twin612_pages.SHUTTER.write, twin612.SHUTTER_OPTION):
        return "> open_shutter" if value else "> close_shutter"
    steps = [name for name, step in twin612.STEPS.items() if (step.pages.write, step.option) == (page, option)]
    for setting in _settings(Twin612):
        word = option - setting.option
        if setting.pages.write == page and setting.option and 0 <= word < (setting.size + 1) // 2:
            if setting.size > 2:
                return f"> set {setting.name.rstrip('_1')} {('x', 'y', 'width', 'height')[word]} = {value}"
            return f"> set {setting.name} = {_values([setting], value & 0xFFFF)}"
    return f"> {steps[0]}" if steps else None


def _sd16w(packets: list[Any]) -> Iterator[str]:
    for command, data in packets:
        settings = [setting for setting in _settings(Sd16w) if setting.command == command]
        if settings:
            yield f"> set {settings[0].name} = {_values(settings, int.from_bytes(data, 'big'))}"
        elif command == sd16w.RUN:
            version = f"< version {' '.join(sd_wire.version_fields(data))}"
            yield {sd16w.ON: "> start", sd16w.OFF: "> stop"}.get(data, version)
        else:
            arrow = "<" if not data or command in (sd_wire.SENSOR, sd_wire.SPOTS) else ">"
            name = _SD16W_COMMANDS.get(command, f"command {command:02X}")
            yield f"{arrow} {name} {data[:16].hex(' ').upper()}".strip()


_PROTOCOLS: dict[str, tuple[bytes, Any, Callable[[list[Any]], Iterator[str]]]] = {
    "a DS-2TM06 or HM-TM5X": (hik_wire.HEADS, _parse_hikvision, _hikvision),
    "a TWIN612": (twin_wire.HEADS, twin_wire.parse, _twin612),
    "an SD16W": (sd_wire.HEADS, sd_wire.parse, _sd16w),
}


def recognise(sample: bytes) -> Reading | None:
    sample = sample[:_SAMPLE]
    for module, (heads, parse, describe) in _PROTOCOLS.items():
        found = Framer(heads, parse).feed(sample)
        if 3 * sum(len(its_bytes) for _, its_bytes in found) > len(sample):
            reason = f"It is control traffic, not video: {len(found):,} packets to (>) and from (<) {module}."
            return Reading(CONTROL_LOG, {}, reason, list(describe([packet for packet, _ in found])))
    return None
