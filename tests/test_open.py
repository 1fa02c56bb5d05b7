import gzip
import io
import os

import pytest
from streams import bt656, picture, shows, words

import thermdec

RAW = [words(8, 4, seed) for seed in range(3)]
DATA = b"".join(raw.tobytes() for raw in RAW)
Y16 = {"format": "y16", "width": 8, "height": 4}


def test_paths_and_file_objects(tmp_path):
    path = tmp_path / "capture.bin"
    path.write_bytes(DATA)
    (tmp_path / "capture.gz").write_bytes(gzip.compress(DATA))
    with path.open("rb") as file, gzip.open(tmp_path / "capture.gz") as compressed:
        for source in (path, str(path), file, compressed, io.BytesIO(DATA)):
            with thermdec.open(source, **Y16) as frames:
                assert [shows(frame, [raw]) for frame, raw in zip(frames, RAW, strict=True)] == [True] * 3
                assert frames.stats == thermdec.Stats(frames=3)
        assert not file.closed


def test_a_pipe_gives_each_frame_as_it_comes():
    reading, writing = os.pipe()
    with (
        os.fdopen(reading, "rb") as source,
        os.fdopen(writing, "wb", 0) as sink,
        thermdec.open(source, "bt656") as frames,
    ):
        for seed in range(2):
            sink.write(bt656(picture(8, 4, seed)))
            assert shows(next(frames), picture(8, 4, seed))


def test_a_cut_off_last_frame_is_reported():
    with pytest.warns(UserWarning, match="cut off"), thermdec.open(io.BytesIO(DATA[:-3]), **Y16) as frames:
        assert len(list(frames)) == 2
    assert frames.stats.dropped_frames == 1


def test_a_size_that_fits_another_stride_is_reported_before_the_first_frame(tmp_path):
    path = tmp_path / "capture.bin"
    path.write_bytes(bytes(515 * 2688))
    with pytest.warns(UserWarning, match="--stride 2688"), thermdec.open(path, "twin612-y16-yuv-param") as frames:
        next(frames)


def test_errors_name_the_file(tmp_path):
    path = tmp_path / "capture.bin"
    with pytest.raises(thermdec.DeviceError, match=r"capture\.bin: No such file"):
        thermdec.open(path, "bt656")
    path.touch()
    with pytest.raises(thermdec.FormatError, match=r"capture\.bin: There is no data"):
        list(thermdec.open(path, "bt656"))
    with pytest.raises(thermdec.FormatError, match="opened with 'rb'"):
        thermdec.open(io.StringIO(), "bt656")
