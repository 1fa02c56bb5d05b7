"""Another path to `thermdec.kit.values`."""

from ..kit.values import *
