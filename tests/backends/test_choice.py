import os
import subprocess
import sys

import pytest

from distmle.backends import choice


def test_small_work_adds_up_until_numba_pays(monkeypatch):
    monkeypatch.delenv("DISTMLE_KERNELS", raising=False)
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    monkeypatch.setattr(choice, "_spent", 0.0)
    answers = [choice.use_compiled(0.01) for _ in range(200)]
    assert answers == sorted(answers)
    assert not answers[10]
    assert answers[-1]
    monkeypatch.setattr(choice, "_spent", 0.0)
    monkeypatch.setitem(sys.modules, "numba", object())
    assert choice.use_compiled(0.0)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert not choice.use_compiled(1e9)


def test_the_choice_can_be_pinned(monkeypatch):
    monkeypatch.setenv("DISTMLE_KERNELS", "numpy")
    assert not choice.use_compiled(1e9)
    monkeypatch.setenv("DISTMLE_KERNELS", "numba")
    assert choice.use_compiled(0.0)
    monkeypatch.setenv("DISTMLE_KERNELS", "fast")
    with pytest.raises(ValueError, match=r"DISTMLE_KERNELS.*'fast'"):
        choice.use_compiled(0.0)


@pytest.mark.parametrize("command", ["demo", "fit"])
def test_a_small_job_imports_nothing_heavy(command, tmp_path):
    table = tmp_path / "counts.csv"
    table.write_text("sample,a,b,c\ns1,9,1,0\ns2,2,5,3\ns3,0,2,8\ns4,6,4,0\n")
    arguments = [command, str(table)] if command == "fit" else [command]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "distmle", *arguments],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ | {"DISTMLE_KERNELS": ""},
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    heavy = {"numba", "dask", "sklearn", "pandas", "scipy.optimize", "scipy.special", "scipy.stats"}
    assert not heavy & imported


def test_only_work_that_will_pay_counts_when_it_is_foreseen(monkeypatch):
    monkeypatch.delenv("DISTMLE_KERNELS", raising=False)
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    monkeypatch.setattr(choice, "_spent", 0.0)
    for _ in range(100):
        choice.foresee(0.1)
    assert not choice.use_compiled(0.0)
    choice.foresee(10.0)
    assert choice.use_compiled(0.0)
