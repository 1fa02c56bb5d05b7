"""Whenever an SD16W sees something too hot, say so, and save the seconds before and after."""

import argparse
import contextlib

import thermdec

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("source", help="such as /dev/ttyUSB0, or sim:sd16w")
parser.add_argument("output", help="such as alarm.mcap, for the events alarm-0001.mcap, alarm-0002.mcap and so on")
parser.add_argument("--celsius", type=float, default=38.0, help="the alarm's threshold")
parser.add_argument("--before", type=float, default=5.0, help="seconds")
parser.add_argument("--after", type=float, default=5.0, help="seconds")
parser.add_argument("--stop", type=int, help="end after this many frames, and not only at Ctrl-C")
arguments = parser.parse_args()

settings = {"output": "temperature"}
with (
    thermdec.Recorder(arguments.output, before=arguments.before, after=arguments.after, resume=True) as recorder,
    thermdec.open(arguments.source, "sd16w", settings=settings, reconnect=True, stop=arguments.stop) as frames,
    contextlib.suppress(KeyboardInterrupt),
):
    was_hot = False
    for frame in frames:
        recorder.write(frame)
        spot = frame.telemetry and frame.telemetry.hot
        is_hot = bool(spot and spot.celsius >= arguments.celsius)
        if is_hot:
            recorder.trigger()
        if is_hot and not was_hot:
            print(f"Alarm: {spot.celsius} C at {spot.x}, {spot.y} in frame {frame.index}", flush=True)
        was_hot = is_hot
