"""`thermdec ctl`."""

import inspect
import logging
import sys
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import click
from tqdm import tqdm

from ..cameras import CAMERAS, Camera
from ..cameras.declare import Action, actions_of
from ..cameras.firmware import read_image
from ..cameras.tables import action_rows, setting_rows
from ..capture.control import connect
from ..errors import SettingError, one_of, printable
from .output import json_option, print_json, print_table, warn


@dataclass
class _Session:
    """One method for each command. Each checks what it can before the port is opened."""

    camera: type[Camera[Any]]
    open: Callable[[], Camera[Any]]
    as_json: bool
    yes: bool
    options: dict[str, Any] = field(default_factory=dict)

    def info(self) -> object:
        with self.open() as camera:
            return camera.info()

    def list(self) -> object:
        tables = {"settings": setting_rows(self.camera), "actions": action_rows(self.camera)}
        if self.as_json:
            return tables
        for title, rows in tables.items():
            click.echo(f"{title.capitalize()}:")
            for row in rows:
                access = f" ({row['access']})" if row.get("access", "read-write") != "read-write" else ""
                click.echo(f"  {row['name']:<24}{row['help']}{access}")
                for line in textwrap.wrap(row.get("values") or row["arguments"], 80, break_on_hyphens=False):
                    click.echo(f"{'':<28}{line}")
        return None

    def get(self, name: str) -> object:
        setting = self.camera._setting(_identifier(name))
        with self.open() as camera:
            return getattr(camera, setting.name)

    def set(self, name: str, value: str, *more: str) -> None:
        setting = self.camera._setting(_identifier(name))
        setting.encode(parsed := setting.kind.parse(" ".join((value, *more))))
        with self.open() as camera:
            setattr(camera, setting.name, parsed)

    def run(self, action: str, *arguments: str) -> object:
        name, actions = _identifier(action), actions_of(self.camera)
        if name == "upgrade" or name not in actions:
            known = [name for name in actions if name != "upgrade"]
            raise SettingError(one_of(f"An action of the {self.camera.module}", action, known))
        values = actions[name].check(_bind(actions[name], arguments))
        if "aim" in inspect.signature(actions[name].method).parameters:
            values["aim"] = _wait_for_aim
        with self.open() as camera:
            return getattr(camera, name)(**values, **self._confirmed(name, actions[name]))

    def dump(self, file: str) -> None:
        with self.open() as camera:
            camera.dump(file, overwrite=self.options.get("overwrite", False))
        left_out = [row["name"] for row in setting_rows(self.camera) if row["access"] == "write-only"]
        warn(f"The module cannot report {', '.join(left_out)}. To apply those too, add them to {file}.")

    def apply(self, file: str) -> None:
        values = self.camera._checked(file)
        if self.options.get("save") and "save" not in actions_of(self.camera):
            raise click.UsageError(f"The {self.camera.module} has no save command. Leave out --save.")
        camera: Any
        with self.open() as camera:
            camera.apply(values, verify=not self.options.get("no_verify"))
            if self.options.get("save"):
                camera.save()

    def upgrade(self, file: str) -> None:
        action = actions_of(self.camera).get("upgrade")
        if action is None:
            raise SettingError(f"No upgrade protocol is published for the {self.camera.module}. Use the vendor's tool.")
        parameters = inspect.signature(action.method).parameters
        if extra := self.options.keys() - parameters.keys():
            raise click.UsageError(f"The {self.camera.module}'s upgrade takes no {_flag(extra.pop())}.")
        if "address" in parameters and "address" not in self.options:
            raise click.UsageError("Give the flash address with --address. It is not published: ask the vendor.")
        typed = {name: kind.parse(self.options[name]) for name, kind in action.kinds.items() if name in self.options}
        options = self.options | action.check(typed)
        size = len(read_image(file, self.camera._LARGEST_IMAGE))
        camera: Any
        with self.open() as camera:
            place = f" at address 0x{options['address']:08X}" if "address" in options else ""
            click.echo(f"To write: {printable(file)}, {size:,} bytes{place}.", err=True)
            options |= self._confirmed("upgrade", action)
            with tqdm(total=size, unit="B", unit_scale=True, disable=None) as bar:
                camera.upgrade(file, progress=lambda done, _: bar.update(done - bar.n), **options)
        click.echo(f"The module has taken all {size:,} bytes.", err=True)

    def raw(self, hex: str, *more: str) -> object:
        try:
            body = bytes.fromhex(" ".join((hex, *more)))
        except ValueError:
            raise click.UsageError("Give the bytes as pairs of hex digits, such as 78 02 01 00.") from None
        with self.open() as camera:
            return camera.raw(body).hex(" ").upper()

    def _confirmed(self, name: str, action: Action) -> dict[str, bool]:
        if not action.irreversible:
            return {}
        if not self.yes:
            try:
                click.confirm(f"{name} {action.irreversible}. Go ahead?", abort=True, err=True)
            except click.Abort:
                raise click.ClickException("Not confirmed, so nothing was sent. In a script, add --yes.") from None
        return {"confirm": True}


# Each command, with the options that belong to it alone.
_COMMANDS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("info", "list", "get", "set", "run", "raw"), ()),
    "dump": ("overwrite",),
    "apply": ("save", "no_verify"),
    "upgrade": ("address", "chunk_size", "restart"),
}


@click.command(context_settings={"ignore_unknown_options": True})  # so that a value can be negative
@click.argument("module", type=click.Choice(list(CAMERAS)), metavar="MODULE")
@click.argument("words", nargs=-1, required=True, metavar="PORT COMMAND [ARGUMENTS]")
@click.option("--timeout", type=float, default=1.0, show_default=True, help="Seconds to wait for a reply.")
@click.option("--baudrate", type=int, help="If not the module's usual one. An SD16W in SPI mode needs 115200.")
@click.option("--exclusive/--no-exclusive", default=True, help="Lock the port, and heed another program's lock.")
@click.option("-y", "--yes", is_flag=True, help="Do not ask before what cannot be undone.")
@click.option("-v", "--verbose", is_flag=True, help="Show the packets.")
@json_option
@click.option("--overwrite", is_flag=True, help="dump: replace a FILE that exists.")
@click.option("--save", is_flag=True, help="apply: keep the settings over a power cycle.")
@click.option("--no-verify", is_flag=True, help="apply: do not read the settings back.")
@click.option("--address", help="upgrade, ds2tm06: the flash address.")
@click.option("--chunk-size", help="upgrade, ds2tm06: bytes in a packet.")
@click.option("--restart", is_flag=True, help="upgrade, ds2tm06: the module is still in upgrade mode.")
def ctl(
    module: str,
    words: tuple[str, ...],
    timeout: float,
    baudrate: int | None,
    exclusive: bool,
    yes: bool,
    verbose: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Control a module: ds2tm06, hm-tm5x, twin612 or sd16w. PORT is a path, or sim for a simulated one.

    \b
    info                    What the module says about itself
    list                    Its settings and actions (PORT may be left out)
    get NAME                Read a setting
    set NAME VALUE          Change a setting
    run ACTION [VALUE...]   Run an action; a value may be given as NAME=VALUE
    dump FILE               Write the settings to a JSON file
    apply FILE              Check such a file, then set all of it
    upgrade FILE            Replace the firmware
    raw HEX...              Send any command, without its framing
    """
    if unknown := [word for word in words if word.startswith("--")]:
        raise click.NoSuchOption(unknown[0])
    port, name, *arguments = ("", *words) if words[0] == "list" else (*words, "") if len(words) == 1 else words
    if name not in _COMMANDS:
        raise click.UsageError(one_of("The command after PORT", name, _COMMANDS))
    options = {option: value for option, value in options.items() if value not in (None, False)}
    if extra := options.keys() - set(_COMMANDS[name]):
        raise click.UsageError(f"{_flag(extra.pop())} does not go with {name}.")
    if verbose:
        logging.getLogger("thermdec").setLevel(logging.DEBUG)

    session = _Session(
        CAMERAS[module],
        lambda: connect(module, port, timeout=timeout, baudrate=baudrate, exclusive=exclusive),
        as_json,
        yes,
        options,
    )
    command = getattr(session, name)
    try:
        inspect.signature(command).bind(*arguments)
    except TypeError:
        needed = [word.upper() for word in inspect.signature(command).parameters if word not in ("more", "arguments")]
        raise click.UsageError(f"{name} takes {' '.join(needed) or 'no arguments'}.") from None
    _print(command(*arguments), as_json)


def _identifier(name: str) -> str:
    return name.replace("-", "_")


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _bind(action: Action, words: tuple[str, ...]) -> dict[str, Any]:
    named = {_identifier(name): text for name, equals, text in (word.partition("=") for word in words) if equals}
    try:
        call = inspect.Signature(action.parameters).bind(*(word for word in words if "=" not in word), **named)
    except TypeError:
        names = " ".join(parameter.name.upper() for parameter in action.parameters)
        raise click.UsageError(f"{action.method.__name__} takes {names or 'no arguments'}. See `list`.") from None
    return {name: action.kinds[name].parse(text) for name, text in call.arguments.items()}


def _wait_for_aim(celsius: float) -> None:
    click.echo(f"Point the camera at the blackbody of {celsius:g} C, then press Enter.", err=True)
    if not sys.stdin.readline():
        raise click.Abort


def _plain(value: Any) -> Any:
    """As JSON would hold it."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{name}={_as_text(item)}" for name, item in value.items() if item is not None)
    if isinstance(value, list):
        return ("\n" if value and isinstance(value[0], dict) else ",").join(map(_as_text, value)) or "none"
    return str(value)


def _print(result: object, as_json: bool) -> None:
    result = _plain(result)
    if result is None:
        return
    if as_json:
        print_json(result)
    elif isinstance(result, dict):
        print_table([(name, _as_text(value)) for name, value in result.items() if value is not None], text_columns=2)
    else:
        click.echo(_as_text(result))
