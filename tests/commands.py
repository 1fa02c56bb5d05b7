"""Running the `thermdec` command."""

import shlex
import sys

from click.testing import CliRunner

from thermdec.cli import main

COMMAND = [sys.executable, "-m", "thermdec"]


def run(arguments, status=0, stdin=None):
    result = CliRunner().invoke(main, shlex.split(arguments), input=stdin, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
