"""Another path to `thermdec.kit.link`."""

from ..kit.link import *
