"""Record a TWIN612R on a Jetson's V4L2 node, and print its hot spot. docs/boards.md has the set-up."""

import argparse

import thermdec

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("video", help="such as /dev/video0")
parser.add_argument("control", help="such as /dev/ttyTHS1")
parser.add_argument("output", help="such as run.mcap")
parser.add_argument("--frames", type=int, help="stop after this many")
arguments = parser.parse_args()

with thermdec.connect("twin612", arguments.control) as camera:
    camera.content = "y16-param"
    format, options = camera.video_format()

with (
    thermdec.open(arguments.video, format, stop=arguments.frames, reconnect=True, **options) as frames,
    thermdec.Recorder(arguments.output) as recorder,
):
    for frame in frames:
        recorder.write(frame)
        if frame.telemetry and frame.telemetry.hot and not frame.telemetry.shutter:
            x, y, celsius = frame.telemetry.hot
            print(f"{celsius} C at {x}, {y}")
print(frames.stats)
