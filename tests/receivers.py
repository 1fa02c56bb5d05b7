"""FFmpeg's own program as the receiver of video, on this machine's loopback."""

import io
import re
import shutil
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from commands import wait_until
from PIL import Image

import thermdec

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")

FFMPEG = ["ffmpeg", "-nostdin", "-v", "error", "-threads", "1"]
AS_PICTURES = ["-fps_mode", "passthrough", "-sws_flags", "accurate_rnd+full_chroma_int", "-pix_fmt", "rgb24"]
AS_PICTURES += ["-c:v", "ppm", "-threads", "1", "-flush_packets", "1", "-f", "image2pipe", "-"]

COLOURS = [(0, 0, 0), (255, 255, 255), (255, 0, 0), (0, 255, 0), (0, 0, 255), (250, 140, 20), (20, 20, 20)]


def card(number=0, height=32):
    """Bars of COLOURS, 16 pixels each, and a grey one that tells the number, from 0 to 31."""
    bars = np.array([*COLOURS, (8 * (number % 32),) * 3], np.uint8)
    return np.tile(bars.repeat(16, axis=0), (height, 1, 1))


def number_of(picture, tolerance=4):
    """Once its colours are seen to be right."""
    bars = picture[len(picture) // 2, 8::16].astype(int)
    assert np.abs(bars[:-1] - COLOURS).max() <= tolerance, bars
    return round(bars[-1].mean() / 8)


def pictures_in(stream):
    """Those that FFmpeg wrote AS_PICTURES, as they come."""
    while header := stream.readline():
        header += stream.readline() + stream.readline()
        width, height = map(int, header.split()[1:3])
        yield np.array(Image.open(io.BytesIO(header + stream.read(3 * width * height))))


def decoded(data):
    result = subprocess.run([*FFMPEG, "-i", "-", *AS_PICTURES], input=data, capture_output=True, check=True)
    return list(pictures_in(io.BytesIO(result.stdout)))


class Broadcast:
    """Exports cards on a thread until its `with` ends."""

    def __init__(self, address, height=32, **options):
        self.number = 0
        self._height = height
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(1)
        self.result = self._pool.submit(thermdec.export, self._cards(), address, **options)

    def _cards(self):
        while not self._stop.is_set():
            yield card(self.number, self._height)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()


def free_port(kind):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def listening(scheme, port=None):
    """Gives its address, the pictures that it decodes, and its process."""
    is_udp = scheme == "udp"
    port = port or free_port(socket.SOCK_DGRAM if is_udp else socket.SOCK_STREAM)
    address = f"{scheme}://127.0.0.1:{port}" + ("" if is_udp else "/thermal")
    source = ["-i", f"{address}?localaddr=127.0.0.1"] if is_udp else ["-rtsp_flags", "listen", "-i", address]
    command = [*FFMPEG, "-probesize", "32", "-analyzeduration", "1", "-flags", "low_delay", *source, *AS_PICTURES]
    # Bound, listening or connected: FFmpeg stops listening once a sender has come, which may be before the first look.
    sockets, states = Path("/proc/net", "udp" if is_udp else "tcp"), "07" if is_udp else "0A|01"
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: re.search(rf": 0100007F:{port:04X} \S+ ({states}) ", sockets.read_text()))
            yield address, pictures_in(process.stdout), process
        finally:
            process.kill()
