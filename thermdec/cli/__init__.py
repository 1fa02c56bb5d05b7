"""The `thermdec` command: thin fronts over the library."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from .. import __version__
from ..errors import ThermdecError
from .bench import bench
from .ctl import ctl
from .decode import decode
from .demo import demo
from .devices import devices
from .output import log_to_stderr, warn
from .probe import probe
from .record import record
from .sim import sim
from .view import view


@contextmanager
def _termination_as_ctrl_c() -> Iterator[None]:
    """So that `kill`, too, stops a motor and finishes a file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Expected failures and warnings are one message on standard error, never a traceback."""
        with warnings.catch_warnings(), log_to_stderr(), _termination_as_ctrl_c():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            try:
                return super().invoke(ctx)
            except ThermdecError as error:
                raise click.ClickException(str(error)) from error
            except MemoryError as error:
                raise click.ClickException("Out of memory. Check the frame's size, or allow more memory.") from error


@click.group(
    cls=_Commands,
    commands=[decode, probe, record, view, ctl, sim, devices, demo, bench],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="thermdec")
def main() -> None:
    """Decode the video of DS-2TM06, HM-TM5X, TWIN612 and SD16W thermal camera modules, and control them."""
