import csv
import functools
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

import distmle
from distmle.studies.sweep import run, trials
from distmle.studies.sweep.grid import Grid

run_sweep = functools.partial(run.run_sweep, series=False)

GRID = Grid(
    ["multinomial", "blm", "blm_exact"], [35], [15, 40], [3], replicates=2, test_rows=20, burn_in=20
)


def table(folder):
    return (folder / "results.csv").read_text()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    run_sweep(GRID, folder, plots=None)
    return folder


@pytest.fixture
def computed(monkeypatch):
    """The cells computed so far. Setting ``stop_after`` interrupts the sweep."""

    class Log(list):
        stop_after = None

    log, original = Log(), trials.run_cell

    def run_cell(grid, cell):
        if len(log) == log.stop_after:
            raise KeyboardInterrupt
        log.append(cell)
        return original(grid, cell)

    monkeypatch.setattr(trials, "run_cell", run_cell)
    return log


def test_a_cluster_gives_the_same_table_and_its_workers_import_no_scikit_learn(whole, tmp_path):
    with distmle.local_cluster(2, dashboard_address=None) as client:
        outcome = run_sweep(GRID, tmp_path, plots=None)
        names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
        loaded = client.run(lambda: "sklearn" in sys.modules)
    assert outcome.results.read_text() == table(whole)
    assert "sweep-cell" in names
    assert list(loaded.values()) == [False, False]


def test_a_cell_is_the_same_in_any_grid_but_not_with_another_seed(whole, tmp_path):
    small = replace(GRID, generator="blm", draws=40, replicates=1)
    run_sweep(small, tmp_path / "same", plots=None)
    run_sweep(replace(small, seed=1), tmp_path / "other", plots=None)
    lines = set(table(whole).splitlines())
    assert len(set(table(tmp_path / "same").splitlines()) & lines) == 21
    assert not set(table(tmp_path / "other").splitlines()) <= lines


def test_an_interrupted_sweep_does_each_cell_once(whole, tmp_path, computed):
    computed.stop_after = 4
    with pytest.raises(KeyboardInterrupt):
        run_sweep(GRID, tmp_path, plots=None)
    assert not (tmp_path / "results.csv").exists()
    computed.stop_after = None
    run_sweep(GRID, tmp_path, plots=None)
    assert computed == GRID.cells
    assert table(tmp_path) == table(whole)


@pytest.mark.parametrize("rest", [b"", b"\0" * 100, b"\xff\n[1]\n{}"])
def test_a_damaged_entry_is_done_again_and_only_once(whole, tmp_path, computed, rest):
    (tmp_path / "settings.json").write_bytes((whole / "settings.json").read_bytes())
    (tmp_path / "cells.jsonl").write_bytes((whole / "cells.jsonl").read_bytes()[:-50] + rest)
    for _ in range(2):
        run_sweep(GRID, tmp_path, plots=None)
    assert computed == GRID.cells[-1:]
    assert table(tmp_path) == table(whole)


@pytest.mark.parametrize("change", [{"seed": 1}, {"sigma": [35, 36]}, {"thinning": 2}])
def test_other_settings_are_refused(whole, change):
    before = {path: path.read_bytes() for path in whole.iterdir()}
    with pytest.raises(ValueError, match=rf"other settings \({next(iter(change))} is .* there"):
        run_sweep(replace(GRID, **change), whole)
    assert {path: path.read_bytes() for path in whole.iterdir()} == before


@pytest.mark.parametrize("name", ["results.csv", "figure1.pdf", "settings.json"])
def test_files_that_are_not_a_sweeps_are_left_alone(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match=f"{name}.*choose another folder"):
        run_sweep(GRID, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_stuck_chains_are_reported(tmp_path):
    grid = Grid("blm", [35], [500], [3], [0.0001, 0.1], replicates=1)
    with pytest.warns(UserWarning, match="in 1 of 2 cells .* blm_exact"):
        run_sweep(grid, tmp_path, plots=None)


def test_fits_that_run_out_of_steps_are_reported(tmp_path, monkeypatch):
    settings = trials.Settings
    monkeypatch.setattr(trials, "Settings", lambda *a, **k: settings(*a, max_iter=1, **k))
    with pytest.warns(UserWarning, match="ran out of Newton steps"):
        outcome = run_sweep(Grid("blm_exact", [35], [50], [9], [0.1], 1), tmp_path, plots=None)
    assert outcome.statuses["max_iter"] == table(tmp_path).count("max_iter") / 2


def test_the_series_has_its_own_table_and_resumes_too(tmp_path, computed):
    grid = replace(GRID, generator="blm_exact", draws=15, replicates=1)
    for series in (False, True, True):
        run_sweep(grid, tmp_path, plots=None, series=series)
    assert computed == grid.series.cells
    assert len(table(tmp_path).splitlines()) == 1 + 20
    assert len((tmp_path / "overdispersion.csv").read_text().splitlines()) == 1 + 9 * 20


def test_overdispersion_favours_the_marginal_rule(tmp_path):
    grid = Grid("blm_exact", [35], [258], [51], [0.1], replicates=2)
    scores = {(s.model, s.rule): s.micro_f1 for s in run_sweep(grid, tmp_path, None).scores}
    for model in ("dm", "blm"):
        assert scores[model, "marginal"] > scores["multinomial", "naive_bayes"] + 0.05


def test_a_part_of_the_papers_grid_is_near_the_published_values(tmp_path, data_dir):
    grid = Grid("multinomial", sigma=[22, 48], draws=[15, 136], observations=[26, 100])
    published = defaultdict(list)
    with open(data_dir / "expected/power_study.csv") as file:
        for generator, sigma, draws, n, model, rule, value in list(csv.reader(file))[1:]:
            inside = float(sigma) in grid.sigma and int(draws) in grid.draws
            if generator == "multinomial" and inside and int(n) in grid.observations:
                published[model, rule].append(float(value))
    for score in run_sweep(grid, tmp_path, plots=None).scores:
        gap = score.micro_f1 - np.mean(published[score.model, score.rule])
        assert -0.01 < gap < (0.01 if score.rule == "naive_bayes" else 1)


def test_the_script_has_the_papers_grid(pytestconfig):
    check = "from sweep_grid import *; assert GRID == Grid()"
    subprocess.run(
        [sys.executable, "-Bc", check], cwd=pytestconfig.rootpath / "scripts", check=True
    )
