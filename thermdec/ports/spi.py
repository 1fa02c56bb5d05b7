"""An SPI device that raises a GPIO line when it has data."""

import errno
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from ..errors import DeviceError, missing_extra
from .nodes import cannot_open, epoch_ns

ENABLE_SPI = "Enable SPI (on a Pi: sudo raspi-config nonint do_spi 0; on a Jetson: jetson-io), then restart."
_USUAL_LIMIT = 4096


def read_limit() -> int:
    """The kernel refuses a longer transfer."""
    with suppress(OSError, ValueError):
        return int(Path("/sys/module/spidev/parameters/bufsiz").read_text())
    return _USUAL_LIMIT


def lacking_packages() -> str | None:
    """What to install, if anything."""
    try:
        import gpiod
        import spidev  # noqa: F401
    except ImportError:
        return missing_extra("spidev and gpiod 2", "spi")
    return None if hasattr(gpiod, "request_lines") else missing_extra("gpiod 2, not Debian's gpiod 1", "spi")


class Edge(NamedTuple):
    timestamp_ns: int
    missed: int  # edges before this one that were never served


class SpiPort:
    """Mode 0, read only. The chip select is left as it is, since not every controller can switch it off."""

    def __init__(self, path: str, hz: int, chip: str, line: int | str) -> None:
        if lacking := lacking_packages():
            raise DeviceError(f"Cannot open {path}. {lacking}")
        import gpiod
        import spidev

        self.name, self._limit, self._edges_seen = path, read_limit(), 0
        with ExitStack() as stack:
            self._spi = spidev.SpiDev()
            try:
                self._spi.open_path(path)
                stack.callback(self._spi.close)
            except OSError as error:
                raise cannot_open(path, error.errno, "spi", ENABLE_SPI) from error
            rising = gpiod.LineSettings(direction=gpiod.line.Direction.INPUT, edge_detection=gpiod.line.Edge.RISING)
            try:
                self._line = stack.enter_context(gpiod.request_lines(chip, {line: rising}, consumer="thermdec"))
            except (OSError, ValueError) as error:
                code = error.errno if isinstance(error, OSError) else errno.EINVAL
                if code in (errno.ENOENT, errno.EINVAL) and Path(chip).exists():
                    raise DeviceError(f"{chip} has no line {line!r}. `gpioinfo` lists its lines.") from error
                raise cannot_open(chip, code, "gpio", "`thermdec devices` lists the GPIO chips.") from error
            try:  # only one program gets the line, so one that is refused leaves the other's clock alone
                self._spi.mode = 0
                self._spi.bits_per_word = 8
                self._spi.max_speed_hz = hz
            except OSError as error:
                raise cannot_open(path, error.errno, "spi", ENABLE_SPI) from error
            self.close = stack.pop_all().close

    def wait(self, seconds: float) -> Edge | None:
        """The newest rising edge."""
        try:
            newest = None
            while self._line.wait_edge_events(0 if newest else seconds):
                newest = self._line.read_edge_events()[-1]
        except OSError as error:
            raise DeviceError(f"Lost the INT line of {self.name}: {error.strerror}. Check its GPIO chip.") from error
        if newest is None:
            return None
        missed, self._edges_seen = newest.line_seqno - self._edges_seen - 1, newest.line_seqno
        return Edge(epoch_ns(newest.timestamp_ns), missed)

    def read_into(self, buffer: memoryview) -> None:
        """Not with spidev's own calls, which hold the GIL, build lists and stop at 4,096 bytes."""
        done = 0
        while done < len(buffer):
            try:
                count = os.readv(self._spi.fileno(), [buffer[done : done + self._limit]])
            except OSError as error:
                raise DeviceError(
                    f"Cannot read {self.name}: {error.strerror}. See the kernel's log (dmesg)."
                ) from error
            if not count:
                raise DeviceError(f"{self.name} gives no bytes. Check that it is an spidev node.")
            done += count
