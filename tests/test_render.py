import numpy as np
import pytest

import thermdec
from thermdec import Frame, render

RAMP = np.arange(1000, 1256, dtype=np.uint16).reshape(16, 16)


@pytest.mark.parametrize(
    ("ycbcr", "rgb"),
    [  # the 100% colour bars of BT.601
        ((235, 128, 128), (255, 255, 255)),
        ((16, 128, 128), (0, 0, 0)),
        ((81, 90, 240), (255, 0, 0)),
        ((145, 54, 34), (0, 255, 0)),
        ((41, 240, 110), (0, 0, 255)),
    ],
)
def test_a_picture_keeps_its_own_colours(ycbcr, rgb):
    y, cb, cr = (np.full((1, width), value, np.uint8) for width, value in zip((2, 1, 1), ycbcr, strict=True))
    assert render(Frame(y, cb, cr))[0, 1].tolist() == pytest.approx(rgb, abs=1)


@pytest.mark.parametrize("agc", ["plateau", "minmax", (1000, 1255)])
def test_an_even_ramp_uses_every_level(agc):
    assert render(Frame(raw=RAMP), agc=agc)[..., 0].ravel().tolist() == list(range(256))
    assert render(RAMP, agc=agc, palette="black-hot")[..., 2].ravel().tolist() == list(range(255, -1, -1))


@pytest.mark.parametrize("agc", ["plateau", "percentile"])
def test_one_dead_pixel_does_not_flatten_the_picture(agc):
    raw = RAMP.copy()
    raw[0, 0] = 60_000
    assert len(np.unique(render(raw, agc=agc))) > 200


def test_flat_planes_and_gaps():
    assert (render(np.full((2, 2), 7)) == 128).all()
    assert render(np.array([[np.nan, -1.0, 1.0]]))[0, :, 0].tolist() == [0, 0, 255]


def test_out_is_filled():
    out = np.zeros((16, 16, 3), np.uint8)
    assert render(RAMP, palette="iron", out=out) is out
    assert out[-1, -1].tolist() == [255, 255, 240]


@pytest.mark.parametrize(
    "options", [{"palette": "irn"}, {"agc": "auto"}, {"agc": (5, 5)}, {"out": np.zeros((16, 16), np.uint8)}]
)
def test_bad_options(options):
    with pytest.raises(thermdec.FormatError):
        render(RAMP, **options)
