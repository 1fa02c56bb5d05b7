"""Another path to `thermdec.modules.hikvision.ds2tm06`."""

from ..modules.hikvision.ds2tm06 import *
