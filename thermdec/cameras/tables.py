"""Another path to `thermdec.kit.tables`."""

from ..kit.tables import *
