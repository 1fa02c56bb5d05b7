"""Builds the compiled modules. Everything else about the package is in pyproject.toml."""

import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("thermdec_ext")
KERNELS = SOURCES / "kernels"


def extension(source: Path) -> Extension:
    # No -march: vector code is enabled function by function, so that one build runs on any CPU.
    kernels = sorted(KERNELS.glob("*.c")) if source.stem == "rows" else []
    return Extension(
        f"{SOURCES}.{source.stem}",
        sources=[str(path) for path in (source, *kernels)],
        depends=[str(header) for header in KERNELS.glob("*.h")],
        include_dirs=[str(KERNELS)],
        extra_compile_args=["-O3", "-g0"],
    )


setup(
    ext_modules=cythonize(
        [
            extension(source)
            for source in sorted(SOURCES.glob("*.pyx"))
            if source.stem != "v4l2" or sys.platform == "linux"
        ],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "freethreading_compatible": True,
        },
    ),
    options={"build_ext": {"parallel": True}},
)
