"""The numbered parts of a recording: run-0001.mcap, run-0002.mcap and so on."""

import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

_PART_NAME = re.compile(r"(.*)-(0\d{3})\.mcap")


def missing_parts(paths: Iterable[Path]) -> list[str]:
    """The names of the parts that are missing between these files. The oldest may have been deleted on purpose."""
    numbered = sorted((match[1], int(match[2])) for path in paths if (match := _PART_NAME.fullmatch(path.name)))
    return [
        f"{stem}-{number:04d}.mcap"
        for (stem, before), (next_stem, after) in pairwise(numbered)
        if stem == next_stem
        for number in range(before + 1, after)
    ]
