"""One class for each camera module: its settings as attributes, and its actions as methods."""

from typing import Any

from ..kit.camera import Camera
from ..modules.hikvision.ds2tm06 import Ds2tm06
from ..modules.hikvision.hm_tm5x import HmTm5x
from ..modules.sd16w.camera import Sd16w
from ..modules.twin612.camera import Twin612

__all__ = ["Camera", "Ds2tm06", "HmTm5x", "Sd16w", "Twin612"]

CAMERAS: dict[str, type[Camera[Any]]] = {camera.module: camera for camera in (Ds2tm06, HmTm5x, Twin612, Sd16w)}
