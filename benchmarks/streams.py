"""What the benchmarks decode."""

from thermdec.modules.streams import all_videos

VIDEOS = all_videos()


def stream_of(name: str) -> bytes:
    """One frame of the demo's scene. Its chroma is given a pattern, so that mixing up Cb and Cr would show."""
    frame = VIDEOS[name].frame(0)
    if frame.y is not None:
        frame.cb, frame.cr = frame.y[:, ::2] // 2 + 40, 230 - frame.y[:, 1::2] // 2
    return VIDEOS[name].pack(frame)
