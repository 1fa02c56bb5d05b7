"""Running the `thermdec` command."""

import shlex
import subprocess
import sys
from contextlib import contextmanager

from click.testing import CliRunner

from thermdec.cli import main

COMMAND = [sys.executable, "-m", "thermdec"]


def run(arguments, status=0, stdin=None):
    result = CliRunner().invoke(main, shlex.split(arguments), input=stdin, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@contextmanager
def viewer(*arguments):
    """Runs `thermdec view` on a free port, and gives the address that it prints."""
    with subprocess.Popen([*COMMAND, "view", *map(str, arguments), "--port", "0"], stdout=subprocess.PIPE) as process:
        try:
            yield process.stdout.readline().decode().strip()
        finally:
            process.terminate()
    assert process.returncode == 0
