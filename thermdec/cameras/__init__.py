"""One class for each camera module: its settings as attributes, and its actions as methods."""

from typing import Any

from ..modules import BUILT_IN
from ..modules.hikvision.packets import Alarm
from . import declare, firmware, hikvision, link, tables, twin612_pages, values  # noqa: F401
from .camera import Camera
from .ds2tm06 import Ds2tm06
from .hm_tm5x import HmTm5x
from .sd16w import Sd16w
from .twin612 import Analysis, Twin612

__all__ = ["Alarm", "Analysis", "Camera", "Ds2tm06", "HmTm5x", "Sd16w", "Twin612"]

CAMERAS: dict[str, type[Camera[Any]]] = {name: module.camera for name, module in BUILT_IN.items() if module.camera}
