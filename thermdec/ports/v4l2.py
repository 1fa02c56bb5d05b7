"""A V4L2 capture device: choosing its input and format, and taking its buffers."""

import errno
import itertools
import select
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ..errors import DeviceError, FormatError, SettingError, one_of
from .nodes import cannot_open, epoch_ns

_BUFFERS = 8

# The labels under which a driver passes bytes on unchanged, with the bytes in one of its pixels.
PIXEL_BYTES = {**dict.fromkeys(("YUYV", "UYVY", "YVYU", "VYUY", "Y16", "Y16-BE", "Y14", "Y12", "Y10"), 2), "GREY": 1}


class Format(NamedTuple):
    label: str
    width: int
    height: int  # of one buffer
    field: str
    stride: int

    @property
    def row_bytes(self) -> int:
        return self.width * PIXEL_BYTES.get(self.label, 2)

    @property
    def rows(self) -> int:
        """Of a whole frame."""
        return self.height * (2 if self.field == "alternate" else 1)


class Buffer(NamedTuple):
    data: memoryview
    is_error: bool
    field: str
    sequence: int
    timestamp_ns: int


class VideoPort:
    def __init__(self, path: str) -> None:
        if sys.platform != "linux":
            raise DeviceError(
                f"Cannot open {path}: V4L2 exists only on Linux. Pass buffers to thermdec.decode instead."
            )
        from thermdec_ext import v4l2

        self.name = path
        try:
            self.device = v4l2.Device(path)
        except OSError as error:
            raise cannot_open(
                path, error.errno, "video", "Check the cable; `thermdec devices` lists the nodes."
            ) from error
        if not self.device.can_capture:
            self.close()
            raise DeviceError(f"{path} captures no video; it may be a metadata or output node. See `thermdec devices`.")

    def inputs(self) -> list[tuple[str, bool, bool]]:
        """Of each: its name, whether it is analogue, and whether it has a signal."""
        described = map(self.device.describe_input, range(64))
        return [entry for entry in itertools.takewhile(bool, described) if entry]

    def choose(self, input: int | str | None, standard: str | None) -> None:
        """Both change the formats on offer, so they come first."""
        if input is not None:
            names = [name for name, _, _ in self.inputs()]
            known: dict[object, int] = {key: n for n, name in enumerate(names) for key in (n, str(n), name)}
            if not isinstance(input, int | str) or input not in known:
                raise SettingError(one_of(f"The input of {self.name}", input, [*range(len(names)), *names]))
            with self._watched("choose the input"):
                self.device.set_input(known[input])
        if standard is not None:
            if standard not in ("pal", "ntsc"):
                raise SettingError(one_of("standard", standard, ("pal", "ntsc")))
            with self._watched(f"set the standard {standard}, which only an analogue input has"):
                self.device.set_standard(standard)

    def lacks_signal(self) -> str | None:
        """The name of the input, if it is an analogue one with no signal."""
        name, analogue, signal = self.device.describe_input(self.device.get_input()) or ("", False, True)
        return name if analogue and not signal else None

    @property
    def format(self) -> Format:
        with self._watched("read the format"):
            return Format(*self.device.get_format())

    def ask_for(self, labels: Sequence[str], size: tuple[int, int] | None, stride: int | None) -> Format:
        """Ask for the first of these labels that there is, else any that changes no bytes, and for (row bytes, rows).

        Returns what the driver chose.
        """
        now, offered = self.format, self.device.formats()
        usable = [label for label in (*labels, now.label, *PIXEL_BYTES) if label in PIXEL_BYTES and label in offered]
        if not usable:
            raise FormatError(
                f"{self.name} offers only {', '.join(offered) or 'nothing'}, which would change the module's bytes. "
                "Choose another node: `thermdec devices` lists them."
            )
        row_bytes, rows = size or (now.row_bytes, now.rows)
        fitting = [label for label in usable if (row_bytes // PIXEL_BYTES[label], rows) in offered[label]]
        label = (fitting or usable)[0]
        field = "woven" if now.field in ("top", "bottom") else now.field
        width, height = row_bytes // PIXEL_BYTES[label], rows // 2 if field == "alternate" else rows
        if (label, width, height, field, stride or now.stride) != now:
            with self._watched("set the format"):
                self.device.set_format(label, width, height, field, stride or 0)
        return self.format

    def start(self) -> None:
        with self._watched("start the stream"):
            self.device.start(_BUFFERS)

    @contextmanager
    def next_buffer(self, seconds: float) -> Iterator[Buffer | None]:
        """The driver's own memory, which goes back to it afterwards. None if nothing came in this time."""
        waiting = select.poll()
        waiting.register(self.device, select.POLLIN)
        with self._watched("take a frame"):
            taken = self.device.dequeue() if waiting.poll(1000 * seconds) else None
        if taken is None:
            yield None
            return
        index, data, is_error, field, sequence, monotonic_ns = taken
        with data:
            yield Buffer(data, is_error, field, sequence, epoch_ns(monotonic_ns))
        with self._watched("queue a buffer"):
            self.device.queue(index)

    def close(self) -> None:
        self.device.close()

    @contextmanager
    def _watched(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cures = {
                errno.ENODEV: "It was unplugged. Plug it in again; reconnect=True (--reconnect) waits for that.",
                errno.EBUSY: "Close the program that is using it.",
            }
            cure = cures.get(error.errno or 0, "The kernel's log (dmesg) may say why.")
            raise DeviceError(f"{self.name} failed to {action}: {error.strerror}. {cure}") from error
