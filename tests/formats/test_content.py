"""Raw samples and pictures are told apart by evidence for each, at any level and contrast."""

import io

import numpy as np
import pytest

import thermdec

BT601 = np.array([[65.481, 128.553, 24.966], [-37.797, -74.203, 112.0], [112.0, -93.786, -18.214]]) / 255


def wall(width=320, height=256):
    """A scene of about 100 counts, with a detector's noise."""
    y, x = np.mgrid[:height, :width]
    return 35 * np.sin(x / 70 + 1) * np.cos(y / 45) + x / 9 + np.random.default_rng(0).normal(0, 2, (height, width))


def at_level(scene, level, contrast=1):
    values = (scene - np.median(scene)) * contrast
    return np.rint(values + max(level, 1 - values.min())).astype(np.uint16)


def in_palette(scene, palette="white-hot", contrast=1, chroma_noise=0):
    """Words with luma in the high byte."""
    low, high = np.percentile(scene, [1, 99])
    middle, half = (low + high) / 2, (high - low) / 2 / contrast
    rgb = thermdec.render(scene.astype(float), palette=palette, agc=(middle - half, middle + half))
    y, chroma, cr = np.moveaxis(rgb @ BT601.T + [16, 128, 128], 2, 0)
    chroma[:, 1::2] = cr[:, ::2]
    chroma += np.random.default_rng(1).normal(0, chroma_noise, chroma.shape)
    return np.rint(y).astype(np.uint16) << 8 | np.rint(chroma).astype(np.uint16)


def outcome(words, order, **planes):
    """Whether it is read right or refused. The right reading must be among those that are listed."""
    data = words.astype(f"{order}u2").tobytes()
    readings = thermdec.probe(io.BytesIO(data))

    def is_right(reading):
        found = thermdec.decoder(reading.format, **reading.options).feed(data)[0].planes
        return found.keys() - {"cb", "cr"} == planes.keys() and all(np.array_equal(found[n], planes[n]) for n in planes)

    assert any(map(is_right, readings)), readings
    return "right" if len(readings) == 1 else "refused"


@pytest.fixture(params=["street-640x512", "low-contrast-640x512", "room-160x120-centikelvin"])
def real_scene(request, samples):
    frames = np.load(samples / f"scenes/{request.param}.npy")
    return frames.reshape(-1, *frames.shape[-2:])[0].astype(float)


@pytest.mark.parametrize("order", "<>")
def test_a_low_contrast_scene_wherever_it_lies_between_two_carries(order):
    for level in range(0x1200, 0x1300, 16):
        raw = at_level(wall(), level)
        assert outcome(raw, order, raw=raw) == "right", level


@pytest.mark.parametrize("warmer", [150, 256, 270, 900])
@pytest.mark.parametrize("left", [40, 250])
def test_a_small_warm_spot_on_an_even_wall(warmer, left):
    raw = at_level(wall(), 0x0B80)
    raw[50:54, left : left + 4] += warmer
    assert outcome(raw, "<", raw=raw) == "right"


def test_real_scenes_at_many_levels_and_contrasts(real_scene):
    random = np.random.default_rng(0)
    for contrast, order in zip([0.1, 0.3, 1, 1, 1, 3.1], "<><><>", strict=True):
        raw = at_level(real_scene, random.integers(500, 30_000), contrast)
        assert outcome(raw, order, raw=raw) == "right", contrast


def test_real_scenes_as_pictures(real_scene):
    looks = [("white-hot", 0.1, 0), ("black-hot", 4, 1), ("iron", 1, 0), ("rainbow", 0.2, 0), ("ember", 4, 0)]
    looks += [("arctic", 0.05, 1), ("iron", 0.2, 0)]
    for look, order in zip(looks, "<><><><", strict=True):
        words = in_palette(real_scene, *look)
        assert outcome(words, order, y=words >> 8) == "right", look


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("palette", ["white-hot", "iron"])
def test_a_low_contrast_scene_beside_or_above_its_picture(order, palette):
    raw, picture = at_level(wall(), 0x0BC4), in_palette(wall(), palette)
    for join in (np.hstack, np.vstack):
        assert outcome(join([raw, picture]), order, raw=raw, y=picture >> 8) == "right"


def test_a_scene_so_busy_that_its_low_bytes_are_noise(samples):
    raw = at_level(np.load(samples / "scenes/street-640x512.npy")[0].astype(float), 20_000, contrast=11.1)
    assert outcome(raw, "<", raw=raw) == "right"


def test_a_test_pattern_whose_rows_are_all_the_same():
    raw = np.tile(np.linspace(0x0B10, 0x0BF0, 160).astype(np.uint16), (120, 1))
    assert outcome(raw, "<", raw=raw) == "right"


@pytest.mark.parametrize("name", ["y16-real-wall.raw", "y16-real-town.raw", "y16-warm-spot.raw"])
def test_real_dumps(samples, name):
    if not (path := samples.parent / "saved" / name).exists():
        pytest.skip("the saved files are not beside the samples")
    raw = np.fromfile(path, "<u2").reshape(512, 640)
    assert outcome(raw, "<", raw=raw) == "right"


def test_a_high_byte_of_80_is_no_grey_chroma_if_any_row_carries_into_it():
    raw = at_level(wall(), 0x8080)
    raw[245:] += np.arange(0, 220, 20, dtype=np.uint16)[:, None]
    assert outcome(raw, "<", raw=raw) == "right"


def test_without_evidence_it_is_refused_with_the_flags_of_each_reading():
    raw = at_level(wall(), 0x8080)
    raw[50:54, 40:44] += 900  # a warm spot, or a mark on a grey picture
    assert outcome(raw, "<", raw=raw) == "refused"
    with pytest.raises(thermdec.FormatError, match=r"(?s)tells raw samples from a picture.*-f y16 .*-f yuyv "):
        thermdec.open(io.BytesIO(raw.tobytes()))


def test_a_picture_whose_luma_is_clipped_nearly_everywhere_is_not_raw():
    scene = np.minimum(wall(), -20) + 1e-3 * wall()
    words = in_palette(scene, chroma_noise=1)
    assert outcome(words, "<", y=words >> 8) == "right"


def test_8_bit_grey_is_named():
    with pytest.raises(thermdec.FormatError, match="-f y8 --width 320"):
        thermdec.probe(io.BytesIO((in_palette(wall()) >> 8).astype(np.uint8).tobytes()))


def test_a_wide_spot_that_is_just_one_carry_warmer_makes_no_picture():
    raw, picture = at_level(wall(), 0x0B80), in_palette(wall())
    raw[50:60, 40:70] += 256
    assert outcome(raw, ">", raw=raw) == "refused"
    assert outcome(np.hstack([raw, picture]), ">", raw=raw, y=picture >> 8) == "refused"
