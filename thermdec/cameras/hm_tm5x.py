"""Another path to `thermdec.modules.hikvision.hm_tm5x`."""

from ..modules.hikvision.hm_tm5x import *
