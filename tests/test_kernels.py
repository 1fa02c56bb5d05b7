"""Every kernel against NumPy, and so each vector kernel against its scalar twin, next to memory that faults."""

import ctypes
import mmap
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import thermdec
from thermdec_ext import rows
from thermdec_ext.raster import Raster

FILL = 0xA5


class Fenced:
    """Memory between two pages that cannot be read or written."""

    def __init__(self):
        page = mmap.PAGESIZE
        everything = np.frombuffer(mmap.mmap(-1, 4 * page), np.uint8)
        for fence in (everything[:page], everything[-page:]):
            assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(fence.ctypes.data), ctypes.c_size_t(page), 0) == 0
        self.room = everything[page:-page]

    def take(self, size, random):
        """`size` bytes against either fence, or at any alignment between them."""
        self.room[:] = FILL
        self.start = random.choice([0, len(self.room) - size, random.integers(64)])
        self.stop = self.start + size
        return self.room[self.start : self.stop]

    def is_clean_outside(self):
        return (self.room[: self.start] == FILL).all() and (self.room[self.stop :] == FILL).all()


def split_case(luma_first):
    def case(source, random):
        y, cb, cr = (0, 1, 3) if luma_first else (1, 0, 2)
        return {"picture_at": 0, "luma_first": luma_first}, [source[y::2], source[cb::4], source[cr::4], None], 0

    return case


def words_case(source, random):
    shift = int(random.choice([0, random.integers(16)]))
    bits, big_endian, signed = int(random.integers(1, 17 - shift)), bool(random.integers(2)), bool(random.integers(2))
    if random.integers(2):  # a lone bit shows whether every position counts towards the result
        source[:] = 0
        source[random.integers(len(source))] = 1 << random.integers(8)
    values = (source.copy().view(">u2" if big_endian else "<u2").astype(int) >> shift) % (1 << bits)
    samples = np.where(signed & (values >= 1 << bits - 1), values - (1 << bits), values).astype(np.uint16)
    options = {"raw_at": 0, "shift": shift, "bits": bits, "big_endian": big_endian, "signed": signed}
    return options, [None, None, None, samples.view(np.uint8)], np.bitwise_or.reduce(samples)


KERNELS = {"split_uyvy": split_case(False), "split_yuyv": split_case(True), "read_words": words_case}


def test_every_kernel_in_the_table_has_a_case():
    header = (Path(__file__).parents[1] / "thermdec_ext/kernels/kernels.h").read_text()
    assert [line.split("*")[1].rstrip(";") for line in header.splitlines() if "_kernel *" in line] == list(KERNELS)


@pytest.mark.parametrize("kernel", KERNELS)
def test_kernel_is_exact_and_stays_in_its_buffers(kernel, simd):
    random, memory = np.random.default_rng(1), [Fenced() for _ in range(5)]
    for count in [*range(1, 140), *random.integers(140, 1000, 160).tolist()]:
        width = count if kernel == "read_words" else 2 * count
        source = memory[0].take(2 * width, random)
        source[:] = random.integers(0, 256, 2 * width)
        options, expected, seen = KERNELS[kernel](source, random)
        outputs = [None if e is None else m.take(len(e), random) for m, e in zip(memory[1:], expected, strict=True)]
        assert Raster(width, 1, 2 * width, **options).unpack(source, 0, *outputs) == seen
        for fenced, output, wanted in zip(memory[1:], outputs, expected, strict=True):
            assert wanted is None or (np.array_equal(output, wanted) and fenced.is_clean_outside()), (width, options)


def test_the_vector_kernels_are_there():
    machine, cpu = platform.machine(), Path("/proc/cpuinfo")
    has_avx2 = machine == "x86_64" and cpu.exists() and " avx2" in cpu.read_text()
    if not has_avx2 and machine not in ("aarch64", "arm64", "armv7l"):
        pytest.skip("this CPU is not known to have AVX2 or NEON")
    assert rows.supported() == ["scalar", "avx2" if has_avx2 else "neon"]


@pytest.mark.parametrize("forced", ["", "scalar", "sse9"])
def test_the_best_kernels_are_chosen_unless_others_are_forced(forced):
    command = [sys.executable, "-c", "import thermdec; print(thermdec.simd())"]
    result = subprocess.run(command, env=os.environ | {"THERMDEC_SIMD": forced}, capture_output=True, text=True)
    assert result.stdout.strip() == ("scalar" if forced == "scalar" else rows.supported()[-1])
    assert ("THERMDEC_SIMD=sse9 cannot run" in result.stderr) == (forced == "sse9")


def test_import_loads_no_other_package():
    script = "import sys, thermdec; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"click", "PIL", "tqdm", "serial", "mcap"} & set(loaded)
    assert thermdec.simd() in rows.supported()
