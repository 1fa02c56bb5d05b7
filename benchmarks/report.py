"""Results, as rows of a Markdown table."""

from typing import NamedTuple


class Target(NamedTuple):
    """Against "copy", the most copies that a job may take. Against any other peer, the least speed-up."""

    peer: str
    limit: float


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def duration(seconds: float) -> str:
    return f"{1e9 * seconds:.0f} ns" if seconds < 1e-6 else f"{1e6 * seconds:.1f} us"


def verdict(target: str, met: bool) -> str:
    return f"(target {target}: {'met' if met else '**missed**'})"


def race_row(job: str, seconds: dict[str, float], *targets: Target) -> None:
    """`seconds` has the times of "thermdec", of its peers, and perhaps of "copy"."""
    ours, limits = seconds["thermdec"], dict(targets)
    copies, speed_ups = "", []
    for peer, theirs in seconds.items():
        limit = limits.get(peer)
        if peer == "copy":
            copies = f"{ours / theirs:.2f} {verdict(str(limit), ours / theirs <= limit) if limit else ''}".strip()
        elif peer != "thermdec":
            note = verdict(f"{limit}x", theirs / ours >= limit) if limit else ""
            speed_ups.append(f"{theirs / ours:.2f}x {peer} {note}".strip())
    row(job, duration(ours), copies, "; ".join(speed_ups))
