"""The tests' damage campaign, for longer: how many rows come out wrong with no flag."""

import logging
import sys
from collections import Counter
from importlib import import_module
from pathlib import Path

from . import report

SEEDS = range(1, 11)
COLUMNS = {
    "Streams": "streams",
    "Frames sent": "sent",
    "Returned": "frames",
    "Rows flagged": "flagged",
    "Wrong, framing untouched": "unseen",
    "Otherwise wrong": "wrong",
}


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    campaign = import_module("campaign")
    logging.disable(logging.WARNING)
    report.heading("Damaged streams", "Link", *COLUMNS)
    for name in campaign.LINKS:
        total = sum((counts for _, counts, _ in campaign.trials(name, SEEDS)), Counter[str]())
        report.row(name, *(f"{total[column]:,}" for column in COLUMNS.values()))
        campaign.link_named.cache_clear()
    counts, failures = import_module("param_streams").campaign(seed=1, count=5040)
    report.heading("Damaged streams with a parameter line", "Damage", "Counts")
    for kind, total in counts.items():
        report.row(kind, ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in total.items()))
    print(f"\nStreams with another wrong row: {len(failures)}", *failures, sep="\n")
    logging.disable(logging.NOTSET)
