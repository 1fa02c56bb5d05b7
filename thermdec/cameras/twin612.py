"""Another path to `thermdec.modules.twin612.camera`."""

from ..modules.twin612.camera import *
from ..modules.twin612.settings import *
