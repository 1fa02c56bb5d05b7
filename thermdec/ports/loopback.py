"""The writing side of a v4l2loopback node, which other programs open as a camera."""

import errno
import os
import struct
import sys
from fractions import Fraction
from typing import Any

from ..errors import DeviceError, printable
from .nodes import cannot_open

_MAKE_ONE = "Make a loopback node: sudo modprobe v4l2loopback video_nr=10 exclusive_caps=1 gives /dev/video10."
_OUTPUT = 2  # V4L2_BUF_TYPE_VIDEO_OUTPUT
_PROGRESSIVE = 1  # V4L2_FIELD_NONE
_SRGB = 8  # V4L2_COLORSPACE_SRGB, whose YUYV is BT.601 in the limited range

# Each call's direction and number, and its struct with the fields that matter here.
_QUERYCAP = 2, 0, struct.Struct("16s32s56x")  # driver, card
_S_FMT = 3, 5, struct.Struct("I0PII4sIIII172x")  # type, width, height, label, field, stride, size, colour space
_S_PARM = 3, 22, struct.Struct("I8xII184x")  # type, seconds a frame as a fraction


class LoopbackPort:
    def __init__(self, path: str) -> None:
        self._name = printable(path)
        if sys.platform != "linux":
            raise DeviceError(f"Cannot write {self._name}: V4L2 exists only on Linux. Send to - or an address.")
        try:
            self._descriptor = os.open(path, os.O_RDWR)
        except OSError as error:
            raise cannot_open(path, error.errno, "video", _MAKE_ONE) from error
        self._has_format = False
        try:
            self._claim()
        except BaseException:
            self.close()
            raise

    def write(self, yuyv: memoryview, rate: Fraction) -> None:
        """One frame, as (H, W, 2). The first sets the node's size and rate."""
        try:
            if not self._has_format:
                self._set_format(yuyv, rate)
            os.write(self._descriptor, yuyv)
        except DeviceError:
            raise
        except OSError as error:
            if error.errno == errno.EBUSY:
                raise self._in_use() from error
            raise DeviceError(f"Cannot write {self._name}: {error.strerror}. Check `dmesg`.") from error

    def close(self) -> None:
        os.close(self._descriptor)

    def _claim(self) -> None:
        """By the driver's name: once a writer has left, version 0.12 may no longer say that it is an output."""
        import fcntl

        try:
            driver, card = (text.rstrip(b"\0").decode(errors="replace") for text in self._call(_QUERYCAP, b"", b""))
            if driver == "v4l2 loopback":
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the driver would mix two writers
                return
        except BlockingIOError:
            raise self._in_use() from None
        except OSError:
            card = "another device"
        raise DeviceError(f"{self._name} is {printable(card)}, not a loopback node, and takes no video. {_MAKE_ONE}")

    def _set_format(self, yuyv: memoryview, rate: Fraction) -> None:
        height, width, _ = yuyv.shape or ()
        wanted = _OUTPUT, width, height, b"YUYV", _PROGRESSIVE
        granted = self._call(_S_FMT, *wanted, 2 * width, yuyv.nbytes, _SRGB)
        if granted[: len(wanted)] != wanted:
            raise DeviceError(
                f"{self._name} stays at {granted[1]} x {granted[2]}, and will not take YUYV of {width} x {height}. "
                "Close the programs that have it open."
            )
        self._call(_S_PARM, _OUTPUT, rate.denominator, rate.numerator)
        self._has_format = True

    def _in_use(self) -> DeviceError:
        return DeviceError(f"Another program sends video to {self._name}. End it, or choose another node.")

    def _call(self, call: tuple[int, int, struct.Struct], *values: int | bytes) -> tuple[Any, ...]:
        import fcntl

        direction, number, layout = call
        request = direction << 30 | layout.size << 16 | ord("V") << 8 | number
        return layout.unpack(fcntl.ioctl(self._descriptor, request, layout.pack(*values)))
