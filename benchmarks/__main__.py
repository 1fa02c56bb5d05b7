"""python -m benchmarks [PART...]"""

import platform
import sys

import cv2
import numpy as np

import thermdec

from . import capture, damage, decoding, files, imaging, memory, noise, paths, scaling

PARTS = {
    part.__name__.rpartition(".")[2]: part.main
    for part in (scaling, noise, decoding, paths, imaging, memory, files, capture, damage)
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"No benchmark is called {unknown.pop()}. Choose from {', '.join(PARTS)}.")
print(
    f"{platform.machine()}, {thermdec.simd()} kernels, Python {platform.python_version()}, "
    f"NumPy {np.__version__}, OpenCV {cv2.__version__}"
)
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
