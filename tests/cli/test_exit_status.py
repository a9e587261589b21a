"""A signal stops a command wherever it lands."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import signal, sys, time
from distmle.cli.exit_status import run

class Finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def in_a_finaliser():
    Finaliser()
    for _ in range(3000):
        time.sleep(0.01)

def turned_into_another_error():
    try:
        signal.raise_signal(signal.SIGTERM)
    except BaseException as error:
        raise ImportError("initialisation failed") from error

sys.exit(run(globals()[sys.argv[1]]))
"""


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
@pytest.mark.parametrize("command", ["in_a_finaliser", "turned_into_another_error"])
def test_a_signal_is_not_lost(command):
    run = subprocess.run([sys.executable, "-c", SCRIPT, command], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (143, "distmle: interrupted\n")
