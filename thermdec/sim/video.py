"""What each module would send if it looked at a scene."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..formats.registry import layout_of
from ..frame import Frame, Spot, Telemetry
from ..imaging.gain import levels
from . import wire
from .scene import Celsius, street


def _radiance(celsius: Any) -> Any:
    """At 11 um, the middle of the band, on an arbitrary scale."""
    return 1 / np.expm1(1308 / (celsius + 273.15))


def _spots(scene: Celsius) -> dict[str, Any]:
    height, width = scene.shape
    places = {"hot": int(scene.argmax()), "cold": int(scene.argmin()), "cursor": height // 2 * width + width // 2}
    return {name: Spot(at % width, at // width, round(float(scene.flat[at]), 1)) for name, at in places.items()}


def picture(scene: Celsius) -> Frame:
    """White-hot, in studio range."""
    y = (16 + levels(scene, "plateau").astype(np.uint16) * 219 // 255).astype(np.uint8)
    grey = np.full_like(y[:, ::2], 128)
    return Frame(y, grey, grey.copy())


def picture_and_counts(scene: Celsius) -> Frame:
    frame = picture(scene)
    frame.raw = (1800 + 150_000 * _radiance(scene)).astype(np.uint16)
    return frame


def twin612_frame(scene: Celsius) -> Frame:
    frame = picture_and_counts(scene)
    telemetry = Telemetry(**_spots(scene), emissivity=0.98, distance_m=5, humidity=60, reflected_celsius=23)
    telemetry.mean_celsius = float(scene.mean())
    frame.telemetry = Telemetry(words=wire.parameter_line(telemetry))
    return frame


def sd16w_frame(scene: Celsius) -> Frame:
    spots = _spots(scene)
    telemetry = Telemetry(**spots, center=spots["cursor"], sensor_celsius=30.5)
    return Frame(raw=np.rint(10 * (scene + 273)).astype(np.uint16), telemetry=telemetry, raw_kind="sd16w-temperature")


@dataclass(frozen=True)
class Video:
    """One kind of video of one module."""

    module: str
    format: str
    size: tuple[int, int]
    fps: int
    look: Callable[[Celsius], Frame]
    packer: Callable[[Frame], bytes] | None = None  # None: as the format's layout says
    options: dict[str, Any] = field(default_factory=dict)

    def frame(self, index: int) -> Frame:
        return self.look(street(*self.size, index / self.fps))

    def pack(self, frame: Frame) -> bytes:
        if self.packer:
            return self.packer(frame)
        layout = layout_of(self.format, **self.options)
        assert layout is not None
        return wire.pack_raster(frame, layout)


_VGA, _PAL = (640, 512), (720, 576)

VIDEOS = {
    "ds2tm06-bt656": Video("DS-2TM06", "bt656", _PAL, 25, picture, partial(wire.pack_bt656, timing=wire.PAL)),
    "ds2tm06-yuv-raw": Video("DS-2TM06", "ds2tm-yuv-raw", _VGA, 50, picture_and_counts),
    "hm-tm5x-grabber": Video("HM-TM5X", "yuyv", _PAL, 25, picture, options={"width": 720, "height": 576}),
    "twin612-bt656": Video(
        "TWIN612", "bt656", _VGA, 30, picture, partial(wire.pack_bt656, timing=wire.TWIN612_PROGRESSIVE)
    ),
    "twin612-cmos8": Video("TWIN612", "twin612-y16-param", _VGA, 30, twin612_frame, options={"bus": "cmos8-msb"}),
    "twin612-cmos16": Video("TWIN612", "twin612-y16-yuv-param", _VGA, 30, twin612_frame),
    "sd16w-uart": Video("SD16W", "sd16w", (160, 120), 15, sd16w_frame, wire.pack_sd16w),
}
