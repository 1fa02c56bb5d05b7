"""`thermdec bench INPUT` times the right work. How long that takes is not tested."""

import json

import numpy as np
import pytest
import streams
from commands import run

import thermdec
from thermdec.cli.timing import feed_job

PICTURES = [streams.picture(160, 48, seed) for seed in range(5)]
RAW = streams.words(160, 120, bits=14)
SD16W = b"".join(streams.sd16w_rows(RAW)) + streams.SD16W_TRAILER


@pytest.mark.parametrize("fields", [1, 2])
def test_a_capture_that_is_cut_and_torn_is_timed_on_one_whole_frame(fields):
    data = streams.bt656(*PICTURES, *PICTURES, fields=fields)
    job, frame = feed_job(lambda: thermdec.decoder("bt656"), data[777:60_000] + data[60_900:-999])
    assert any(streams.shows(frame, planes) for planes in PICTURES)
    for _ in range(3):
        [again] = job()
        assert streams.shows(again, frame.planes.values())


@pytest.mark.parametrize(
    ("data", "flags", "format"),
    [
        (streams.bt656(PICTURES[0]), "", "bt656"),
        (3 * SD16W, "", "sd16w"),
        (b"head" + RAW.tobytes(), "-f y16 --width 160 --height 120 --offset 4", "y16"),
    ],
    ids=["bt656", "sd16w", "y16"],
)
def test_a_dump_is_timed_from_memory(tmp_path, data, flags, format):
    (tmp_path / "dump").write_bytes(data)
    [result] = json.loads(run(f"bench {tmp_path}/dump {flags} --rounds 1 --json").output)["results"]
    assert (result["format"], result["includes_reading"]) == (format, False)
    assert result["fps"] == pytest.approx(1e6 / result["microseconds"])


def test_other_files_are_timed_as_they_are_read(tmp_path):
    thermdec.record([thermdec.Frame(raw=RAW)] * 3, tmp_path / "run.mcap")
    np.save(tmp_path / "frames.npy", [RAW, RAW])
    for name in ("run.mcap", "frames.npy"):
        assert "includes reading the file" in run(f"bench {tmp_path / name} --rounds 1").output


@pytest.mark.parametrize(("arguments", "advice"), [("sim:sd16w", "time the file"), ("--width 8", "Give one")])
def test_what_cannot_be_timed(arguments, advice):
    assert advice in run(f"bench {arguments}", 2).output
