"""Another path to `thermdec.kit.declare`."""

from ..kit.declare import *
