import numpy as np
from numpy.typing import NDArray

_Bytes = NDArray[np.uint8]

def paste(rgb: _Bytes, patch: _Bytes, left: int, top: int) -> None: ...
def write(rgb: _Bytes, glyphs: list[tuple[int, bytes]], height: int, left: int, top: int) -> None: ...
