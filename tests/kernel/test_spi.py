"""An SD16W through the kernel's spidev and GPIO drivers."""

import threading
import time
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from commands import run
from drivers import modprobe, run_example
from line import Line
from streams import SD16W_TRAILER, SD16W_VERSION, sd16w_rows, shows, words

import thermdec

RESET, START = "AA 55 00 F1 00 01 9B 1C 00 00 00 0D 0A", "AA 55 00 00 00 01 4F 7E 00 00 00 0D 0A"
STOP, GREY = "AA 55 00 00 00 01 4F 7E FF 1E F0 0D 0A", "AA 55 00 09 00 01 D1 EF FF 1E F0 0D 0A"
IMAGES = [words(160, 120, seed, bits=14) for seed in range(4)]
FRAMES = [b"".join(sd16w_rows(image)) for image in IMAGES]


@pytest.fixture(scope="module", autouse=True)
def wires():
    modprobe("-a", "spidev", "fake_sd16w")


def parameter(name):
    return int(Path("/sys/module/fake_sd16w/parameters", name).read_text())


def offer(data):
    with Path("/dev/sd16w").open("wb", 0) as module:
        module.write(data)


class Module:
    """Once started, it offers a frame whenever the last has been read. A glitch shifts its bits until a reset."""

    def __init__(self):
        self.line = Line(self.hear)
        self.running = self.shifted = self.version_due = self.gone = self.absent = False
        self.thread = threading.Thread(target=self.send)
        self.thread.start()

    def hear(self, request):
        self.version_due |= request == START
        self.running = request == START or (self.running and request not in (RESET, STOP))
        self.shifted &= request != RESET

    def send(self):
        count, was_running = 0, False
        while not self.gone:
            time.sleep(0.05)
            if self.running and (not was_running or parameter("sent") >= 333 * 121):
                data = FRAMES[count % 4] + (SD16W_VERSION if self.version_due else SD16W_TRAILER)
                shifted = (int.from_bytes(data, "big") >> 3).to_bytes(len(data), "big")
                count, self.version_due = count + 1, False
                offer(b"\0" if self.absent else shifted if self.shifted else data)
            was_running = self.running


@pytest.fixture
def module():
    module = Module()
    yield module
    module.gone = True
    module.thread.join()
    module.line.unplug()


@contextmanager
def capture(module, timeout=30, **options):
    with thermdec.open("/dev/spidev0.0", control=module.line.port, int_line=0, timeout=timeout, **options) as frames:
        yield frames


def test_exact_frames_at_the_default_buffer_limit(module):
    assert Path("/sys/module/spidev/parameters/bufsiz").read_text().strip() == "4096"
    before = time.time_ns()
    with capture(module, spi_hz=20_000_000) as frames:
        taken = list(islice(frames, 8))
        frames.camera.link.timeout = 10
        assert frames.camera.info()["id"] == "P1510-09"
    assert [shows(frame, [IMAGES[n % 4]]) for n, frame in enumerate(taken)] == [True] * 8
    assert (taken[0].telemetry, taken[1].telemetry.hot) == (None, (14, 73, 41.8))
    assert before + 10**9 < taken[0].timestamp_ns < taken[1].timestamp_ns < time.time_ns()
    assert (parameter("hz"), parameter("mode"), frames.stats.dropped_frames) == (20_000_000, 0, 0)
    assert module.line.heard[:2] == [RESET, START]


def test_a_glitch_is_cured_by_a_reset_and_the_settings_come_back(module):
    with capture(module) as frames:
        next(frames)
        frames.camera.output = "grey"
        module.shifted = True
        taken = list(islice(frames, 10))
    assert all(any(shows(frame, [image]) for image in IMAGES) for frame in taken)
    assert module.line.heard[:6] == [RESET, START, GREY, RESET, GREY, START]
    assert frames.stats.dropped_frames >= 2


def test_a_shutter_pause_is_waited_out_and_missed_edges_are_counted(module):
    with capture(module) as frames:
        next(frames)
        module.running = False
        time.sleep(2)
        with frames.camera.link.lock, Path("/dev/sd16w").open("wb", 0) as wire:
            for _ in range(40):
                wire.write(FRAMES[0] + SD16W_TRAILER)
        while frames.stats.frames + frames.stats.dropped_frames < 41:
            assert np.any([np.array_equal(frame.raw, image) for frame in [next(frames)] for image in IMAGES])
    assert module.line.heard.count(RESET) == 1


def test_an_absent_module_is_a_timeout(module):
    module.absent = True
    with capture(module, timeout=4) as frames, pytest.raises(thermdec.DeviceTimeout, match="only 00 or FF"):
        next(frames)


def test_wrong_wiring_is_explained(module):
    with pytest.raises(thermdec.DeviceError, match="gpiochip1 has no line 25"):
        thermdec.open("/dev/spidev0.0", control=module.line.port, int_line=25)
    with pytest.raises(thermdec.DeviceError, match="gpiochip0 has no line 25"):
        thermdec.open("/dev/spidev0.0", control=module.line.port, int_line=25, gpio_chip="/dev/gpiochip0")
    listing = run("devices").output
    assert "reads of up to 4,096 bytes" in listing
    assert "pinctrl-rp1, 1 lines" in listing


def test_the_pi_example(module, capsys):
    run_example("pi_sd16w.py", "--control", module.line.port, "--int-line", 0, "--frames", 3)
    assert capsys.readouterr().out.splitlines()[-1].startswith(f"{IMAGES[2].max() / 10 - 273:.1f} C")
