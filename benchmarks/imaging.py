"""Pictures and temperatures, with `out=`. Every peer's result is compared with ours first."""

from functools import partial

import cv2
import numpy as np

import thermdec
from thermdec.cli.timing import race

from . import peers, report
from .decoding import RACE_COLUMNS, ROUNDS, Jobs
from .report import Target
from .streams import stream_of


def agree(jobs: Jobs, tolerance: float) -> Jobs:
    ours = np.array(jobs["thermdec"](), float)
    for peer, job in jobs.items():
        if np.abs(ours - job()).max() > (tolerance if peer != "libyuv" else peers.LIBYUV_RGB_ERROR):
            raise SystemExit(f"{peer} and thermdec give different results")
    return jobs


def palette(frame: thermdec.Frame) -> Jobs:
    (out, theirs), levels = np.zeros((2, 512, 640, 3), np.uint8), np.zeros((512, 640), np.uint8)
    colours = thermdec.render(np.arange(256)[:, None], palette="iron", agc="minmax")

    def opencv() -> object:
        cv2.normalize(frame.raw, levels, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
        return cv2.applyColorMap(levels, colours, theirs)

    return agree(
        {"thermdec": lambda: thermdec.render(frame, palette="iron", agc="minmax", out=out), "OpenCV": opencv}, 7
    )


def picture() -> Jobs:
    data = stream_of("hm-tm5x-grabber")
    frame, packed = (
        thermdec.decode(data, "yuyv", width=720, height=576),
        np.frombuffer(data, np.uint8).reshape(576, 720, 2),
    )
    ours, theirs, by_libyuv = np.zeros((3, 576, 720, 3), np.uint8)
    jobs = {
        "thermdec": lambda: thermdec.render(frame, out=ours),
        "OpenCV": lambda: cv2.cvtColor(packed, cv2.COLOR_YUV2RGB_YUYV, theirs),
        "libyuv": peers.libyuv_i422_to_rgb((frame.y, frame.cb, frame.cr), by_libyuv),
    }
    return agree(jobs, 2)


def degrees(frame: thermdec.Frame, model: str | None) -> Jobs:
    """None is the estimate from the frame's spots. NumPy is handed the fit, and works in float32, in place."""
    spots = frame.telemetry.hot, frame.telemetry.cold, frame.telemetry.cursor
    fit = thermdec.Calibration.fit([(frame.raw[y, x], celsius) for x, y, celsius in spots], model or "radiance")
    (ours, theirs), gain, offset = np.zeros((2, 512, 640), np.float32), np.float32(fit.gain), np.float32(fit.offset)

    def numpy() -> object:
        np.add(np.multiply(frame.raw, gain, out=theirs), offset, out=theirs)
        if fit.model == "linear":
            return theirs
        np.log1p(np.reciprocal(theirs, out=theirs), out=theirs)
        return np.subtract(np.divide(np.float32(1308), theirs, out=theirs), np.float32(273.15), out=theirs)

    return agree({"thermdec": lambda: thermdec.celsius(frame, model and fit, out=ours), "NumPy": numpy}, 0.001)


def main() -> None:
    cv2.setNumThreads(1)
    frame = thermdec.decode(stream_of("twin612-cmos16"), "twin612-y16-yuv-param")
    out = np.zeros((512, 640, 3), np.uint8)
    report.heading("Pictures and temperatures", *RACE_COLUMNS)
    for name, jobs, *targets in (
        ("640 x 512 raw to RGB, min-max and palette", palette(frame), Target("OpenCV", 2)),
        ("The same with plateau equalisation", {"thermdec": lambda: thermdec.render(frame, out=out)}),
        ("720 x 576 picture to RGB", picture(), Target("OpenCV", 4)),
        ("640 x 512 `celsius`, estimated from the spots", degrees(frame, None), Target("NumPy", 2)),
        ("640 x 512 `celsius`, radiance calibration", degrees(frame, "radiance"), Target("NumPy", 2)),
        ("640 x 512 `celsius`, linear calibration", degrees(frame, "linear"), Target("NumPy", 2)),
    ):
        source = np.copy(jobs["thermdec"]())
        copy = partial(np.copyto, source.copy(), source)
        report.race_row(name, race(jobs | {"copy": copy}, ROUNDS), *targets)
