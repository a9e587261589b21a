import json
import re
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import distmle
from tests.io.bytes.test_web import TENX

INPUTS = Path(__file__).parent.parent / "fixtures" / "commands-1.1.0"
SHEET = ("--metadata", "samples.csv")
NAME = "<script>alert(1)</script>"
# Each command, and the call whose result it shows.
COMMANDS = {
    "fit": ((), distmle.fit),
    "compare": ((), distmle.compare),
    "cluster": (("-k", 2), lambda study: distmle.CountMixture(2).fit(study)),
    "explore": (SHEET, lambda study: distmle.explore(study, "samples.csv")),
    "regress": (
        (*SHEET, "--formula", "~ soil"),
        lambda study: distmle.regress(study, "~ soil", "samples.csv"),
    ),
    "differential": (
        (*SHEET, "--formula", "~ soil"),
        lambda study: distmle.differential(study, "~ soil", "samples.csv"),
    ),
}


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    counts = tmp_path / "counts.csv"
    counts.write_text(counts.read_text().replace("oak", NAME))


@pytest.mark.parametrize("command", COMMANDS)
def test_a_page_and_a_record(command, cli):
    words, call = COMMANDS[command]
    printed = cli(command, "counts.csv", *words, "-o", "result.html", "--json").json
    page = Path("result.html").read_text()
    assert re.search(r'<img [^>]*src="data:image/png|<svg|<canvas', page)
    assert "<table" in page
    assert "alert(1)" in page or command == "compare"  # which names no feature
    assert NAME not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    record = call(distmle.read("counts.csv")).to_dict()
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    printed = printed["fits"][0] | printed if command == "fit" else printed
    worded = {"notes", "fit_command", "next"}
    assert len(record) > 5
    assert {k: printed[k] for k in record.keys() - worded} == {
        k: record[k] for k in record.keys() - worded
    }


def test_every_kind_of_table_is_the_same(cli):
    for name in ("a.csv", "a.tsv", "a.xlsx", "a.parquet"):
        assert cli("fit", "counts.csv", "-o", name).status == 0
    expected = pd.read_csv("a.csv").dropna(axis=1)
    for found in (pd.read_table("a.tsv"), pd.read_excel("a.xlsx"), pd.read_parquet("a.parquet")):
        pd.testing.assert_frame_equal(found.dropna(axis=1), expected, check_dtype=False)


@pytest.mark.parametrize(
    ("words", "output"),
    [
        (["file://{}/counts.csv"], "counts.csv"),
        (["counts.csv", "--metadata=~/samples.csv"], "samples.csv"),
        (["counts.csv", "--labels", "file://{}/samples.csv", "--label-column=soil"], "samples.csv"),
        (["counts.csv", "--taxonomy", "taxa.csv"], "taxa.csv"),
        (["matrix.mtx"], "barcodes.tsv"),
        (["zip://counts.csv::packed.zip"], "packed.zip"),
    ],
)
def test_no_input_is_overwritten(words, output, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name, contents in {**TENX, "taxa.csv": b"ash,Fraxinus\nelm,Ulmus\n"}.items():
        Path(name).write_bytes(contents)
    shutil.make_archive("packed", "zip", INPUTS)
    before = Path(output).read_bytes()
    result = cli("fit", *(word.format(tmp_path) for word in words), "-o", output)
    assert "would overwrite the input" in result.refusal
    assert Path(output).read_bytes() == before


def test_a_failed_write_names_its_file(tmp_path):
    limit = f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, (99, 99)); "
    code = limit + "import distmle.cli as c; exit(c.main('fit counts.csv -o out.csv'.split()))"
    ended = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (ended.returncode, ended.stderr.splitlines()[-1]) == (
        1,
        "distmle: error: out.csv: File too large",
    )
    assert not list(tmp_path.glob("*out.csv*"))
