"""The lowest, mean and highest raw value of each recording in a folder, worked out in ranges of frames on Dask.

Needs `pip install distributed`. A cluster's workers need thermdec, and the folder at the same path.
"""

import argparse
from pathlib import Path

import numpy as np
from distributed import Client

import thermdec


def summarise(path: Path, start: int, stop: int) -> list[tuple[int, float, int]]:
    with thermdec.open(path, start=start, stop=stop) as frames:
        return [(frame.raw.min(), frame.raw.mean(), frame.raw.max()) for frame in frames if not frame.bad_rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scheduler", help="such as tcp://scheduler:8786; without it, a cluster on this machine")
    parser.add_argument("--batch", type=int, default=500, help="frames in one task")
    arguments = parser.parse_args()

    with Client(arguments.scheduler) if arguments.scheduler else Client(dashboard_address=None) as client:
        tasks = {}
        for path in sorted(arguments.folder.resolve().glob("*.mcap")):
            with thermdec.open(path) as frames:
                starts = range(0, frames.frame_count, arguments.batch)
            tasks[path] = [client.submit(summarise, path, start, start + arguments.batch) for start in starts]
        for path, futures in tasks.items():
            rows = [row for batch in client.gather(futures) for row in batch]
            lows, means, highs = np.reshape(rows, (-1, 3)).T
            figures = (
                f"{lows.min():.0f} to {highs.max():.0f}, mean {means.mean():.2f}" if rows else "nothing to measure"
            )
            print(f"{path.name}: {len(rows)} clean frames, {figures}")


if __name__ == "__main__":
    main()
