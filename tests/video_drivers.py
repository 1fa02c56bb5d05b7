"""Scripted V4L2 drivers, in the place of thermdec_ext.v4l2.Device. Each does what its real one's source does."""

import errno
import os
import time
from typing import NamedTuple

MS = 1_000_000
ONE_BYTE = ("GREY", "RGGB", "MJPG")


class Sent(NamedTuple):
    data: object
    sequence: int
    stamp: int = 0
    field: str = "none"
    is_error: bool = False


def refuse(code):
    raise OSError(code, os.strerror(code))


class Bridge:
    """Has these labels, each with its list of sizes, and takes the nearest size as uvcvideo does."""

    driver = card = "bridge"
    can_capture, multi_planar, has_pipeline = True, False, False
    period = None

    def __init__(self, offered, now=None, sent=(), field="none", stride=0):
        self.offered, self.sent = offered, list(sent)
        label, sizes = next(iter(offered.items()))
        self.set_format(*now or (label, *sizes[0]), field, 0)
        self.format = (*self.format[:4], stride or self.format[4])

    def plug(self, monkeypatch):
        def opened(_):
            self.ready, writing = os.pipe()
            os.close(writing)
            return self

        monkeypatch.setattr("thermdec_ext.v4l2.Device", opened)
        return self

    def set_format(self, label, width, height, field, stride):
        def distance(size):
            return size[0] * size[1] + width * height - 2 * min(size[0], width) * min(size[1], height)

        width, height = min(self.offered[label] or [(width, height)], key=distance)
        self.format = (label, width, height, field, width * (1 if label in ONE_BYTE else 2))

    def dequeue(self):
        if not self.sent:
            return None
        if isinstance(self.sent[0], int):
            refuse(self.sent[0])
        data, sequence, stamp, field, is_error = self.sent.pop(0)
        return 0, memoryview(bytes(data)), is_error, field, sequence, stamp

    def start(self):
        if not self.sent:
            self.sent = [Sent(bytes(self.format[2] * self.format[4]), 0, time.monotonic_ns())]

    def fileno(self):
        return self.ready

    def close(self):
        os.close(self.ready)

    def formats(self, bus_code=0):
        return self.offered

    def get_format(self):
        return self.format

    def set_standard(self, name):
        refuse(errno.ENOTTY)

    def set_period(self, *period):
        self.period = period

    def map_buffers(self, count):
        return 1

    def _nothing(self, *_):
        return None

    queue = describe_input = get_input = control_name = _nothing


class Uvc(Bridge):
    def set_format(self, *format):
        super().set_format(*format)
        self.period = None  # back to the size's default


class Usbtv(Bridge):
    """Its size follows its standard, whatever is asked for."""

    def __init__(self):
        self.sent = []
        self.offered = {"YUYV": []}
        self.set_standard("ntsc")

    def set_standard(self, name):
        self.format = ("YUYV", 720, {"pal": 576, "ntsc": 480}[name], "woven", 1440)

    def set_format(self, *_):
        pass


class Tegra(Bridge):
    driver = "tegra-video"


class Cfe(Bridge):
    """Lists every label, and streams in one. Here its media device cannot be read."""

    has_pipeline = True
    on_pads = "UYVY"

    def start(self):
        if self.format[0] != self.on_pads:
            refuse(errno.EINVAL)
        super().start()
