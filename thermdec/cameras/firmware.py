"""Another path to `thermdec.kit.firmware`."""

from ..kit.firmware import *
