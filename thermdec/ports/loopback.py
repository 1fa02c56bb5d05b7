"""The writing side of a v4l2loopback node, which other programs open as a camera."""

import errno
import os
import struct
import sys
from contextlib import suppress
from fractions import Fraction
from typing import Any

from ..errors import DeviceError, printable
from .nodes import cannot_open

_MAKE_ONE = "Make a loopback node: sudo modprobe v4l2loopback video_nr=10 exclusive_caps=1 gives /dev/video10."
_OUTPUT = 2  # V4L2_BUF_TYPE_VIDEO_OUTPUT
_CAN_OUTPUT = 2  # V4L2_CAP_VIDEO_OUTPUT
_PROGRESSIVE = 1  # V4L2_FIELD_NONE
_SRGB = 8  # V4L2_COLORSPACE_SRGB, whose YUYV is BT.601 in the limited range

# Each call's direction and number, and its struct with the fields that matter here.
_QUERYCAP = 2, 0, struct.Struct("16s32s36xI16x")  # driver, card, capabilities
_S_FMT = 3, 5, struct.Struct("I0PII4sIIII172x")  # type, width, height, label, field, stride, size, colour space
_STREAMON = 1, 18, struct.Struct("I")  # type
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
        import fcntl

        try:
            driver, card, capabilities = self._call(_QUERYCAP, b"", b"", 0)
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the driver may mix two writers' frames
        except BlockingIOError:
            raise self._in_use() from None
        except OSError as error:
            raise cannot_open(self._name, error.errno, "video", _MAKE_ONE) from error
        if not driver.startswith(b"v4l2 loopback"):
            device = printable(card.rstrip(b"\0").decode(errors="replace"))
            raise DeviceError(f"{self._name} is {device}, not a loopback node, and takes no video. {_MAKE_ONE}")
        if not capabilities & _CAN_OUTPUT:
            raise self._in_use()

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
        # Without this, version 0.12 is no output for the next writer. From 0.14 on it fails, and `write` does it.
        with suppress(OSError):
            self._call(_STREAMON, _OUTPUT)
        self._has_format = True

    def _in_use(self) -> DeviceError:
        return DeviceError(
            f"Another program sends video to {self._name}, or has left it locked. End it, choose another node, or load "
            "v4l2loopback again."
        )

    def _call(self, call: tuple[int, int, struct.Struct], *values: int | bytes) -> tuple[Any, ...]:
        import fcntl

        direction, number, layout = call
        request = direction << 30 | layout.size << 16 | ord("V") << 8 | number
        return layout.unpack(fcntl.ioctl(self._descriptor, request, layout.pack(*values)))
