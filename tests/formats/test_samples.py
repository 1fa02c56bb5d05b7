"""Real captures, against results that were worked out without thermdec."""

import hashlib
import json

import numpy as np
import pytest
from streams import decode_in_chunks

import thermdec


def check(frames, capture):
    assert len(frames) == len(capture["frames"]), capture["file"]
    for frame, expected in zip(frames, capture["frames"], strict=True):
        found = {name: hashlib.sha256(plane).hexdigest() for name, plane in frame.planes.items()}
        found |= {"shape": list(frame.shape), "bad_rows": list(frame.bad_rows)}
        if "telemetry" in expected:
            readings = {name: getattr(frame.telemetry, name) for name in expected["telemetry"]}
            found["telemetry"] = json.loads(json.dumps(readings))
        assert found == expected, capture["file"]


@pytest.fixture(scope="module")
def captures(samples):
    return json.loads((samples / "manifest.json").read_text())


@pytest.mark.parametrize("sizes", [[1 << 30], [65536], [4096], [1727], [1, 2, 3, 5, 4099, 333]], ids=str)
def test_every_capture_decodes_to_its_hashes(samples, captures, sizes, simd):
    for capture in captures:
        data = (samples / capture["file"]).read_bytes()
        frames, stats = decode_in_chunks(data, capture["format"], sizes, **capture["options"])
        check(frames, capture)
        assert (stats.frames, stats.bad_rows) == (len(frames), sum(len(frame.bad_rows) for frame in frames))


def test_every_capture_opens_as_a_file(samples, captures):
    for capture in captures:
        with thermdec.open(samples / capture["file"], capture["format"], **capture["options"]) as frames:
            check(list(frames), capture)


def test_the_colour_bars_have_their_colours(samples):
    rgb = thermdec.render(thermdec.decode((samples / "bt656/adv7282-colour-bars.bin").read_bytes(), "bt656"))
    assert rgb.shape == (288, 720, 3)
    lit = ["".join(np.array(list("rgb"))[rgb[144, 45 + 90 * bar] > 128]) for bar in range(8)]
    assert lit == ["rgb", "rg", "gb", "g", "rb", "r", "b", ""]


def test_a_source_without_protection_bits_is_named_as_one(samples):
    with pytest.raises(thermdec.FormatError, match="protection=False"):
        thermdec.decode((samples / "bt656/fpga-pal-no-protection.bin").read_bytes(), "bt656")


@pytest.mark.parametrize(
    ("name", "hot", "mean"), [("0003", (77, 506, 33.1), -14.8), ("0004", (433, 333, 12.6), -7.7)], ids=str
)
def test_real_parameter_lines(samples, name, hot, mean):
    words = np.fromfile(samples / f"parameter-lines/m30t-{name}.le.bin", "<u2")
    for line in (words, words.byteswap()):
        telemetry = thermdec.parse_parameter_line(line)
        assert (telemetry.hot, telemetry.mean_celsius, telemetry.humidity) == (hot, mean, 60)
        assert np.array_equal(telemetry.words, words)
