"""The arrays of a frame: making them, reusing them, and mending their bad rows."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from thermdec_ext.block import ALIGNMENT, Block

from ..errors import FormatError
from ..frame import PLANES, Frame

_Shape = tuple[int, ...]


class Planes:
    """The shapes and types of a frame's arrays. Each frame's lie in one aligned block."""

    def __init__(self, width: int, height: int, *, picture: bool = True, raw: DTypeLike | None = None) -> None:
        wanted: dict[str, tuple[_Shape, np.dtype[Any]]] = {}
        if picture:
            byte, chroma = np.dtype(np.uint8), (height, width // 2)
            wanted = {"y": ((height, width), byte), "cb": (chroma, byte), "cr": (chroma, byte)}
        if raw is not None:
            wanted["raw"] = (height, width), np.dtype(raw)
        self._wanted = [wanted.get(name) for name in PLANES]
        self.offsets: dict[str, int] = {}
        self._size = 0
        for name, (shape, dtype) in wanted.items():
            self.offsets[name] = self._size
            self._size += -(-shape[0] * shape[1] * dtype.itemsize // ALIGNMENT) * ALIGNMENT
        self._places = [(name, *wanted[name], offset) for name, offset in self.offsets.items()]

    @classmethod
    def like(cls, frame: Frame) -> "Planes":
        height, width = frame.shape
        return cls(width, height, picture=frame.y is not None, raw=None if frame.raw is None else frame.raw.dtype)

    def new_frame(self) -> Frame:
        """A frame whose pixels are still to be written."""
        frame = Frame()
        block: Any = Block(self._size)  # before Python 3.12, NumPy's stubs take only the buffers that they list
        for name, shape, dtype, offset in self._places:
            setattr(frame, name, np.ndarray(shape, dtype, block, offset))
        return frame

    def check(self, out: Frame) -> None:
        """Raise unless `out` has just these arrays."""
        if not isinstance(out, Frame):
            raise FormatError(f"out must be an earlier Frame of the same format, not {type(out).__name__}.")
        found = [
            (plane.shape, plane.dtype) if isinstance(plane, np.ndarray) else None
            for plane in (out.y, out.cb, out.cr, out.raw)
        ]
        if found != self._wanted:
            raise FormatError(
                f"out has {_describe(found)}, but this format gives {_describe(self._wanted)}. "
                "Pass an earlier frame of the same format, or leave out `out`."
            )


def _describe(planes: list[Any]) -> str:
    parts = [f"{name} {plane[1]} {plane[0]}" for name, plane in zip(PLANES, planes, strict=True) if plane]
    return ", ".join(parts) or "no arrays"


def unwritable(cause: Exception) -> FormatError:
    return FormatError(
        f"out cannot be written ({cause}). Its arrays must be writable, C-contiguous and apart from the data: "
        "pass an earlier frame as it was returned."
    )


def repair(frame: Frame, good: NDArray[np.bool_], previous: Frame | None) -> None:
    """List the rows that are not `good`, and fill them from `previous`, or else from the nearest good row.

    Either `previous` fits or some row is good.
    """
    bad, kept = np.flatnonzero(~good), np.flatnonzero(good)
    frame.bad_rows = tuple(bad.tolist())
    if previous is not None and can_repair_from(previous, frame):
        for name, plane in frame.planes.items():
            earlier = previous.planes[name]
            plane[bad] = earlier[np.minimum(bad, len(earlier) - 1)]
        return
    after = np.searchsorted(kept, bad)
    above, below = kept[np.maximum(after - 1, 0)], kept[np.minimum(after, len(kept) - 1)]
    nearest = np.where(abs(bad - above) <= abs(below - bad), above, below)
    for plane in frame.planes.values():
        plane[bad] = plane[nearest]


def can_repair_from(previous: Frame, frame: Frame) -> bool:
    """Whether both show the same kind of picture. The two fields of NTSC differ by a row."""
    spare_rows = 0 if frame.field is None else 1
    earlier = previous.planes
    return previous.raw_kind == frame.raw_kind and all(
        name in earlier
        and earlier[name].shape[1:] == plane.shape[1:]
        and abs(len(earlier[name]) - len(plane)) <= spare_rows
        for name, plane in frame.planes.items()
    )
