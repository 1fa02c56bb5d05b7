"""The whole way to the caller: importing, and frames from a file."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import thermdec
from thermdec.sim.video import VIDEOS

from . import report
from .files import seconds_of
from .streams import stream_of

FILE_SIZE = 300_000_000
MOST_IMPORT = 0.030
IMPORTS = {
    "`import thermdec`": "import thermdec",
    "That, and all that decoding needs": "from thermdec import decoder",
    "That, and all that `open` needs": "from thermdec import open",
}


def seconds_to_import(statement: str, cache: str) -> float:
    """With compiled bytecode, as an installed package has."""
    script = f"import time, numpy; start = time.perf_counter(); {statement}; print(time.perf_counter() - start)"
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
    return float(subprocess.check_output([sys.executable, "-c", script], env=environment))


def read_plainly(path: Path, piece: int) -> None:
    buffer = bytearray(piece)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def read_frames(path: Path, format: str, count: int) -> None:
    with thermdec.open(path, format) as frames:
        assert sum(1 for _ in frames) == count


def main() -> None:
    with tempfile.TemporaryDirectory(dir=Path.cwd()) as folder:  # /tmp may itself be memory
        report.heading("After NumPy has been imported", "Loading", "Time")
        for job, statement in IMPORTS.items():
            seconds = median(seconds_to_import(statement, folder) for _ in range(15))
            verdict = report.verdict("30 ms", seconds <= MOST_IMPORT) if statement == "import thermdec" else ""
            report.row(job, f"{1e3 * seconds:.1f} ms {verdict}".strip())

        report.heading("From the page cache through `open`", "Format", "A frame", "Reading its bytes", "Reads")
        for name in ("ds2tm06-bt656", "ds2tm06-yuv-raw", "twin612-cmos16", "sd16w-uart"):
            frame, path, format = stream_of(name), Path(folder, "capture.bin"), VIDEOS[name].format
            count = FILE_SIZE // len(frame)
            path.write_bytes(count * frame)
            jobs = partial(read_frames, path, format, count), partial(read_plainly, path, 1 << 19)
            ours, plain = (seconds / count for seconds in seconds_of(*jobs, rounds=9))
            report.row(f"`{format}`", report.duration(ours), report.duration(plain), f"{ours / plain:.1f}")
