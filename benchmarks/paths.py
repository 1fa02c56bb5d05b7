"""The whole way to the caller: importing, and frames from a file."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import thermdec

from . import report
from .streams import VIDEOS, stream_of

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


def time_reading(path: Path, format: str, count: int) -> tuple[float, float, float]:
    """Seconds to the first frame, for each later one, and to read as many bytes plainly."""
    buffer, start = bytearray(1 << 19), time.perf_counter()
    with thermdec.open(path, format) as frames:
        next(frames)
        first = time.perf_counter()
        assert 1 + sum(1 for _ in frames) == count
    last = time.perf_counter()
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
    return first - start, (last - first) / (count - 1), (time.perf_counter() - last) / count


def main() -> None:
    with tempfile.TemporaryDirectory(dir=Path.cwd()) as folder:  # /tmp may itself be memory
        report.heading("After NumPy has been imported", "Loading", "Time")
        for job, statement in IMPORTS.items():
            seconds = median(seconds_to_import(statement, folder) for _ in range(15))
            verdict = report.verdict("30 ms", seconds <= MOST_IMPORT) if statement == "import thermdec" else ""
            report.row(job, f"{1e3 * seconds:.1f} ms {verdict}".strip())

        report.heading("From the page cache through `open`", "Format", "First frame", "Each later one", "Reads")
        for name in ("ds2tm06-bt656", "ds2tm06-yuv-raw", "twin612-cmos16", "sd16w-uart"):
            frame, path, format = stream_of(name), Path(folder, "capture.bin"), VIDEOS[name].format
            count = FILE_SIZE // len(frame)
            path.write_bytes(count * frame)
            first, later, plain = map(median, zip(*(time_reading(path, format, count) for _ in range(9)), strict=True))
            report.row(f"`{format}`", f"{1e3 * first:.0f} ms", report.duration(later), f"{later / plain:.1f}")
