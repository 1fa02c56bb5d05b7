"""Decode the video of DS-2TM06, HM-TM5X, TWIN612 and SD16W thermal camera modules, and control them."""

from thermdec_ext.rows import simd

from .capture.control import connect, simulate
from .capture.opening import open
from .capture.probing import probe
from .capture.reader import Reader
from .errors import DeviceError, DeviceTimeout, FormatError, SettingError, ThermdecError
from .formats.base import Decoder, Stats
from .formats.bt656.codes import scan_bt656
from .formats.layout import Layout
from .formats.parameter_line import parse_parameter_line
from .formats.registry import decode, decoder
from .frame import Frame, Spot, Telemetry
from .imaging.calibration import Calibration
from .imaging.measure import find_defects, isotherm, measure, replace_defects
from .imaging.render import Renderer, render
from .imaging.temperature import celsius
from .protocols.crc import crc16
from .storage.exports import export
from .storage.recorder import Recorder, record

__version__ = "0.1.0"

__all__ = [
    "Calibration",
    "Decoder",
    "DeviceError",
    "DeviceTimeout",
    "FormatError",
    "Frame",
    "Layout",
    "Reader",
    "Recorder",
    "Renderer",
    "SettingError",
    "Spot",
    "Stats",
    "Telemetry",
    "ThermdecError",
    "celsius",
    "connect",
    "crc16",
    "decode",
    "decoder",
    "export",
    "find_defects",
    "isotherm",
    "measure",
    "open",
    "parse_parameter_line",
    "probe",
    "record",
    "render",
    "replace_defects",
    "scan_bt656",
    "simd",
    "simulate",
]
