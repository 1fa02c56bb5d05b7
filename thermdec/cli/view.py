"""`thermdec view`."""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import click

from ..capture.control import connect
from ..errors import DeviceError, missing_extra
from ..imaging.calibration import Calibration
from ..modules import owner_of
from ..ports import nodes
from .choices import MODULE
from .decode import calibration_option
from .source_flags import open_source, source_flags


@click.command()
@click.argument("source")
@click.option(
    "--host", default="127.0.0.1", show_default=True, help="The address to listen on. Any other needs a token."
)
@click.option("--port", type=click.IntRange(0, 65535), default=8612, show_default=True, help="0 takes a free one.")
@click.option("--module", type=MODULE, help="The module at --control, if the format does not say.")
@click.option(
    "--folder",
    type=click.Path(exists=True, file_okay=False, writable=True, path_type=Path),
    default=".",
    help="Where snapshots and recordings go.",
)
@calibration_option
@source_flags
def view(
    source: str, host: str, port: int, module: str | None, folder: Path, calibration: Calibration | None, **flags: Any
) -> None:
    """Watch, measure and record a device or a file in a browser. --control PORT adds the module's controls."""
    try:
        from ..viewer.server import serve
    except ImportError:
        raise DeviceError(f"Cannot start the viewer. {missing_extra('aiohttp', 'view')}") from None
    from ..viewer.session import Session

    kind = nodes.kind_of(source)
    control = flags.pop("control") if kind != "spi" else None
    if control and not module and flags["format"] and (owner := owner_of(flags["format"])):
        module = owner.name
    if control and not module:
        raise click.UsageError("Say which module is at --control, with --module.")
    if flags["reconnect"] is None:
        flags["reconnect"] = True
    first = flags.pop("start") or 0

    with ExitStack() as stack, suppress(KeyboardInterrupt):
        camera = stack.enter_context(connect(module, control)) if module and control else None
        session = Session(
            source, lambda start: open_source(source, flags, start=first + start), folder, calibration, camera
        )
        stack.callback(session.close)
        serve(session, host, port, click.echo)
