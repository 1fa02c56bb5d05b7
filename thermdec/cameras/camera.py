"""Another path to `thermdec.kit.camera`."""

from ..kit.camera import *
