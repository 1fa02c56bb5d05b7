"""From the name of a format and its options to a decoder."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import asdict, fields
from functools import lru_cache
from typing import Any

from ..buffers import as_bytes
from ..errors import FormatError, one_of
from ..frame import Frame
from ..modules.sd16w import Sd16wDecoder
from .base import Decoder
from .bt656.decoder import Bt656Decoder
from .layout import NAMED_LAYOUTS, Layout, row_bytes
from .lock import LockingDecoder
from .parameter_line import HEAD_BYTES
from .planes import copy_into
from .raster import RasterDecoder, Unpacker

_SELF_SYNCHRONISING: dict[str, Callable[..., Decoder]] = {"bt656": Bt656Decoder, "sd16w": Sd16wDecoder}
FORMATS = (*_SELF_SYNCHRONISING, *NAMED_LAYOUTS)
_FRAME_RATES: dict[str | Layout, float] = {"ds2tm-yuv-raw": 50, "sd16w": 15}
USUAL_FPS = 25  # for frames whose rate nothing tells


def decoder(format: str | Layout, **options: Any) -> Decoder:
    """Make a decoder for a stream of this format: call its `feed` with each chunk, and `flush` at the end.

    Args:
        format: The name of a format, or a `Layout`.
        **options: That format's options.

    Returns:
        A new decoder.

    Raises:
        FormatError: The format or an option is not known, or cannot be right.
    """
    if layout := layout_of(format, **options):
        has_heads = layout.telemetry == "parameter-line" and row_bytes(layout) >= HEAD_BYTES
        return LockingDecoder(layout) if has_heads else RasterDecoder(Unpacker(layout))
    make = _SELF_SYNCHRONISING[str(format)]
    if options:
        _check_names(format, options, inspect.signature(make).parameters)
    return make(**options)


def decode(data: object, format: str | Layout, *, out: Frame | None = None, **options: Any) -> Frame:
    """The one frame in a whole buffer. With `out`, an earlier frame, that frame is overwritten and returned."""
    chunk = data if type(data) is bytes else as_bytes(data)
    try:
        unpacker = _unpacker(format, **options)
    except TypeError:  # an option that cannot be hashed, such as a list of planes
        unpacker = _unpacker.__wrapped__(format, **options)
    if unpacker is not None:
        return unpacker.whole(chunk, out)
    stream = decoder(format, **options)
    frames = stream.feed(chunk) + stream.flush()
    if len(frames) != 1:
        many = f"The data holds {len(frames)} frames, not one. Use thermdec.decoder or thermdec.open."
        raise FormatError(stream.diagnose() or many)
    return frames[0] if out is None else copy_into(out, frames[0], chunk)


def layout_of(format: str | Layout, **options: Any) -> Layout | None:
    """The layout that a format has with these options; None if its frames have no fixed size."""
    if isinstance(format, Layout):
        given = asdict(format)
    elif not isinstance(format, str) or format not in FORMATS:
        raise FormatError(one_of("The format", format, FORMATS))
    elif format in _SELF_SYNCHRONISING:
        return None
    else:
        given = NAMED_LAYOUTS[format]
    _check_names(format, options, [field.name for field in fields(Layout)])
    given = given | options
    if "width" not in given or "height" not in given:
        raise FormatError(
            f"The format {format} has no size of its own. Give width and height, "
            "such as width=720, height=576 (--width 720 --height 576)."
        )
    return Layout(**given)


def frame_rate(format: str | Layout) -> float | None:
    """The rate that a format always has, if it has one. A TWIN612's depends on its settings."""
    return _FRAME_RATES.get(format)


def _check_names(format: str | Layout, options: Collection[str], known: Collection[str]) -> None:
    for name in options:
        if name not in known:
            owner = format if isinstance(format, str) else "a Layout"
            nothing = f"{owner} takes no options. Leave out {name!r}."
            raise FormatError(one_of(f"An option of {owner}", name, known) if known else nothing)


@lru_cache(maxsize=64, typed=True)
def _unpacker(format: str | Layout, **options: Any) -> Unpacker | None:
    layout = layout_of(format, **options)
    return Unpacker(layout) if layout else None
