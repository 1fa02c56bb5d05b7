"""Video out through v4l2loopback, read as any program would read a webcam."""

import os
import struct
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from commands import run, wait_until
from drivers import Vivid, ioctl, modprobe
from receivers import Broadcast, card, number_of

import thermdec

NODE = "/dev/video20"
G_FMT, G_PARM = 4, 21


@pytest.fixture(autouse=True)
def without_pyav(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)


@contextmanager
def loopback(exclusive_caps):
    modprobe("v4l2loopback", "video_nr=20", f"exclusive_caps={exclusive_caps}")
    try:
        yield
    finally:
        modprobe("-r", "v4l2loopback")  # fails if anything still holds the node


def has_video():
    return bool(Path("/sys/class/video4linux/video20/format").read_text())


@pytest.mark.parametrize("exclusive_caps", [0, 1])
def test_a_reader_that_joins_sees_the_size_the_rate_and_the_colours_of_each_run(exclusive_caps):
    with loopback(exclusive_caps):
        for height, fps in ((33, 9), (48, 25)):
            with Broadcast(NODE, height=height, fps=fps) as broadcast:
                wait_until(lambda result=broadcast.result: has_video() or (result.done() and result.result()))
                with Path(NODE).open("rb", 0) as node:
                    format = struct.unpack_from("II4s", ioctl(node, G_FMT, 208, "I", 1), 8)
                    period = struct.unpack_from("II", ioctl(node, G_PARM, 204, "I", 1), 12)
                with thermdec.open(NODE, "yuyv", width=128, height=format[1], timeout=30) as frames:
                    assert number_of(thermdec.render(next(frames)), 2) == 0
                    broadcast.number = 9
                    wait_until(lambda frames=frames: number_of(thermdec.render(next(frames)), 2) == 9)
                with pytest.raises(thermdec.DeviceError, match="Another program sends"):
                    thermdec.export(card(), NODE)
            assert (format, period) == ((128, height + height % 2, b"YUYV"), (1, fps))
            assert broadcast.result.result() >= 2


def test_the_bytes_are_yuyv_and_a_node_that_is_held_at_another_size_is_refused():
    red_then_blue = np.array([[(255, 0, 0)] * 2 + [(0, 0, 255)] * 2] * 2, np.uint8)
    with loopback(1), Path(NODE).open("rb", 0) as node:
        assert thermdec.export(red_then_blue, NODE) == 1
        assert list(os.read(node.fileno(), 4096)) == [81, 90, 81, 240, 41, 240, 41, 110] * 2
        with pytest.raises(thermdec.DeviceError, match=r"stays at 4 x 2.*Close the programs"):
            thermdec.export(card(), NODE)


def test_a_camera_is_refused_and_no_file_is_made_for_a_missing_node(tmp_path):
    (tmp_path / "in.bin").write_bytes(bytes(64))
    command = f"decode {tmp_path}/in.bin -f y8 --width 8 --height 8 --overwrite -o"
    camera = Vivid()
    before = sorted(Path("/dev").iterdir())
    assert "is vivid, not a loopback node" in run(f"{command} {camera.path}", 1).output
    assert "modprobe v4l2loopback" in run(f"{command} {NODE}", 1).output
    assert sorted(Path("/dev").iterdir()) == before
    camera.unplug()
