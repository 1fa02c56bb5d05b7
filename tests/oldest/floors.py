"""Prints the oldest version of each dependency that a wheel allows, extras included, as constraints for pip."""

import re
import sys
import zipfile

with zipfile.ZipFile(sys.argv[1]) as wheel:
    [metadata] = [wheel.read(name).decode() for name in wheel.namelist() if name.endswith("/METADATA")]
for requirement in re.findall(r"^Requires-Dist: (.*)", metadata, re.MULTILINE):
    if not re.search(r'^thermdec|extra == "(test|fuzz|bench)"', requirement):
        floor = re.match(r"([\w-]+)>=([\d.]+)", requirement)
        assert floor, f"{requirement} names no oldest version"
        print("==".join(floor.groups()))
