"""Another path to `thermdec.modules.hikvision.camera`."""

from ..modules.hikvision.camera import *
