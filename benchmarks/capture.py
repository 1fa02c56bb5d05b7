"""The cost of capturing and recording. Another process plays the camera, so that its work is not counted."""

import multiprocessing
import os
import tempfile
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import cycle, islice
from pathlib import Path
from statistics import median

import numpy as np

import thermdec

from . import report
from .memory import status_bytes
from .streams import VIDEOS, stream_of


def send(descriptor: int, frame: bytes, fps: int, count: int, piece: int) -> None:
    """At the camera's pace, in pieces spread over each frame's time."""
    time.sleep(0.5)
    start, pieces = time.monotonic(), range(0, len(frame), piece)
    with os.fdopen(descriptor, "wb") as line:
        for number in range(count):
            for at in pieces:
                time.sleep(max(start + (number + at / len(frame)) / fps - time.monotonic(), 0))
                line.write(frame[at : at + piece])
                line.flush()
        time.sleep(0.5)


@contextmanager
def camera(descriptor: int, video: str, count: int, piece: int) -> Iterator[None]:
    arguments = descriptor, stream_of(video), VIDEOS[video].fps, count, piece
    process = multiprocessing.get_context("fork").Process(target=send, args=arguments)
    process.start()
    os.close(descriptor)
    yield
    process.join()


def share_of_a_core(frames: thermdec.Reader, take: Callable[[thermdec.Frame], object]) -> tuple[float, float]:
    """Also the change in memory from the first quarter of the frames to the last."""
    take(next(frames))
    memory, cpu, start = [], time.process_time(), time.monotonic()
    for frame in frames:
        take(frame)
        if frame.index % 25 == 1:
            memory.append(status_bytes("VmRSS"))
    quarter = max(len(memory) // 4, 1)
    return (time.process_time() - cpu) / (time.monotonic() - start), median(memory[-quarter:]) - median(
        memory[:quarter]
    )


def live_recording(folder: Path, seconds: int = 60) -> None:
    reading, writing = os.pipe()
    count = 50 * seconds
    with camera(writing, "ds2tm06-yuv-raw", count, 1 << 30), os.fdopen(reading, "rb", 0) as pipe:
        # With a queue, as a device has: a recorder that falls behind then drops frames, not slows the camera.
        frames = thermdec.open(pipe, "ds2tm-yuv-raw", queue_size=64, stop=count)
        with frames, thermdec.Recorder(folder / "live.mcap") as recorder:
            share, growth = share_of_a_core(frames, recorder.write)
    dropped = count - recorder.frames
    report.row(
        f"Recording DS-2TM06 YUV+RAW from a pipe at 50 frames a second, for {seconds} s",
        f"{dropped} dropped, {share:.1%} of a core, memory {growth / 1e6:+.1f} MB",
        report.verdict("no drop, under 33%, flat", not dropped and share < 1 / 3 and growth < 5e6),
    )
    (folder / "live.mcap").unlink()


def live_sd16w(seconds: int = 20) -> None:
    for piece, how in ((1 << 30, "a frame at a time"), (512, "512 bytes at a time, as from USB")):
        device, host = os.openpty()
        tty.setraw(host)
        count = 15 * seconds
        with camera(device, "sd16w-uart", count, piece), thermdec.open(os.ttyname(host), "sd16w", stop=count) as frames:
            share, _ = share_of_a_core(frames, id)
        os.close(host)
        lost = frames.stats.dropped_frames + frames.stats.bad_rows
        report.row(
            f"SD16W through a pseudo-terminal at 15 frames a second, {how}",
            f"{lost} dropped, {share:.1%} of a core",
            report.verdict("no drop, under 3%", not lost and share < 0.03),
        )


def seconds_to_record(frames: list[thermdec.Frame], count: int, path: Path, **options: object) -> tuple[float, int]:
    start = time.perf_counter()
    thermdec.record(islice(cycle(frames), count), path, **options)
    seconds, size = time.perf_counter() - start, path.stat().st_size
    path.unlink()
    return seconds, size


def seconds_to_write(data: bytes, count: int, path: Path) -> float:
    start = time.perf_counter()
    with path.open("wb") as file:
        file.writelines([data] * count)
        file.flush()
        os.fsync(file)
    seconds = time.perf_counter() - start
    path.unlink()
    return seconds


def flat_out(folder: Path, count: int = 600) -> None:
    frame = thermdec.decode(stream_of("ds2tm06-yuv-raw"), "ds2tm-yuv-raw")
    data = b"".join(frame.planes.values())
    rounds = [
        (seconds_to_record([frame], count, folder / "fast.mcap")[0], seconds_to_write(data, count, folder / "plain"))
        for _ in range(7)
    ]
    ours, plain = map(median, zip(*rounds, strict=True))
    report.row(
        "Recording as fast as it goes, uncompressed",
        f"{count * len(data) / ours / 1e6:.0f} MB/s, {plain / ours:.2f}x a plain synced write",
        report.verdict("0.5x", plain / ours >= 0.5),
    )


def compression(folder: Path) -> None:
    if "THERMDEC_SAMPLES" not in os.environ:
        print("\nSet THERMDEC_SAMPLES to measure compression on real scenes.")
        return
    report.heading("Compression of real scenes", "Scene", "lz4", "zstd")
    for path in sorted(Path(os.environ["THERMDEC_SAMPLES"], "scenes").glob("*.npy")):
        scene = np.load(path)
        frames = [thermdec.Frame(raw=raw) for raw in scene.reshape(-1, *scene.shape[-2:])]
        # Each frame is stored once in a file, so that a repeat cannot flatter the size.
        cells = []
        for method in ("lz4", "zstd"):
            _, size = seconds_to_record(frames, len(frames), folder / "size.mcap", compression=method)
            count = 100_000_000 // frames[0].raw.nbytes
            seconds, _ = seconds_to_record(frames, count, folder / "speed.mcap", compression=method)
            cells.append(f"{size / scene.nbytes:.0%} of its size, {100 / seconds:.0f} MB/s")
        report.row(path.stem, *cells)


def main() -> None:
    with tempfile.TemporaryDirectory(dir=Path.cwd()) as name:  # /tmp may itself be memory
        report.heading("Capture and recording", "Job", "Result", "")
        live_recording(Path(name))
        flat_out(Path(name))
        live_sd16w()
        compression(Path(name))
