"""GST TWIN612 and TWIN612R."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from ..errors import DeviceError, SettingError
from ..frame import Spot
from ..protocols import twin612 as wire
from ..protocols.twin612 import Status
from .applying import Applying
from .declare import action
from .twin612_pages import (
    ALGORITHM,
    ANALOG,
    ANALYSIS,
    BLACKBODY,
    DEFECTS,
    DIGITAL,
    ISOTHERM,
    SETUP,
    SHUTTER,
    STATUS,
    THERMOGRAPHY,
    UNIT_AT,
    Setting,
    Step,
    Twin612Link,
)
from .values import Choice, Numbers, OpenChoice, Place, Range, Scaled, Switch

WIDTH, HEIGHT = 640, 512

STEPS = {
    "save": Step(SETUP, 0x04, Status.SAVED),
    "factory_reset": Step(SETUP, 0x05, Status.FACTORY_RESET),
    "background_correction": Step(DIGITAL, 0x07, Status.SCENE_CORRECTED),
    "ffc": Step(DIGITAL, 0x08, Status.SHUTTER_CORRECTED),
    "adding a defect": Step(DEFECTS, 0x04, Status.DEFECT_ADDED),
    "save_defective_pixels": Step(DEFECTS, 0x05, Status.DEFECTS_SAVED),
    "reset_thermography": Step(THERMOGRAPHY, 0x06, Status.THERMOGRAPHY_RESET),
    "measuring the cold blackbody": Step(BLACKBODY, 0x01, Status.LOW_COLLECTED),
    "measuring the warm blackbody": Step(BLACKBODY, 0x02, Status.HIGH_COLLECTED),
    "the two-point calibration": Step(BLACKBODY, 0x03, Status.TWO_POINT_DONE, Status.TWO_POINT_FAILED),
    "measuring the blackbody": Step(BLACKBODY, 0x04, Status.ONE_POINT_COLLECTED),
    "the one-point calibration": Step(BLACKBODY, 0x05, Status.ONE_POINT_DONE, Status.ONE_POINT_FAILED),
    "cancel_calibration": Step(BLACKBODY, 0x09),
}
SHUTTER_OPTION, CLOSE, OPEN = 0x08, 0, 1
_OPEN_SHUTTER = wire.encode(wire.request(SHUTTER.write, SHUTTER_OPTION, OPEN))
_CANCEL_CALIBRATION = wire.encode(wire.request(BLACKBODY.write, STEPS["cancel_calibration"].option, 1))
_PIXEL, _ROW, _COLUMN = 1, 2, 3
_CALIBRATION_SLOWNESS = 10
_CALIBRATES = "replaces the module's temperature calibration"

_PALETTES = Choice(
    "white-hot", "fulgurite", "iron", "hot-iron", "medical", "arctic", "rainbow-1", "rainbow-2", "tint", "black-hot"
)
_RATES = Choice("50/60", "25/30", "9")
_CONTENTS = Choice("yuv", "yuv-param", "y16", "y16-param", "y16-yuv", "y16-yuv-param")
_PORTS = OpenChoice("off", "usb", "cmos", bt656=4)
_OUTPUT = ("bus", "content", "digital_port")
_MODES = Choice("off", "full", "region-1", "region-2", "region-3")
_POINT, _X, _Y = Place(WIDTH, HEIGHT), Range(0, WIDTH - 1), Range(0, HEIGHT - 1)
_CELSIUS, _Y16, _BLACKBODY = Scaled(-50, 1000, 10, "C"), Range(0, 65535), Scaled(-40, 800, 10, "C")
_ONE_POINT = Scaled(0, 800, 10, "C")


class VideoFormat(NamedTuple):
    """What to give `thermdec.open` or `thermdec.decoder`."""

    format: str
    options: dict[str, Any]


class Analysis(NamedTuple):
    """The analysed region. The thermography type gives degrees; any other gives Y16, in `y16`."""

    hot: Spot
    cold: Spot
    cursor: Spot
    mean_celsius: float | None
    y16: dict[str, int] | None


class Content(Setting[str]):
    """A new content takes effect only when the digital port is switched on again."""

    def write(self, camera: Any, code: int) -> None:
        port = camera.digital_port
        super().write(camera, code)
        if port != "off":
            try:
                camera.digital_port = "off"
            finally:
                camera.digital_port = port


class Region(Setting[tuple[int, ...]]):
    """The three regions share their registers, so one is selected for as long as it is read or written."""

    def __init__(self, number: int) -> None:
        kind = Place(WIDTH, HEIGHT, rectangle=True)
        super().__init__(ANALYSIS, 0x02, 6, kind, f"The rectangle that region-{number} analyses", size=8)
        self.mode = f"region-{number}"

    @contextmanager
    def _selected(self, camera: Any) -> Iterator[None]:
        before = camera.analysis_mode
        try:
            camera.analysis_mode = self.mode
            yield
        finally:
            camera.analysis_mode = before

    def read(self, camera: Any) -> int:
        with self._selected(camera):
            return super().read(camera)

    def write(self, camera: Any, code: int) -> None:
        with self._selected(camera):
            super().write(camera, code)


class Twin612(Twin612Link):
    module = "twin612"

    sensor_celsius = Setting(STATUS, None, 10, Scaled(-100, 200, 100, "C"), "Temperature of the focal plane", size=2)

    shutter_interval = Setting(SETUP, 0x01, 5, Range(0, 100, "minutes"), "Time between corrections; 0 is never")
    freeze = Setting(SETUP, 0x02, 6, Switch(), "Hold the picture")
    test_pattern = Setting(SETUP, 0x03, 7, Choice("off", "chessboard", "rows", "columns"), "Show a pattern instead")
    drift_correction = Setting(SETUP, 0x07, 8, Switch(), "Correct for the module warming up")
    shutter_closed = Setting(SETUP, None, 10, Switch(), "Whether the shutter is held closed")
    gain = Setting(SETUP, 0x09, 11, Choice("standard", "low-noise"), "Detector gain", only="observation")

    analog_video = Setting(ANALOG, 0x01, 5, Switch(), "The CVBS output")
    analog_standard = Setting(ANALOG, 0x02, 6, Choice(pal=2, ntsc=3), "TV standard; needs save and a power cycle")
    analog_rate = Setting(ANALOG, 0x03, 7, _RATES, "Analogue frames a second, for PAL/NTSC", differs_on_g2=True)
    palette = Setting(ANALOG, 0x04, 8, _PALETTES, "Colours of the picture")
    mirror = Setting(ANALOG, 0x05, 9, Choice("none", "horizontal", "vertical", "both"), "Flip the image")
    digital_zoom = Setting(ANALOG, 0x06, 10, Scaled(1, 8, 8, step=1), "Magnification")
    digital_zoom.stored = Scaled(1, 8, 8)  # the vendor's tool sets any eighth
    zoom_center = Setting(ANALOG, 0x07, 11, _POINT, "The middle of the magnified area", size=4)

    external_sync = Setting(DIGITAL, 0x01, 5, Choice("off", "slave", "master"), "Use of the EXT_SYNC pin")
    digital_port = Setting(DIGITAL, 0x02, 6, _PORTS, "The digital output; another core's is code-N")
    bus = Setting(DIGITAL, 0x04, 8, Choice("cmos16", "cmos8-msb", "cmos8-lsb"), "Width and byte order of the CMOS port")
    content = Content(DIGITAL, 0x03, 7, _CONTENTS, "What the digital video holds; restarts the port")
    digital_rate = Setting(DIGITAL, 0x05, 9, _RATES, "Digital frames a second, for PAL/NTSC", differs_on_g2=True)
    lvds = Setting(DIGITAL, 0x06, 10, Switch(), "The LVDS output")
    clock_edge = Setting(DIGITAL, 0x09, 11, Choice("rising", "falling"), "The clock edge that data is aligned to")

    destripe = Setting(ALGORITHM, 0x05, 5, Switch(), "Remove stripes")
    image_mode = Setting(ALGORITHM, 0x06, None, Choice("soft", "standard", "enhanced"), "Sharpening")
    brightness = Setting(ALGORITHM, 0x0A, 6, Range(0, 16), "Image brightness", differs_on_g2=True)
    contrast = Setting(ALGORITHM, 0x0B, 7, Range(0, 255), "Image contrast")
    detail = Setting(ALGORITHM, 0x12, 8, Range(0, 255), "Detail enhancement")
    edge_enhancement = Setting(ALGORITHM, None, 9, Switch(), "Whether edges are enhanced")
    spatial_denoise = Setting(ALGORITHM, None, 10, Range(0, 2), "Noise reduction within a frame")
    dimming_mode = Setting(ALGORITHM, 0x18, 11, Numbers(0, 1, 2), "How the dynamic range is compressed")
    hue = Setting(ALGORITHM, 0x19, None, Choice("warm", "cool"), "Tone of the picture")
    view_mode = Setting(ALGORITHM, 0x20, None, Choice("observation", "measurement"), "What the picture is tuned for")

    cursor = Setting(DEFECTS, 0x02, 6, _POINT, "The point that is measured, or marked as defective", size=4)
    cursor_adc = Setting(DEFECTS, None, 10, _Y16, "The detector's reading under the cursor", size=2)
    cursor_y16 = Setting(DEFECTS, None, 20, _Y16, "Y16 under the cursor", size=2)

    analysis_mode = Setting(ANALYSIS, 0x01, 5, _MODES, "Where hot and cold spots are tracked")
    region_1 = Region(1)
    region_2 = Region(2)
    region_3 = Region(3)

    isotherm = Setting(ISOTHERM, 0x06, 12, Switch(), "Colour a band of values")
    isotherm_mode = Setting(ISOTHERM, 0x07, 13, Choice("outside", "between"), "Which side of the limits is coloured")
    isotherm_high_celsius = Setting(ISOTHERM, 0x08, 14, _CELSIUS, "Upper limit", size=2, only="thermography")
    isotherm_low_celsius = Setting(ISOTHERM, 0x09, 16, _CELSIUS, "Lower limit", size=2, only="thermography")
    isotherm_high_y16 = Setting(ISOTHERM, 0x08, 14, _Y16, "Upper limit", size=2, only="observation")
    isotherm_low_y16 = Setting(ISOTHERM, 0x09, 16, _Y16, "Lower limit", size=2, only="observation")
    isotherm_palette = Setting(ISOTHERM, 0x0D, 27, _PALETTES, "Colours of the band")

    distance_m = Setting(THERMOGRAPHY, 0x01, 5, Range(0, 100, "m"), "Distance to the target")
    emissivity = Setting(THERMOGRAPHY, 0x02, 6, Scaled(0, 1, 100), "Emissivity of the target")
    spot_mode = Setting(THERMOGRAPHY, 0x03, 7, Choice("cold-hot", "cursor-hot", "cold-cursor"), "What `spots` measures")
    unit = Setting(THERMOGRAPHY, None, UNIT_AT, Choice("celsius", "fahrenheit", "kelvin"), "The module's unit")
    reflected_celsius = Setting(THERMOGRAPHY, 0x07, 23, _CELSIUS, "Temperature of the surroundings", size=2)
    humidity = Setting(THERMOGRAPHY, 0x08, 25, Range(0, 100, "%"), "Relative humidity")
    measuring_range = Setting(THERMOGRAPHY, 0x09, 26, Choice("low", "high"), "From -20 to 150 C, or to 550 C")

    low_blackbody_celsius = Setting(BLACKBODY, 0x06, 5, _BLACKBODY, "Cold blackbody of a calibration", size=2)
    high_blackbody_celsius = Setting(BLACKBODY, 0x07, 7, _BLACKBODY, "Warm blackbody of a calibration", size=2)
    blackbody_celsius = Setting(BLACKBODY, 0x08, 9, _BLACKBODY, "Blackbody of a one-point calibration", size=2)

    def info(self) -> dict[str, Any]:
        module_id, link_id, year, month, day, sensor, system, size, serial = struct.unpack_from(
            ">5BhBBI", self._page(STATUS), 5
        )
        models = {"observation": "TWIN612", "thermography": "TWIN612R", None: "unknown"}
        return {
            "model": models[self._variant()],
            "module_id": module_id,
            "link_id": link_id,
            "firmware_date": f"20{year:02}-{month:02}-{day:02}",
            "sensor_celsius": sensor / 100,
            "video_system": system,
            "resolution_id": size,
            "serial_number": f"{serial:08X}",
            "serial_number_decimal": str(serial),
        }

    @action()
    def video_format(self) -> VideoFormat:
        """The format and options that decode the digital video as it is now set."""
        with self._link.lock:
            port = self.digital_port
            if port == "off":
                raise SettingError("The digital port is off, so there is no video. Set digital_port to cmos or usb.")
            if port == "bt656":
                return VideoFormat("bt656", {})
            if port not in ("usb", "cmos"):
                raise SettingError(f"The digital port is {port}, whose video is not published. Set it to cmos or usb.")
            return VideoFormat(f"twin612-{self.content}", {"bus": "cmos8-msb" if port == "usb" else self.bus})

    @action()
    def analysis(self) -> Analysis:
        """The hot, cold and cursor spots and the mean of the analysed region."""
        with self._link.lock:
            measures = self._variant() == "thermography"
            if measures:
                self._page(THERMOGRAPHY)  # for its warning about the unit
            *points, mean = struct.unpack_from(">10H", self._page(ANALYSIS), 21)
        cold, hot, cursor = (
            Spot(x, y, _CELSIUS.decode(value) if measures else None)
            for x, y, value in (points[:3], points[3:6], points[6:])
        )
        if measures:
            return Analysis(hot, cold, cursor, _CELSIUS.decode(mean), None)
        return Analysis(
            hot, cold, cursor, None, {"hot": points[5], "cold": points[2], "cursor": points[8], "mean": mean}
        )

    @action()
    def spots(self) -> dict[str, Spot]:
        """The two spots that `spot_mode` chooses (thermography type)."""
        if self._variant() != "thermography":
            raise SettingError("Only the thermography type measures temperatures. Use analysis(), which gives Y16.")
        page = self._page(THERMOGRAPHY)
        names = (Twin612.spot_mode.kind.decode(page[7]) or "first-second").split("-")
        points = struct.iter_unpack(">HHh", page[11:23])
        return {name: Spot(x, y, value / 10) for name, (x, y, value) in zip(names, points, strict=True)}

    @action()
    def ffc(self) -> None:
        """Even out the image against the closed shutter."""
        self._step("ffc")

    @action()
    def background_correction(self) -> None:
        """Even out the image against the scene, which must be uniform."""
        self._step("background_correction")

    @action()
    def close_shutter(self) -> None:
        """Close the shutter, and leave it closed."""
        self._write(SHUTTER, SHUTTER_OPTION, CLOSE, "close_shutter")

    @action()
    def open_shutter(self) -> None:
        """Open the shutter."""
        self._write(SHUTTER, SHUTTER_OPTION, OPEN, "open_shutter", urgent=True)

    @contextmanager
    def closed_shutter(self) -> Iterator[None]:
        """Hold the shutter closed for a `with` block. It is opened however the block ends."""
        with self._if_killed(_OPEN_SHUTTER):
            try:
                self.close_shutter()
                yield
            finally:
                self.open_shutter()

    @action()
    def save(self) -> None:
        """Keep the settings and a calibration over a power cycle."""
        self._step("save")

    @action("discards every setting")
    def factory_reset(self, *, confirm: bool = False) -> None:
        """Restore the factory's settings."""
        self._check_identity(irreversible=True)
        self._step("factory_reset")

    @action("discards the thermography settings")
    def reset_thermography(self, *, confirm: bool = False) -> None:
        """Restore the factory's thermography settings."""
        if self._variant() == "observation":
            raise SettingError("Only the thermography type (TWIN612R) has thermography settings. See info().")
        self._step("reset_thermography")

    @action(x=_X, y=_Y)
    def add_defective_pixel(self, x: int, y: int) -> None:
        """Hide a pixel until the next power cycle. The cursor moves there."""
        self._add_defect((x, y), _PIXEL)

    @action(y=_Y)
    def add_defective_row(self, y: int) -> None:
        """Hide a row, likewise."""
        self._add_defect((WIDTH // 2, y), _ROW)

    @action(x=_X)
    def add_defective_column(self, x: int) -> None:
        """Hide a column, likewise."""
        self._add_defect((x, HEIGHT // 2), _COLUMN)

    @action("hides the added pixels for good")
    def save_defective_pixels(self, *, confirm: bool = False) -> None:
        """Write the added pixels, rows and columns to flash."""
        self._check_identity(irreversible=True)
        self._step("save_defective_pixels")

    @action(_CALIBRATES, celsius=_ONE_POINT)
    def calibrate_one_point(self, celsius: float, *, confirm: bool = False) -> None:
        """Calibrate on the blackbody that the camera is looking at. `save` keeps the result."""
        with self._calibrating():
            self.blackbody_celsius = celsius
            self._step("measuring the blackbody", _ONE_POINT.encode("celsius", celsius), _CALIBRATION_SLOWNESS)
            self._step("the one-point calibration", slowness=_CALIBRATION_SLOWNESS)

    @action(_CALIBRATES, low=_BLACKBODY, high=_BLACKBODY)
    def calibrate_two_point(
        self, low: float, high: float, aim: Callable[[float], object], *, confirm: bool = False
    ) -> None:
        """Calibrate on two blackbodies. `save` keeps the result.

        `aim` is called with each temperature, and returns once the camera is looking at that blackbody.
        """
        if low >= high:
            raise SettingError(f"low ({low} C) must be below high ({high} C). Give the colder blackbody first.")
        with self._calibrating():
            self.low_blackbody_celsius, self.high_blackbody_celsius = low, high
            for celsius, step in ((low, "measuring the cold blackbody"), (high, "measuring the warm blackbody")):
                aim(celsius)
                self._step(step, slowness=_CALIBRATION_SLOWNESS)
            self._step("the two-point calibration", slowness=_CALIBRATION_SLOWNESS)

    @action()
    def cancel_calibration(self) -> None:
        """Abandon a calibration that has begun."""
        self._step("cancel_calibration")

    def _apply_in_order(self, values: dict[str, Any], applying: Applying) -> None:
        def put(*names: str) -> None:
            applying.put({name: values[name] for name in names if name in values})

        if "palette" in values:
            with _isotherm_off(applying, then=values.get("isotherm", True)):
                put("palette")
        put(*(name for name in values if name not in ("palette", "analysis_mode", *_OUTPUT)))
        put("analysis_mode")  # after the regions, which borrow it

        # Restarting the digital port can cut the link, so the output comes last, and only what changes of it.
        changes = [name for name in _OUTPUT if name in values and not applying.holds(name, values[name])]
        if "digital_port" in changes and values["digital_port"] == "cmos":
            changes.insert(0, changes.pop())  # bus and content can be set only while the port is CMOS
        for name in changes:
            put(name)

    @contextmanager
    def _calibrating(self) -> Iterator[None]:
        if self._variant() != "thermography":
            raise SettingError("Only the thermography type (TWIN612R) can be calibrated. See info().")
        with self._if_killed(_OPEN_SHUTTER + _CANCEL_CALIBRATION):
            try:
                yield
            except BaseException:
                for undo in (self.open_shutter, self.cancel_calibration):  # the module may have closed it to measure
                    with suppress(DeviceError):
                        undo()
                raise

    @contextmanager
    def _if_killed(self, packets: bytes) -> Iterator[None]:
        """Have these sent if the program dies inside the block."""
        failsafe = self._link.port.failsafe(packets)
        try:
            yield
        finally:
            failsafe.cancel()

    def _add_defect(self, point: tuple[int, int], shape: int) -> None:
        with self._link.lock:
            self.cursor = point
            self._step("adding a defect", shape)

    def _step(self, name: str, value: int = 1, slowness: int = 1) -> None:
        self._do(STEPS[name], name, value, slowness)


@contextmanager
def _isotherm_off(applying: Applying, then: bool) -> Iterator[None]:
    """The module ignores a palette while the isotherm is on. If it was on, it is left as `then` says."""
    if applying.holds("isotherm", False):
        yield
        return
    try:
        applying.put({"isotherm": False})
        yield
    finally:
        applying.put({"isotherm": then})
