"""Wait until an SD16W sees something too hot, and save the seconds before and after."""

import argparse
from collections import deque

import thermdec

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("source", help="such as /dev/ttyUSB0, or sim:sd16w")
parser.add_argument("output", help="such as alarm.mcap")
parser.add_argument("--celsius", type=float, default=38.0, help="the alarm's threshold")
parser.add_argument("--before", type=float, default=5.0, help="seconds")
parser.add_argument("--after", type=float, default=5.0, help="seconds")
arguments = parser.parse_args()

with (
    thermdec.Recorder(arguments.output) as recorder,  # first, so that a bad path shows now and not at the alarm
    thermdec.open(arguments.source, "sd16w", settings={"output": "temperature"}, reconnect=True) as frames,
):
    recent: deque[thermdec.Frame] = deque()
    for frame in frames:
        recent.append(frame)
        while frame.timestamp_ns - recent[0].timestamp_ns > 1e9 * arguments.before:
            recent.popleft()
        hot = frame.telemetry and frame.telemetry.hot
        if hot and hot.celsius >= arguments.celsius:
            print(f"Alarm: {hot.celsius} C at {hot.x}, {hot.y} in frame {frame.index}")
            recorder.write_all(recent)
            recorder.write_all(frames, seconds=arguments.after)
            break
