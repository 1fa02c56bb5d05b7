from thermdec_ext.rows import simd as simd

from .capture.control import connect as connect
from .capture.control import simulate as simulate
from .capture.opening import open as open
from .capture.probing import probe as probe
from .capture.reader import Reader as Reader
from .errors import DeviceError as DeviceError
from .errors import DeviceTimeout as DeviceTimeout
from .errors import FormatError as FormatError
from .errors import SettingError as SettingError
from .errors import ThermdecError as ThermdecError
from .formats.base import Decoder as Decoder
from .formats.base import Stats as Stats
from .formats.bt656.codes import scan_bt656 as scan_bt656
from .formats.layout import Layout as Layout
from .formats.parameter_line import parse_parameter_line as parse_parameter_line
from .frame import Frame as Frame
from .frame import Spot as Spot
from .frame import Telemetry as Telemetry
from .imaging.calibration import Calibration as Calibration
from .imaging.measure import find_defects as find_defects
from .imaging.measure import isotherm as isotherm
from .imaging.measure import measure as measure
from .imaging.measure import replace_defects as replace_defects
from .imaging.render import Renderer as Renderer
from .imaging.render import render as render
from .imaging.temperature import celsius as celsius
from .imaging.temperature import celsius_error as celsius_error
from .kit.crc import crc16 as crc16
from .modules.formats import decode as decode
from .modules.formats import decoder as decoder
from .storage.exports import export as export
from .storage.recorder import Recorder as Recorder
from .storage.recorder import record as record

__version__: str
