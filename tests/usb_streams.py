"""A TWIN612's video on USB, written from the manual."""

import numpy as np
from param_streams import LINE


def scene(number):
    """Y16 and luma that differ in each frame. No sample is zero."""
    noise = np.random.default_rng(number).integers(0, 8, (512, 640), np.uint16)
    raw = (3000 + 50 * number + np.add.outer(np.arange(512), np.arange(640) // 2) + noise).astype(np.uint16)
    return raw, (raw // 8 % 200 + 16).astype(np.uint8)


def wire(raw, luma, big=False, order="uyvy", extra_rows=3, line_in=0, filler=0xFE, chroma=128, line=LINE):
    """The rows of one frame. `raw` or `luma` may be None."""
    word = ">u2" if big else "<u2"
    planes = [] if raw is None else [raw.astype(word).view(np.uint8)]
    if luma is not None:
        lanes = [np.broadcast_to(np.uint8(chroma), (512, 320, 2)).reshape(512, 640), luma]
        planes.append(np.stack(lanes if order == "uyvy" else lanes[::-1], 2).reshape(512, -1))
    image = np.hstack(planes)
    extra = np.full((extra_rows, image.shape[1]), filler, np.uint8)
    extra[line_in, : 2 * len(line)] = line.astype(word).view(np.uint8)
    return image.tobytes() + extra.tobytes()


def numbers_of(frames, scenes):
    """Which scene each frame is, to the last pixel; None for one that is none."""

    def shows(frame, raw, luma):
        planes = [(frame.raw, raw), (frame.y, luma)]
        return not frame.bad_rows and all(got is None or np.array_equal(got, sent) for got, sent in planes)

    return [next((number for number, each in enumerate(scenes) if shows(frame, *each)), None) for frame in frames]
