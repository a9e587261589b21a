import csv
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

ONE_CELL = ("--sigma", 35, "--draws", 15, "--observations", 3, "--replicates", 1)


def read_table(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_quick_reports_what_its_table_holds(cli):
    report = cli("sweep", "-o", "a/b", "--quick", "--plots", "none", "--json").json
    rows = read_table("a/b/results.csv")
    assert len(rows) == report["n_data_sets"] * 5 * 4 == 640
    assert len(report["scores"]) == 10
    for score in report["scores"]:
        own = [r for r in rows if all(r[k] == score[k] for k in ("generator", "model", "rule"))]
        assert score["micro_f1"] == pytest.approx(np.mean([float(r["recall"]) for r in own]))
    rates = [float(row["acceptance_rate"]) for row in rows if row["generator"] == "blm"]
    assert report["acceptance_rate"] == pytest.approx(np.mean(rates))
    assert {row["acceptance_rate"] for row in rows if row["generator"] != "blm"} == {""}

    again = cli("sweep", "-o", "a/b", "--quick", "--plots", "none")
    assert "32 are already done" in again.err
    assert f"{100 * report['scores'][0]['micro_f1']:.1f}" in again.out
    assert "seed is 0 there and 1 here" in cli("sweep", "-o", "a/b", "--quick", "--seed", 1).refusal


def test_every_setting_is_an_option(cli):
    words = "--generator blm-exact --overdispersion paper 0.1 --test-rows 4 --burn-in 5 "
    words += "--thinning 6 --seed 7 --sigma 9 --plots none --json"
    assert cli("sweep", "-o", "out", *ONE_CELL, *words.split()).json["settings"] == {
        "generator": ["blm_exact"],
        "sigma": [9, 35],
        "draws": [15],
        "observations": [3],
        "overdispersion": [1 / 2101, 0.1],
        "replicates": 1,
        "test_rows": 4,
        "burn_in": 5,
        "thinning": 6,
        "seed": 7,
    }


def test_the_figures_are_written(cli):
    words = ("--generator", "blm", "--json")
    drawn = cli("sweep", "-o", "out", *ONE_CELL, *words).json["figures"]
    assert drawn == sorted(map(str, Path("out").glob("*.png")))
    assert len(drawn) == 7
    assert {"out/figure1.png", "out/overdispersion.png"} < set(drawn)
    assert all(imread(path).std() > 0.05 for path in drawn)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--generator", "dm"], "--generator: 'dm' is not one of"),
        (["--sigma", "0"], "--sigma"),
        (["--overdispersion", "1"], "--overdispersion: '1' is not 0, or"),
        (["--overdispersion", "much"], "--overdispersion"),
        (["--generator", "multinomial", "--overdispersion", "0.1"], "needs a BLM generator"),
        (["-o", "file"], "it is a file"),
        (["-o", "file/inside"], "cannot write to"),
        (["-o", ""], "is empty"),
    ],
)
def test_bad_options_are_refused_before_anything_is_made(cli, words, cause):
    Path("file").write_text("mine")
    assert cause in cli("sweep", "-o", "out", *words).refusal
    assert [path.name for path in Path().iterdir()] == ["file"]


def test_ctrl_c_on_a_cluster_keeps_the_finished_cells(cli):
    words = "sweep --generator blm --sigma 20 30 40 50 --draws 50 60 70 80 --observations 2 3 4"
    words = [*words.split(), "--replicates", "1", "--plots", "none", "--no-series"]
    cluster = ["--workers", "1", "--dashboard-address", "none"]
    command = [sys.executable, "-m", "distmle", *words, "-o", "cut", *cluster]
    journal = Path("cut/cells.jsonl")
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        messages = process.stderr.read()
    assert (process.returncode, messages.splitlines()[2:]) == (130, ["distmle: interrupted"])

    kept = len(journal.read_text().split())
    assert 0 < cli(*words, "-o", "cut", "--json").json["n_resumed"] == kept < 48
    assert len(journal.read_text().split()) == 48
    assert cli(*words, "-o", "whole").status == 0
    assert read_table("cut/results.csv") == read_table("whole/results.csv")
