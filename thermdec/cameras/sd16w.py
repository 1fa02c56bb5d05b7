"""Another path to `thermdec.modules.sd16w.camera`."""

from ..modules.sd16w.camera import *
