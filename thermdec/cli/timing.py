"""Timing on a noisy machine: jobs take turns, so that a slow spell hits them alike."""

import statistics
import time
from collections.abc import Callable, Mapping
from timeit import Timer

import numpy as np

from ..kit.video import Video
from ..modules.formats import decoder

Job = Callable[[], object]


def race(jobs: Mapping[str, Job], rounds: int = 15, turn: float = 0.004) -> dict[str, float]:
    """Seconds a call for each job: the median over rounds, in each of which it runs for about `turn` seconds."""
    timers = {name: Timer(job, timer=time.perf_counter) for name, job in jobs.items()}
    calls = {}
    for name, timer in timers.items():
        timer.timeit(3)
        calls[name] = max(1, round(turn / (timer.timeit(3) / 3)))
    samples: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, timer in timers.items():
            timer.timeit(1)  # so that the job before leaves no trace in the caches
            samples[name].append(timer.timeit(calls[name]) / calls[name])
    return {name: statistics.median(times) for name, times in samples.items()}


def time_decoding(video: Video, rounds: int) -> dict[str, float]:
    """Seconds for one frame through `feed`, and for a copy of as many bytes as it decodes to."""
    data, stream = video.pack(video.frame(0)), decoder(video.format, **video.options)
    frame, *_ = stream.feed(3 * data)
    source = np.ones(sum(plane.nbytes for plane in frame.planes.values()), np.uint8)
    target = source.copy()
    return race({"decode": lambda: stream.feed(data), "copy": lambda: np.copyto(target, source)}, rounds)
