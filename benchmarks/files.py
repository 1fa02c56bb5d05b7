"""How long `probe` takes on a small and a large file, and how fast hex text is read."""

import re
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import thermdec

from . import report
from .memory import peak_bytes
from .streams import stream_of

TEXT_RATE = 30e6
LEEWAY = 1.1  # two runs on the same file differ by about this much


def shown(piece: bytes) -> str:
    return re.sub(rb"[^ -~]", b".", piece).decode()


# By name: what stands above the data, the bytes in a line, and the line for an offset and its bytes.
TEXTS: dict[str, tuple[str, int, Callable[[int, bytes], str]]] = {
    "hex bytes": ("", 32, lambda _, piece: piece.hex(" ")),
    "32-bit words": ("", 4, lambda _, piece: piece[::-1].hex()),
    "C array": ("uint8_t data[] = {\n", 12, lambda _, piece: f"  0x{piece.hex(',').replace(',', ', 0x')},"),
    "log with time stamps": ("", 32, lambda at, piece: f"[12:00:00.{at % 1000:03}] RX: {piece.hex(' ')}"),
    "log that changes direction on every line": ("", 32, lambda _, piece: f"TX: 01\nRX: {piece.hex(' ')}"),
    "`xxd`": ("", 16, lambda at, piece: f"{at:08x}: {piece.hex(' ', -2):39}  {shown(piece)}"),
    "analyser's CSV": ("Time [s],Value\n", 1, lambda at, piece: f"{at / 1e6:.9f},0x{piece.hex()}"),
}


def seconds_of(*jobs: Callable[[], object], rounds: int) -> list[float]:
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, its_times in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            its_times.append(time.perf_counter() - start)
    return [statistics.median(its_times) for its_times in times]


def read(path: Path) -> None:
    with thermdec.open(path, "bt656") as frames:
        assert not any(frame.bad_rows for frame in frames)


def probing(folder: Path) -> None:
    report.heading("`probe`", "Format", "20 MB file", "2 GB file", "")
    for name in ("ds2tm06-bt656", "ds2tm06-yuv-raw"):
        frame, paths = stream_of(name), {folder / "small": 20_000_000, folder / "large": 2_000_000_000}
        for path, size in paths.items():
            with path.open("wb") as file:
                file.writelines([frame] * (size // len(frame)))
        small, large = seconds_of(*(partial(thermdec.probe, path) for path in paths), rounds=9)
        verdict = report.verdict("no longer", large <= LEEWAY * small)
        report.row(name, f"{1e3 * small:.0f} ms", f"{1e3 * large:.0f} ms", verdict)


def reading(folder: Path) -> None:
    report.heading("Text through `open`", "Form", "Text read", "Plain reads", "Peak memory, and for 4x the text")
    frame = stream_of("ds2tm06-bt656")
    for name, (title, size, line) in TEXTS.items():
        paths = folder / "short", folder / "long"
        for path, data in zip(paths, (frame * 4, frame * 16), strict=True):
            with path.open("w") as file:
                file.write(title)
                file.writelines(line(at, data[at : at + size]) + "\n" for at in range(0, len(data), size))
        ours, plain = seconds_of(partial(read, paths[1]), paths[1].read_bytes, rounds=3)
        rate = paths[1].stat().st_size / ours
        peaks = ", ".join(f"{peak_bytes('decode', path, '-f', 'bt656') / 1e6:.0f} MB" for path in paths)
        report.row(
            name, f"{rate / 1e6:.0f} MB/s {report.verdict('30', rate >= TEXT_RATE)}", f"{ours / plain:.0f}", peaks
        )


def main() -> None:
    with tempfile.TemporaryDirectory(dir=Path.cwd()) as folder:  # /tmp may itself be memory
        probing(Path(folder))
        reading(Path(folder))
