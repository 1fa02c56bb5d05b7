"""An imaginary 384 x 288 core that takes Hikvision's packets, as a plug-in. docs/plugins.md explains it.

pip install ./examples/fifth-camera
thermdec ctl fifth sim get sharpness
thermdec view sim:fifth
"""

from typing import ClassVar

import thermdec
from thermdec.kit import Choice, Module, Range, Video, action
from thermdec.modules.hikvision import HikvisionCamera, Setting, SimulatedHikvision

LAYOUT = thermdec.Layout(384, 288, ["raw"], bits=14)
FPS = 50
DEFROST = (0x7C, 0x30)


class Fifth(HikvisionCamera):
    module = "fifth"
    SILENCE = "It takes 3 s to start."

    sharpness = Setting(0x78, 0x30, Range(0, 7), "Edge enhancement")
    gain = Setting(0x78, 0x31, Choice("low", "high"), "Detector gain")

    @action(seconds=Range(1, 60, "seconds"))
    def defrost(self, seconds: int = 10) -> None:
        """Warm the window."""
        self.link.write(DEFROST, "defrost", bytes([seconds]))


class SimulatedFifth(SimulatedHikvision):
    """It keeps every setting of `camera` by itself. Only a new action needs code."""

    camera = Fifth
    DEFAULTS: ClassVar = {**SimulatedHikvision.DEFAULTS, "sharpness": 3}
    VIDEOS: ClassVar = {"fifth-y16": Video.of_layout("fifth-y16", LAYOUT, FPS)}

    def __init__(self) -> None:
        super().__init__()
        self.actions[DEFROST] = range(1, 61), lambda seconds: self.settings.update(defrosting=seconds)


MODULE = Module(
    "fifth",
    camera=Fifth,
    formats={"fifth-y16": LAYOUT},
    frame_rates={"fifth-y16": FPS},
    simulator=SimulatedFifth,
)
