"""`thermdec.connect` and `thermdec.simulate`. They import the serial code only when they are called."""

from __future__ import annotations

import inspect
import math
import os
from contextlib import ExitStack
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Literal, overload

from ..errors import SettingError, check_number, one_of
from ..modules import find_module

if TYPE_CHECKING:
    from ..kit.camera import Camera
    from ..kit.simulated import SimulatedModule
    from ..kit.simulator import Simulator
    from ..modules.hikvision.ds2tm06 import Ds2tm06
    from ..modules.hikvision.hm_tm5x import HmTm5x
    from ..modules.sd16w.camera import Sd16w
    from ..modules.twin612.camera import Twin612

_Path = str | os.PathLike[str]


def camera_class(module: str) -> type[Camera[Any]]:
    from ..cameras import CAMERAS  # to which a program may have added its own class

    if camera := (isinstance(module, str) and CAMERAS.get(module)) or find_module(module).camera:
        return camera
    raise SettingError(f"The module {module} has only video formats, and no camera class to control it with.")


def simulator_class(module: str) -> type[SimulatedModule]:
    if simulator := find_module(module).simulator:
        return simulator
    raise SettingError(f"The module {module} has no simulator. Use a real one, or a capture of its video.")


@overload
def connect(
    module: Literal["ds2tm06"], port: _Path, *, timeout: float = ..., baudrate: int | None = ..., exclusive: bool = ...
) -> Ds2tm06: ...
@overload
def connect(
    module: Literal["hm-tm5x"], port: _Path, *, timeout: float = ..., baudrate: int | None = ..., exclusive: bool = ...
) -> HmTm5x: ...
@overload
def connect(
    module: Literal["twin612"], port: _Path, *, timeout: float = ..., baudrate: int | None = ..., exclusive: bool = ...
) -> Twin612: ...
@overload
def connect(
    module: Literal["sd16w"], port: _Path, *, timeout: float = ..., baudrate: int | None = ..., exclusive: bool = ...
) -> Sd16w: ...
@overload
def connect(
    module: str, port: _Path, *, timeout: float = ..., baudrate: int | None = ..., exclusive: bool = ...
) -> Camera[Any]: ...
def connect(
    module: str, port: _Path, *, timeout: float = 1.0, baudrate: int | None = None, exclusive: bool = True
) -> Camera[Any]:
    """Open a module's serial port, and send nothing yet.

    Args:
        module: "ds2tm06", "hm-tm5x", "twin612", "sd16w", or that of a plug-in.
        port: A path, or "sim" for a simulated module that ends with the camera.
        timeout: Seconds to wait for a reply.
        baudrate: If it is not the module's usual one.
        exclusive: Lock the port, so that a second program is refused. False takes no lock, and heeds none.

    Returns:
        The camera. Use it in `with`, or close it.

    Raises:
        SettingError: An argument is not valid.
        DeviceError: The port is missing, forbidden, in use, or cannot run at that rate.
    """
    from ..kit.camera import BAUDRATES
    from ..ports.serial import SerialPort

    camera_type = camera_class(module)
    check_number("timeout", timeout, 0.001, 3600)
    rate = camera_type.BAUDRATE if baudrate is None else BAUDRATES.encode("baudrate", baudrate)
    if not isinstance(port, str | os.PathLike):
        raise SettingError(f"port cannot be {port!r}. Give a path such as '/dev/ttyUSB0', or 'sim'.")
    if exclusive not in (True, False):
        raise SettingError(one_of("exclusive", exclusive, (True, False)))
    with ExitStack() as stack:
        path = stack.enter_context(simulate(module)).port if port == "sim" else port
        camera = camera_type(SerialPort(path, rate, exclusive), float(timeout))
        camera.link.on_close.push(stack.pop_all())
    return camera


def simulate(module: str, *, seed: int = 0, **options: Any) -> Simulator:
    """Run a module in software on a pseudo-terminal.

    Args:
        module: Its name, as for `connect`.
        seed: The same seed gives the same faults.
        **options: The fields of its `faults` (`drop`, `drop_requests`, `corrupt`, `delay`, `echo`), and the module's
            own: `startup` in seconds for an HM-TM5X, and `thermography=False` for a TWIN612 of the observation type.

    Returns:
        The simulator. Use it in `with`, and connect to its `port`.

    Raises:
        SettingError: The module is unknown or has no simulator, or an option is not valid.
        DeviceError: The system has no pseudo-terminal to give.
    """
    from ..kit.simulator import Faults, Simulator

    module_type = simulator_class(module)
    fault_names = [field.name for field in fields(Faults)]
    own = inspect.signature(module_type).parameters
    for name, value in options.items():
        if name in fault_names:
            check_number(name, value, 0, math.inf if name == "delay" else 1)
        elif name not in own:
            raise SettingError(one_of(f"An option of a simulated {module}", name, [*fault_names, *own]))
    faults = Faults(**{name: options.pop(name) for name in fault_names if name in options})
    return Simulator(module_type(**options), faults, seed)
