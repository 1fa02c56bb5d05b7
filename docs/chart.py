"""Draws speed.svg from the first table of performance.md. Run `make docs`."""

import re
from pathlib import Path

JOBS = ("BT.656 PAL frame through", "YUV+RAW split", "CMOS8")
WIDTH, LEFT, COPY, MOST_COPIES, ROW = 720, 150, 150, 3, 22
OURS, THEIRS = "#d9480f", "#868e96"


def bars_of(page: str, job: str) -> tuple[str, dict[str, float]]:
    """A job's title, and the copies that thermdec and each peer take."""
    title, _, copies, speed_ups = re.search(rf"^\| ({re.escape(job)}.*) \|$", page, re.MULTILINE)[1].split(" | ")
    ours = float(copies.split()[0])
    peers = re.findall(r"([\d.]+)x ([A-Za-z+ ]*[A-Za-z])", speed_ups)
    return title.replace("`", ""), {"thermdec": ours} | {peer: ours * float(factor) for factor, peer in peers}


def chart(page: str) -> str:
    parts, y = [], 0
    for title, bars in (bars_of(page, job) for job in JOBS):
        y += ROW + 10
        parts.append(f'<text x="10" y="{y}" font-weight="bold">{title}</text>')
        parts.append(f'<path d="M{LEFT + COPY} {y + 4}v{len(bars) * ROW + 4}" stroke="black" stroke-dasharray="3"/>')
        for name, copies in sorted(bars.items(), key=lambda bar: bar[1]):
            y += ROW
            length, colour = round(COPY * min(copies, MOST_COPIES)), OURS if name == "thermdec" else THEIRS
            label = f"{copies:.2f}" if copies <= MOST_COPIES else f"{copies:.0f}, off the scale"
            parts += [
                f'<text x="{LEFT - 8}" y="{y}" text-anchor="end">{name}</text>',
                f'<rect x="{LEFT}" y="{y - 13}" width="{length}" height="16" fill="{colour}" opacity="0.85"/>',
                f'<text x="{LEFT + length + 6}" y="{y}">{label}</text>',
            ]
    height = y + 2 * ROW
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" font-family="sans-serif" '
            'font-size="13"><rect width="100%" height="100%" fill="white"/>',
            *parts,
            f'<text x="{LEFT}" y="{height - 12}">Time in memory copies. The dashed line is one copy.</text>',
            "</svg>\n",
        ]
    )


if __name__ == "__main__":
    docs = Path(__file__).parent
    (docs / "speed.svg").write_text(chart((docs / "performance.md").read_text()))
