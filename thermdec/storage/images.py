"""What an export takes from each frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError
from ..frame import Frame
from ..imaging.calibration import Calibration
from ..imaging.render import Renderer
from ..imaging.temperature import Unmeasurable, celsius


class Images:
    """One plane of each frame. A frame that gives no degrees, such as one of the closed shutter, is all NaN."""

    def __init__(self, plane: str | None, calibration: Calibration | None, renderer: Renderer) -> None:
        self._plane = plane
        self._calibration = calibration
        self._renderer = renderer
        self.refusal: Unmeasurable | None = None
        self.refused = 0

    def __call__(self, frame: Frame) -> NDArray[Any]:
        if self._plane == "rgb":
            return self._renderer(frame)
        if self._plane == "celsius":
            if frame.raw is None:
                raise FormatError(
                    "This frame has only a picture, which gives no degrees. Choose plane='y' (--plane y), "
                    "or set the module to an output with raw or Y16 data."
                )
            try:
                return celsius(frame, self._calibration)
            except Unmeasurable as refusal:
                self.refusal = self.refusal or refusal
                self.refused += 1
                return np.full(frame.shape, np.nan, np.float32)
        planes = frame.planes
        name = self._plane or ("raw" if "raw" in planes else "y")
        if name not in planes:
            raise FormatError(f"This format has no {name} plane. Choose from {', '.join(planes)} or rgb.")
        return planes[name].astype(planes[name].dtype.newbyteorder("="), copy=False)
