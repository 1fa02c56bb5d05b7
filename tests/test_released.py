"""What version 0.1.0 offered, as literal lists. Programs and scripts rely on these: add to none, and take none away."""

import inspect
from importlib import import_module
from operator import attrgetter

import pytest
from commands import run
from line import Line

import thermdec
from thermdec.cli import main

NAMES = {
    "thermdec": """
        Calibration Decoder DeviceError DeviceTimeout FormatError Frame Layout Reader Recorder Renderer SettingError
        Spot Stats Telemetry ThermdecError celsius connect crc16 decode decoder export find_defects isotherm measure
        open parse_parameter_line probe record render replace_defects scan_bt656 simd simulate
    """,
    "thermdec.cameras": "CAMERAS Camera Ds2tm06 HmTm5x Sd16w Twin612",
    "thermdec.cameras.camera": "BAUDRATES Camera",
    "thermdec.cameras.declare": "Access Action Refusal Setting UnknownName action actions_of settings_of",
    "thermdec.cameras.ds2tm06": "AUTOFOCUS BAUD Ds2tm06 KEYS MENU MOTORS RATES STOP",
    "thermdec.cameras.firmware": "Progress REPLACES_FIRMWARE Upgrade read_image upgrading",
    "thermdec.cameras.hikvision": """
        ADD_DEFECT BACKGROUND CENTER CURSOR Command DIRECTIONS ERRORS FACTORY_RESET FFC HikvisionCamera PERCENT
        REMOVE_DEFECT SAVE SHUTTER_MODES Setting date text version
    """,
    "thermdec.cameras.hm_tm5x": "HmTm5x STARTUP STARTUP_REPLY VIGNETTING",
    "thermdec.cameras.link": "Link STRAGGLER",
    "thermdec.cameras.sd16w": """
        ADD_DEFECT FFC OFF OFFSET ON RESET RUN SAVE_DEFECTS Sd16w Setting UPGRADE_DATA UPGRADE_DONE UPGRADE_PACKET
        UPGRADE_START
    """,
    "thermdec.cameras.tables": "Row action_rows setting_rows",
    "thermdec.cameras.twin612": """
        Analysis CLOSE Content HEIGHT OPEN Region SHUTTER_OPTION STEPS Twin612 VideoFormat WIDTH
    """,
    "thermdec.cameras.twin612_pages": """
        ALGORITHM ANALOG ANALYSIS BLACKBODY DEFECTS DIGITAL ISOTHERM Pages SETUP SHUTTER STATUS Setting Step
        THERMOGRAPHY Twin612Link UNIT_AT VARIANTS Variant
    """,
    "thermdec.cameras.values": "Choice Kind Numbers Place Range Scaled Switch T parse_number",
}
MEMBERS = {
    "Reader": "camera close format fps frame_count progress stats",
    "Decoder": "diagnose feed flush",
    "Stats": "bad_rows dropped_frames frames skipped_bytes",
    "Layout": "bits bus extra_rows frame_bytes order shift signed stacked stride telemetry",
    "Frame": "bad_rows cb cr field index planes raw raw_kind shape telemetry timestamp_ns y",
    "Spot": "celsius x y",
    "Telemetry": """
        center cold cursor distance_m emissivity hot humidity mean_celsius readings reflected_celsius sensor_celsius
        shutter words
    """,
    "Calibration": "celsius fit load model save",
    "Renderer": "",
    "Recorder": "close write write_all",
    "cameras.Camera": "apply close dump info raw settings",
    "cameras.Ds2tm06": """
        add_defective_pixel agc alarms autofocus background_correction brightness center_cursor contrast cursor_visible
        detail detection detection_marks detection_sensitivity digital_zoom factory_reset ffc mirror module move_cursor
        move_focus move_zoom output palette press remove_defective_pixel save set_baudrate shutter_interval shutter_mode
        spatial_denoise step_cursor stop_lens temporal_denoise upgrade
    """,
    "cameras.HmTm5x": """
        add_defective_pixel background_correction brightness center_cursor contrast cursor_visible detail factory_reset
        ffc is_ready mirror module move_cursor palette remove_defective_pixel save shutter_interval shutter_mode
        spatial_denoise temporal_denoise vignetting_correction wait_until_ready
    """,
    "cameras.Sd16w": """
        add_defective_pixel auto_shutter body_compensation calibrate_offset cancel_ffc cursor ffc module output reset
        save_defective_pixels start stop two_point_correction upgrade
    """,
    "cameras.Twin612": """
        add_defective_column add_defective_pixel add_defective_row analog_rate analog_standard analog_video analysis
        analysis_mode background_correction blackbody_celsius brightness bus calibrate_one_point calibrate_two_point
        cancel_calibration clock_edge close_shutter closed_shutter content contrast cursor cursor_adc cursor_y16
        destripe detail digital_port digital_rate digital_zoom dimming_mode distance_m drift_correction edge_enhancement
        emissivity external_sync factory_reset ffc freeze gain high_blackbody_celsius hue humidity image_mode isotherm
        isotherm_high_celsius isotherm_high_y16 isotherm_low_celsius isotherm_low_y16 isotherm_mode isotherm_palette
        low_blackbody_celsius lvds measuring_range mirror module open_shutter palette reflected_celsius region_1
        region_2 region_3 reset_thermography save save_defective_pixels sensor_celsius shutter_closed shutter_interval
        spatial_denoise spot_mode spots test_pattern unit video_format view_mode zoom_center
    """,
    "Simulator": "close defects firmware fps next_frame port saved settings video_format",
}
ARGUMENTS = {
    "connect": "module port timeout baudrate",
    "simulate": "module seed",
    "open": "source format start stop keep queue_size timeout reconnect",
    "probe": "source",
    "Stats": "frames bad_rows dropped_frames skipped_bytes",
    "scan_bt656": "data protection",
    "Layout": "width height planes stacked extra_rows telemetry bus order stride shift bits signed",
    "parse_parameter_line": "data",
    "decode": "data format out",
    "decoder": "format",
    "Frame": "y cb cr raw telemetry bad_rows index timestamp_ns field raw_kind",
    "Spot": "x y celsius",
    "Telemetry": """
        hot cold cursor center sensor_celsius shutter emissivity distance_m humidity reflected_celsius mean_celsius
        words
    """,
    "Calibration": "gain offset model",
    "find_defects": "frames threshold",
    "isotherm": "values low high",
    "measure": "values region",
    "replace_defects": "frame_or_array mask",
    "Renderer": "palette agc smoothing bar spots calibration",
    "render": "frame_or_array palette agc bar spots calibration out",
    "celsius": "frame calibration out",
    "crc16": "data initial",
    "export": "frames path plane telemetry calibration fps overwrite palette agc bar spots",
    "Recorder": "path overwrite compression split_bytes split_seconds fps",
    "record": "source path frames seconds",
}
FLAGS = {
    "decode": "-o --output --plane --telemetry --calibration --palette --agc --bar --spots --fps --overwrite --json",
    "probe": "--json",
    "record": "--frames --seconds --split-size --split-seconds --compression --fps --overwrite --json",
    "view": "--host --port --module --folder --calibration",
    "sim": "--video --drop --drop-requests --corrupt --delay --echo --seed --startup --thermography --observation",
    "devices": "--json",
    "demo": "-o --output",
    "bench": "--rounds --json",
    "ctl info": "",
    "ctl list": "",
    "ctl get": "",
    "ctl set": "",
    "ctl run": "",
    "ctl raw": "",
    "ctl dump": "--overwrite",
    "ctl apply": "--save",
    "ctl upgrade": "--address --chunk-size --restart",
}
SHARED_FLAGS = {
    "decode record view": """
        -f --format --width --height --stride --bus --order --planes --stacked --no-stacked --extra-rows --extra-holds
        --shift --bits --signed --no-signed --fields --no-fields --swap-fields --no-swap-fields --protection
        --no-protection --offset --start --stop --timeout --reconnect --no-reconnect --queue-size --input --standard
        --settings --baudrate --control --int-line --gpio-chip --spi-hz
    """,
    "ctl": "--timeout --baudrate -y --yes -v --verbose --json",
}
FORMATS = """
    bt656 sd16w ds2tm-yuv-raw twin612-yuv twin612-y16 twin612-y16-yuv twin612-yuv-param twin612-y16-param
    twin612-y16-yuv-param uyvy yuyv y16
"""


@pytest.mark.parametrize("path", NAMES)
def test_import_paths_and_names(path):
    module = import_module(path)
    assert [name for name in NAMES[path].split() if not hasattr(module, name)] == []


@pytest.mark.parametrize("name", MEMBERS)
def test_members_of_classes(name):
    assert set(MEMBERS[name].split()) <= set(dir(attrgetter(name)(thermdec)))


@pytest.mark.parametrize("name", ARGUMENTS)
def test_arguments_keep_their_names_and_places(name):
    released = ARGUMENTS[name].split()
    present = inspect.signature(getattr(thermdec, name)).parameters
    assert set(released) <= set(present)
    positional = [one.name for one in present.values() if one.kind is one.POSITIONAL_OR_KEYWORD]
    assert positional[: len(released)] == released[: len(positional)]


@pytest.mark.parametrize("words", FLAGS)
def test_commands_and_flags(words):
    first, *rest = words.split()
    command = main.commands[first].commands[rest[0]] if rest else main.commands[first]
    shared = [flags for takers, flags in SHARED_FLAGS.items() if first in takers.split()]
    present = {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)}
    assert set(" ".join([FLAGS[words], *shared]).split()) <= present
    assert run(f"{words} --help").stdout.startswith("Usage:")


@pytest.mark.parametrize("format", FORMATS.split())
def test_formats(format):
    size = {"width": 8, "height": 8} if format in ("uyvy", "yuyv", "y16") else {}
    assert thermdec.decoder(format, **size).flush() == []


def test_the_fifth_camera_of_the_released_docs(monkeypatch):
    from thermdec.cameras.declare import action
    from thermdec.cameras.hikvision import HikvisionCamera, Setting
    from thermdec.cameras.values import Choice, Range

    class Fifth(HikvisionCamera):
        module = "fifth"
        _SILENCE = "It takes 3 s to start."

        sharpness = Setting(0x78, 0x30, Range(0, 7), "Edge enhancement")
        gain = Setting(0x78, 0x31, Choice("low", "high"), "Detector gain")

        @action()
        def defrost(self) -> None:
            """Warm the window."""
            self._write((0x7C, 0x30), "defrost")

    monkeypatch.setitem(thermdec.cameras.CAMERAS, "fifth", Fifth)
    replies = {
        "F0 05 36 7C 30 00 00 E2 FF": "F0 05 36 7C 30 03 01 E6 FF",
        "F0 05 36 78 31 01 00 E0 FF": "F0 05 36 78 31 03 01 E3 FF",
    }
    line = Line(replies.get)
    with thermdec.connect("fifth", line.port) as camera:
        camera.defrost()
        assert camera.gain == "high"
    with thermdec.connect("fifth", line.port, timeout=0.05) as camera:
        with pytest.raises(thermdec.DeviceTimeout, match="It takes 3 s to start"):
            camera.sharpness = 1
    line.unplug()
    assert line.heard[:2] == list(replies)


def test_a_released_camera_with_packets_of_its_own(monkeypatch):
    class Sixth(thermdec.cameras.Camera):
        module = "sixth"
        _BAUDRATE = 9600
        raw = None

        @staticmethod
        def _framer():
            return thermdec.kit.Framer(b"!", lambda stream, at: (stream[at : at + 1], 1))

        def info(self):
            return {"reply": self._link.ask(b"?", bool, "info", 1), "rate": self._link.port.baudrate}

    monkeypatch.setitem(thermdec.cameras.CAMERAS, "sixth", Sixth)
    monkeypatch.setattr("line.request_size", lambda _: 1)
    line = Line({"3F": "21"}.get)
    with thermdec.connect("sixth", line.port) as camera:
        assert camera.info() == {"reply": b"!", "rate": 9600}
    line.unplug()
