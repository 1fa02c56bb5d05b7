"""`thermdec bench`."""

import platform
from typing import Any

import click

from thermdec_ext.rows import simd

from ..modules.streams import all_videos
from .output import json_option, print_json, print_table
from .timing import time_decoding


@click.command()
@click.option("--rounds", type=click.IntRange(1), default=31, show_default=True, help="Timings to take a median of.")
@json_option
def bench(rounds: int, as_json: bool) -> None:
    """Time decoding on this machine, beside a memory copy and the camera's frame rate."""
    results = measure(rounds)
    if as_json:
        print_json({"simd": simd(), "machine": platform.machine(), "results": results})
    else:
        report(results)


def measure(rounds: int) -> list[dict[str, Any]]:
    results = []
    for name, video in all_videos().items():
        seconds = time_decoding(video, rounds)
        results.append(
            {
                "name": name,
                "format": video.format,
                "microseconds": 1e6 * seconds["decode"],
                "copy_microseconds": 1e6 * seconds["copy"],
                "copies": seconds["decode"] / seconds["copy"],
                "fps": 1 / seconds["decode"],
                "camera_fps": video.fps,
            }
        )
    return results


def report(results: list[dict[str, Any]]) -> None:
    columns = {
        "Video": "{name}",
        "Format": "{format}",
        "us/frame": "{microseconds:.1f}",
        "Copies": "{copies:.2f}",
        "Frames/s": "{fps:,.0f}",
        "Camera": "{camera_fps}",
    }
    click.echo(f"Speed on one thread, with the {simd()} kernels:\n")
    print_table([list(columns), *([cell.format(**result) for cell in columns.values()] for result in results)], 2)
    click.echo("\nA copy is the time that NumPy takes to copy as many bytes as the decoded frame has.")
