"""Seeded planes of every type and layout that imaging takes."""

import numpy as np

TYPES = ["u2", "i2", "f4", "f8", "u1", "i1", "i4", "f2", ">u2", ">f4"]
LAYOUTS = [
    lambda plane: plane,
    lambda plane: plane[::-1],
    lambda plane: plane[:, ::2],
    lambda plane: plane[:, plane.shape[1] // 3 :],
    lambda plane: plane.T,
    lambda plane: np.broadcast_to(plane[:1], plane.shape),
    lambda plane: np.frombuffer(b"?" + plane.tobytes(), plane.dtype, offset=1).reshape(plane.shape),
]


def planes(dtype, count):
    """Slopes with noise, and many ties. Those of floats have holes, infinities and wild pixels."""
    random, dtype = np.random.default_rng(5), np.dtype(dtype)
    for index in range(count):
        height, width = random.integers(1, [70, 150])
        spread = random.choice([0, 2, 50] if dtype.itemsize == 1 else [0, 2, 50, 3000])
        values = np.rint(spread * (np.linspace(0, 1, width) + random.random((height, width)) ** 3))
        if dtype.kind != "u":
            values -= spread
        if dtype.kind == "f":
            values *= random.choice([1, 0.01])
            for odd in (np.nan, np.inf, -np.inf, 6e4):
                values[random.random(values.shape) < random.choice([0, 0.002, 0.4], p=[0.7, 0.2, 0.1])] = odd
        yield LAYOUTS[index % len(LAYOUTS)](values.astype(dtype))
