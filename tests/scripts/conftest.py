import runpy
import sys

import pytest


@pytest.fixture
def script(pytestconfig, monkeypatch, capsys):
    """Run one of the scripts in this process; return its exit status, output and messages."""

    def run(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            runpy.run_path(str(pytestconfig.rootpath / "scripts" / name), run_name="__main__")
        return ending.value.code, *capsys.readouterr()

    return run
