"""Recordings in numbered parts: what may be deleted, going on after a crash, and staying within a size."""

from pathlib import Path

from thermdec.storage.parts import missing_parts


def test_missing_parts_are_named():
    names = ["a-0003.mcap", "a-0006.mcap", "b-0009.mcap", "a-20241223.mcap", "notes.txt"]
    assert missing_parts(map(Path, names)) == ["a-0004.mcap", "a-0005.mcap"]
