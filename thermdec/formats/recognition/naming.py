"""From a framing to what the user is told: a format's name, its options and the reasons."""

from dataclasses import fields, replace
from typing import Any

from .. import misfit
from ..layout import NAMED_LAYOUTS, Layout, row_bytes, row_count
from .content import Content
from .framing import Capture, Framing
from .reading import Reading


def readings_of(capture: Capture, framing: Framing) -> list[Reading]:
    _, layout, offset, contents = framing
    return [_reading(capture, layout, offset, contents, luma_first) for luma_first in _orders(capture, contents)]


def _orders(capture: Capture, contents: list[Content]) -> list[bool | None]:
    """Whether luma is first. Where the picture does not tell, the bus does; without one, both fit."""
    picture = next((content for content in contents if content.plane == "yuv"), None)
    if picture is None or picture.high_first is not None:
        return [picture and picture.high_first]
    return [None] if capture.heads or len(contents) > 1 else [False, True]


def _reading(
    capture: Capture, layout: Layout, offset: int, contents: list[Content], luma_first: bool | None
) -> Reading:
    raw = next((content for content in contents if content.plane == "raw"), None)
    high_first = capture.data[capture.heads[0]] == 0x55 if capture.heads else raw.high_first if raw else luma_first
    is_ds2tm = (layout.planes, layout.width, layout.extra_rows, capture.heads) == (("yuv", "raw"), 640, 4, [])
    layout = replace(
        layout,
        bus="cmos8-msb" if high_first else "cmos16",
        order=None if luma_first in (None, bool(high_first)) else "yuyv" if luma_first else "uyvy",
        shift=raw.shift if raw else 0,
        bits=14 if is_ds2tm else 16,
        telemetry="attached" if is_ds2tm else "parameter-line" if capture.heads or layout.extra_rows == 3 else None,
    )
    reasons = [
        f"Rows of {row_bytes(layout) // 2} words, {layout.stride or row_bytes(layout):,} bytes apart,",
        f"make a smooth image of {' and '.join(content.plane for content in contents)},",
        f"with the {'high' if high_first else 'low'} byte first.",
        f"A frame ends after {row_count(layout)} rows.",
        *[f"A parameter line starts at byte {at:,}." for at in capture.heads[:1]],
        *[f"The low {layout.shift} bits of each word are no part of its sample."] * bool(layout.shift),
        *[f"{offset:,} bytes come before the first frame."] * bool(offset),
    ]
    cut_off = capture.size is not None and not misfit.is_whole(capture.size - offset, layout)
    name, options = _named(layout)
    return Reading(
        name,
        options | ({"offset": offset} if offset else {}),
        " ".join(reasons),
        ["The last frame is cut off."] * cut_off,
    )


def _named(layout: Layout) -> tuple[str, dict[str, Any]]:
    """The format that needs the fewest options to be this layout."""
    if layout.planes == ("yuv",) and not layout.extra_rows and (layout.width, layout.height) != (640, 512):
        layout = replace(layout, bus="cmos16", order=layout.order or ("yuyv" if layout.bus == "cmos8-msb" else "uyvy"))
    defaults = {field.name: field.default for field in fields(Layout)}

    def options(given: dict[str, Any]) -> dict[str, Any]:
        return {
            name: getattr(layout, name)
            for name, default in defaults.items()
            if getattr(layout, name) != given.get(name, default)
        }

    def cost(name: str) -> tuple[bool, int]:
        given = NAMED_LAYOUTS[name]
        return given.get("width", layout.width) != layout.width, len(options(given))

    name = min(NAMED_LAYOUTS, key=cost)
    return name, options(NAMED_LAYOUTS[name])
