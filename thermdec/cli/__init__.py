"""The `thermdec` command: thin fronts over the library."""

import warnings
from typing import Any

import click

from .. import __version__
from ..errors import ThermdecError
from .bench import bench
from .ctl import ctl
from .decode import decode
from .demo import demo
from .output import log_to_stderr, warn
from .sim import sim


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Expected failures and warnings are one message on standard error, never a traceback."""
        with warnings.catch_warnings(), log_to_stderr():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            try:
                return super().invoke(ctx)
            except ThermdecError as error:
                raise click.ClickException(str(error)) from error


@click.group(
    cls=_Commands, commands=[decode, ctl, sim, demo, bench], context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="thermdec")
def main() -> None:
    """Decode the video of DS-2TM06, HM-TM5X, TWIN612 and SD16W thermal camera modules, and control them."""
