"""Another path to `thermdec.modules.twin612.pages`."""

from ..modules.twin612.pages import *
