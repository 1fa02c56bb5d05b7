"""Bytes that reach a port even if this program is killed."""

import subprocess
from collections.abc import Sequence
from contextlib import suppress

# The shell's input is a pipe that only this program writes to, so `read` returns when this program ends.
_SCRIPT = 'trap "" HUP INT TERM QUIT; read -r _; "$@"'


class Failsafe:
    """A small process that writes a packet to a descriptor if this one ends before `cancel`, or inside its `with`.

    A signal handler would miss SIGKILL and crashes, could be set from the main thread only, and is not a library's to
    set. Without a descriptor or /bin/sh, this does nothing.

    `sender` is the command that writes, and is given the packet in octal escapes.
    """

    def __init__(self, descriptor: int | None, packet: bytes, sender: Sequence[str] = ("printf",)) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        if descriptor is None:
            return
        in_octal = "".join(f"\\{byte:03o}" for byte in packet)
        with suppress(OSError):
            self._process = subprocess.Popen(
                ["/bin/sh", "-c", _SCRIPT, "thermdec-failsafe", *sender, in_octal],
                stdin=subprocess.PIPE,
                stdout=descriptor,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # out of reach of the terminal's signals
            )

    def cancel(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self.cancel()
