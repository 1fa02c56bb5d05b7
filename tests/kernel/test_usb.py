"""A TWIN612 through libusb and the kernel's USB drivers."""

import json
import os
import signal
import subprocess
import time
from itertools import islice
from pathlib import Path

import pytest
from commands import run, wait_until
from drivers import modprobe
from gadget import Gadget
from usb_streams import numbers_of, scene, wire

import thermdec

SCENES = [scene(number) for number in range(4)]
FRAMES = [wire(*each) for each in SCENES]
IRON = "55 AA 07 02 00 04 00 00 00 02 03 F0"
RULE = 'ATTR{idVendor}=="04b4", ATTR{idProduct}=="f7f7"'
SLOW = {"timeout": 60}


@pytest.fixture(scope="module", autouse=True)
def buses():
    modprobe("dummy_hcd", "num=2")
    modprobe("usb_f_fs")
    subprocess.run(["mount", "-t", "configfs", "none", "/sys/kernel/config"], check=True)


@pytest.fixture
def core():
    with Gadget() as gadget:
        yield gadget


def test_usb_frames_are_exact_from_any_start_up_to_the_last_before_a_pause(core):
    stream = b"".join(wire(*each, big=True, extra_rows=1) for each in SCENES)
    with thermdec.open("usb:twin612", settings={"palette": "iron"}, **SLOW) as frames:
        core.send([stream[700_416:]])
        got = list(islice(frames, 3))
        assert frames.camera.info()["model"] == "TWIN612R"
    assert numbers_of(got, SCENES) == [1, 2, 3]
    assert got[0].telemetry.hot.celsius == 33.1
    assert got[0].timestamp_ns < got[1].timestamp_ns < got[2].timestamp_ns < time.time_ns()
    assert (frames.format, frames.stats.dropped_frames) == ("twin612-y16-yuv-param", 0)
    assert IRON in core.requests


def test_usb_commands_pass_while_it_streams_and_it_survives_an_unplug(core):
    with thermdec.open("usb:twin612", reconnect=True, settings={"palette": "iron"}, **SLOW) as frames:
        core.stream(FRAMES)
        got = [next(frames)]
        frames.camera.mirror = "both"
        assert frames.camera.mirror == "both"
        core.unplug()
        with pytest.raises(thermdec.DeviceError, match=r"Lost|not connected"):
            frames.camera.info()
        core.plug()
        wait_until(lambda: core.requests.count(IRON) == 2)
        later = [scene(9), scene(10), scene(11)]
        stream = b"".join(wire(*each, big=True) for each in later)
        core.send(stream[at : at + 50_001] for at in range(0, len(stream), 50_001))  # each ends in a short packet
        while numbers_of(got[-1:], later) != [2]:
            got.append(next(frames))
        assert frames.camera.palette == "iron"
    assert None not in numbers_of(got, SCENES + later)


def test_usb_unplugged_without_reconnect_is_an_error(core):
    with thermdec.open("usb:twin612", **SLOW) as frames:
        core.unplug()
        with pytest.raises(thermdec.DeviceError, match="Lost usb:twin612"):
            next(frames)
    with pytest.raises(FileNotFoundError, match=r"Cannot find usb:twin612 \(04b4:f7f7\)"):
        thermdec.connect("twin612", "usb")


def test_usb_cores_are_listed_chosen_and_not_shared(core):
    with Gadget(controller=1, serial=2) as other:
        nodes = json.loads(run("devices --json").output)["usb"]["nodes"]
        assert [node["path"] for node in nodes] == ["usb:twin612:1-1", "usb:twin612:2-1"]
        assert RULE in nodes[0]["details"][1]
        with pytest.raises(thermdec.DeviceError, match="Name one of usb:twin612:1-1, usb:twin612:2-1"):
            thermdec.open("usb:twin612")
        with thermdec.open("usb:twin612:2-1", **SLOW) as frames:
            assert frames.camera.info()["serial_number_decimal"] == "2"
            assert "in use" in run("ctl twin612 usb:2-1 info", status=1).output
            run("ctl twin612 usb:1-1 set palette iron --timeout 5")
    assert (IRON in core.requests, IRON in other.requests) == (True, False)


def test_usb_without_permission_names_the_udev_rule(core):
    thermdec.connect("twin612", "usb").close()
    os.seteuid(1000)
    try:
        with pytest.raises(PermissionError, match="udev rule") as refusal:
            thermdec.connect("twin612", "usb")
    finally:
        os.seteuid(0)
    assert RULE in str(refusal.value)


def test_usb_names_the_kernels_limit_when_it_is_too_low(core):
    limit = Path("/sys/module/usbcore/parameters/usbfs_memory_mb")
    limit.write_text("1")
    try:
        with thermdec.open("usb:twin612") as frames, pytest.raises(thermdec.DeviceError, match="usbfs_memory_mb"):
            next(frames)
    finally:
        limit.write_text("16")


def test_usb_opens_the_shutter_after_the_program_is_killed(core):
    if not (child := os.fork()):
        try:
            with thermdec.connect("twin612", "usb", timeout=10).closed_shutter():
                os.kill(os.getpid(), signal.SIGKILL)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
    wait_until(lambda: core.requests[1:], 120)
    assert core.requests == ["55 AA 07 A0 02 08 00 00 00 00 AD F0", "55 AA 07 A0 02 08 00 00 00 01 AC F0"]


def test_usb_is_recorded_from_the_shell(core, tmp_path):
    core.stream(FRAMES)
    run(f"record usb:twin612 {tmp_path}/run.mcap --stop 2 --timeout 60")
    with thermdec.open(tmp_path / "run.mcap") as frames:
        assert numbers_of(frames, SCENES) == [0, 1]
