"""What each module would send if it looked at a scene."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..formats.registry import layout_of
from ..frame import Frame, Spot, Telemetry
from ..imaging.palettes import colours
from . import packing as wire
from .scene import COLDEST, WARMEST, Celsius, street

# The modules' palettes are not published, so each is drawn with one of ours that is like it.
_LOOKALIKES = {
    **dict.fromkeys(("fulgurite", "hot-iron"), "iron"),
    **dict.fromkeys(("color", "rain", "medical"), "rainbow"),
    "tint": "red-hot",
}
_BT601 = np.array([[65.481, 128.553, 24.966], [-37.797, -74.203, 112.0], [112.0, -93.786, -18.214]])


def counts(scene: Celsius) -> NDArray[np.uint16]:
    """What a detector reads: linear in the radiance at 11 um, the middle of its band."""
    readings: NDArray[np.uint16] = (1800 + 150_000 / (np.exp(1308 / (scene + 273.15)) - 1)).astype(np.uint16)
    return readings


def spots(scene: Celsius, cursor: Sequence[int] | None = None, region: Sequence[int] | None = None) -> Telemetry:
    """The hot and cold spots and the mean of a region (x, y, width, height), and the cursor and center spots."""
    height, width = scene.shape
    left, top, columns, rows = region or (0, 0, width, height)
    area = scene[top : top + rows, left : left + columns]

    def spot(x: int, y: int) -> Spot:
        return Spot(x, y, round(float(scene[y, x]), 1))

    hot, cold = (divmod(int(at), area.shape[1]) for at in (area.argmax(), area.argmin()))
    center = spot(width // 2, height // 2)
    return Telemetry(
        hot=spot(left + hot[1], top + hot[0]),
        cold=spot(left + cold[1], top + cold[0]),
        cursor=spot(*cursor) if cursor else center,
        center=center,
        mean_celsius=round(float(area.mean()), 1),
    )


@cache
def _ycbcr_tables(palette: str) -> NDArray[np.uint8]:
    family = palette.rstrip("-12")
    ycbcr = _BT601 @ colours(_LOOKALIKES.get(family, family))[:, :3].T / 255 + [[16], [128], [128]]
    return np.rint(ycbcr).astype(np.uint8)  # type: ignore[no-any-return]


def picture(scene: Celsius, palette: str = "white-hot") -> Frame:
    levels = ((scene - COLDEST) * (255 / (WARMEST - COLDEST))).clip(0, 255).astype(np.uint8)
    y, cb, cr = _ycbcr_tables(palette)
    return Frame(y.take(levels), cb.take(levels[:, ::2]), cr.take(levels[:, ::2]))


def picture_and_counts(scene: Celsius, palette: str = "white-hot") -> Frame:
    return replace(picture(scene, palette), raw=counts(scene))


def twin612_frame(scene: Celsius) -> Frame:
    telemetry = replace(spots(scene), emissivity=0.98, distance_m=5, humidity=60, reflected_celsius=23)
    return replace(picture_and_counts(scene), telemetry=Telemetry(words=wire.parameter_line(telemetry)))


def sd16w_frame(scene: Celsius, cursor: Sequence[int] | None = None, grey: bool = False) -> Frame:
    return Frame(
        raw=counts(scene) if grey else np.rint(10 * (scene + 273)).astype(np.uint16),
        telemetry=replace(spots(scene, cursor), sensor_celsius=30.5),
        raw_kind="sd16w-grey" if grey else "sd16w-temperature",
    )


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
