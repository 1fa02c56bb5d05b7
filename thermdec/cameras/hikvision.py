"""Another path to `thermdec.modules.hikvision.camera`."""

from ..modules.hikvision.camera import *
from ..modules.hikvision.link import *
