from typing import Any

from numpy.typing import NDArray

ZERO_SEEN: int

class Raster:
    def __init__(
        self,
        width: int,
        height: int,
        stride: int,
        *,
        picture_at: int = -1,
        grey_at: int = -1,
        raw_at: int = -1,
        luma_first: bool = False,
        big_endian: bool = False,
        shift: int = 0,
        bits: int = 16,
        signed: bool = False,
        watch_zeros: bool = False,
    ) -> None: ...
    def unpack(
        self,
        data: bytes | bytearray | memoryview,
        start: int,
        y: NDArray[Any] | None,
        cb: NDArray[Any] | None,
        cr: NDArray[Any] | None,
        raw: NDArray[Any] | None,
    ) -> int: ...

def pack_uyvy(y: NDArray[Any], cb: NDArray[Any], cr: NDArray[Any], packed: memoryview) -> None: ...
