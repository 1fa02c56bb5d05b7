"""`measure` against plain NumPy."""

import numpy as np
import pytest
from planes import TYPES, planes

from thermdec import FormatError, measure


def check(plane, region, chosen):
    rows, columns = np.nonzero(chosen & ~np.isnan(plane))
    if not len(rows):
        with pytest.raises(FormatError, match="no value to measure"):
            measure(plane, region)
        return
    values = plane[rows, columns]
    low, high = values.argmin(), values.argmax()
    with np.errstate(invalid="ignore"):  # both infinities have no mean
        mean = pytest.approx(values.mean(dtype=float), rel=1e-13, abs=1e-13, nan_ok=True)
        found = measure(plane, region)
    places = (columns[low], rows[low]), (columns[high], rows[high])
    assert found == (values[low], values[high], mean, *places, len(values))
    assert type(found.minimum) is (float if plane.dtype.kind == "f" else int)


@pytest.mark.parametrize("dtype", TYPES)
def test_planes_rectangles_and_masks(dtype, simd):
    random = np.random.default_rng(1)
    for plane in planes(dtype, 21):
        check(plane, None, True)
        y, x = random.integers(plane.shape)
        height, width = 1 + random.integers(np.subtract(plane.shape, (y, x)))
        inside = np.zeros(plane.shape, bool)
        inside[y : y + height, x : x + width] = True
        check(plane, (x, y, width, height), inside)
        for mask in (inside, ~inside, plane > plane[y, x], random.random(plane.shape[::-1]).T < 0.5):
            check(plane, mask, mask)


@pytest.mark.parametrize(("dtype", "value"), [("u2", 65535), ("i2", -32768), ("i2", 32767), ("f4", 2.0**127)])
def test_a_large_plane_of_the_largest_values_does_not_overflow(dtype, value, simd):
    assert measure(np.full((1500, 1500), value, dtype)) == (value, value, value, (0, 0), (0, 0), 1500 * 1500)


def test_both_zeros_tie(simd):
    plane = np.zeros((40, 200), np.float32)
    plane[20:] = -0.0
    assert measure(plane)[3:5] == measure(-plane)[3:5] == ((0, 0), (0, 0))


@pytest.mark.parametrize("value", [np.inf, -np.inf])
def test_an_infinity_after_many_nan_is_found(value, simd):
    plane = np.full((40, 200), np.nan, np.float32)
    plane[30, 7] = value
    assert measure(plane) == (value, value, value, (7, 30), (7, 30), 1)


def test_real_scenes(samples, simd):
    for name in ("street-640x512", "room-160x120-centikelvin"):
        plane = np.load(samples / f"scenes/{name}.npy")[0]
        check(plane, None, True)
        check(plane * np.float32(0.01) - 20, plane > plane.mean(), plane > plane.mean())
