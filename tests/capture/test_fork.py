"""A forked child gets an error from its parent's reader and recorder, and its exit harms neither."""

import subprocess
import sys

import pytest
from streams import words

import thermdec

SCRIPT = """if True:
    import asyncio, os, signal, sys, time, thermdec

    def child():
        signal.alarm(60)
        uses = [
            lambda: next(frames), lambda: frames.frame_count, lambda: frames.camera,
            lambda: asyncio.run(frames.__anext__()), lambda: recorder.write(first), lambda: recorder.write_all([]),
        ]
        for use in uses:
            try:
                use()
            except thermdec.DeviceError as error:
                print("fork" in str(error))
        sys.exit()  # through the `with`, the exit handlers and the garbage collector

    with thermdec.open(sys.argv[1]) as frames, thermdec.Recorder("run.mcap") as recorder:
        first = next(frames)
        recorder.write(first)
        recorder.write_all(frames, frames=2)
        if not os.fork():
            child()
        print(os.wait()[1])
        recorder.write_all(frames, frames=20)
"""


@pytest.mark.parametrize("source", ["sim:sd16w", "source.mcap"])
def test_a_child_is_refused_and_harms_nothing(source, tmp_path, monkeypatch, any_rate):
    monkeypatch.chdir(tmp_path)
    if source == "source.mcap":
        thermdec.record([thermdec.Frame(raw=words(8, 4, n), index=n) for n in range(30)], source)
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", SCRIPT, source]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (result.stdout.split(), result.stderr, result.returncode) == (["True"] * 6 + ["0"], "", 0)
    with thermdec.open("run.mcap") as frames:
        indexes = [frame.index for frame in frames]
    assert indexes == sorted(set(indexes))
    assert len(indexes) == 23


def test_a_child_that_outlives_its_killed_parent_does_not_keep_the_recording_locked(tmp_path):
    script = """if True:
        import os, sys, time, numpy, thermdec
        recorder = thermdec.Recorder(sys.argv[1], resume=True)
        recorder.write(thermdec.Frame(raw=numpy.ones((4, 8), "uint16")))
        while not recorder.paths or recorder.paths[0].stat().st_size < 900:
            time.sleep(0.01)
        if not os.fork():
            print(flush=True)
        sys.stdin.read()
    """
    command = [sys.executable, "-W", "ignore", "-c", script, tmp_path / "run.mcap"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
        process.wait()
        thermdec.record([], tmp_path / "run.mcap", resume=True)
    with thermdec.open(tmp_path / "run-0001.mcap") as frames:
        assert len(list(frames)) == 1
