"""Small files in the shape of real tools' output, each with what a correct reader finds."""

import csv
import json
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import distmle
from tests.io.collected import says

CASES = Path(__file__).parents[1] / "fixtures" / "cases"
REFUSALS = {
    "anndata-zarr": "a Zarr store; save it as .h5ad",
    "arff-dense": "an ARFF file; save it as CSV",
    "arff-text": "an ARFF file",
    "blank-means-zero": "empty_as_zero=True reads it as 0",
    "h5ad-lognorm-round": "log-normalised, as its uns has 'log1p'.*layer='counts'",
    "kraken-report": "a Kraken report of one sample, with nested ranks",
    "loom": "a loom file; save it as .h5ad",
    "metaphlan-percent-round": r"relative abundances.*sums to 100",
}


EXPECTED = {
    path.name: json.loads((path / "expected.json").read_text()) for path in sorted(CASES.iterdir())
}
TABLES = [
    name
    for name, case in EXPECTED.items()
    if re.fullmatch(r"\w+\.[ct]sv", str(case["read"]["path"]))
    if not re.search("fasttext|headerless|kaggle|kraken-report", name)
]


def check(data, expected):
    if "sums" in expected:
        assert data.X.sum(axis=1).tolist() == expected["sums"]
    else:
        assert data.X.shape == (expected["n_samples"], expected["n_features"])
        assert data.X.sum() == expected["total"]
    assert (None if data.y is None else data.y.tolist()) == expected.get("labels")
    assert "features" not in expected or data.feature_names.tolist() == expected["features"]
    assert "note" not in expected or says(data, expected["note"])


def check_case(name, **changes):
    expected = EXPECTED[name]
    options = expected["read"] | changes
    if refusal := REFUSALS.get(name, expected.get("refusal")):
        with pytest.raises(ValueError, match=refusal):
            distmle.read(**options)
    if name == "blank-means-zero":
        check(distmle.read(**options, empty_as_zero=True), expected)
    elif name == "headerless-column-number-clash":
        check(distmle.read(**options, label_column="1"), expected)
        check(distmle.read(**options), expected | {"labels": None})
    elif not refusal:
        check(data := distmle.read(**options), expected)
        if re.search("per-sample|star-read|^bracken|htseq|humann|dada2", name):
            assert data.sample_ids.tolist() == ["pondA", "pondB", "pondC", "pondD"]


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case(name, monkeypatch):
    monkeypatch.chdir(CASES / name)
    check_case(name)


@pytest.mark.parametrize("name", ["kb-spliced", "raw-and-filtered"])
def test_two_matrices_of_the_same_cells_need_a_layer(name):
    with pytest.raises(ValueError, match="same cells"):
        distmle.read(CASES / name / EXPECTED[name]["read"]["path"])


@pytest.mark.parametrize(
    ("name", "container"),
    [(name, container) for name in TABLES for container in ("large", "xlsx")]
    + [(name, "parquet") for name in TABLES if "several-bams" not in name],  # those have no header
)
def test_a_table_in_another_container(name, container, monkeypatch, tmp_path):
    monkeypatch.chdir(CASES / name)
    source, path = Path(EXPECTED[name]["read"]["path"]), tmp_path / f"table.{container}"
    delimiter = next(mark for mark in "\t, " if mark in source.read_text())
    if container == "large":
        check_case(name, block_size=64)
        return
    if container == "xlsx":
        book = openpyxl.Workbook()
        for row in csv.reader(source.read_text().splitlines(), delimiter=delimiter):
            book.active.append([int(cell) if cell.isdecimal() else cell for cell in row])
        book.save(path)
    else:
        titles = sum(delimiter not in line for line in source.read_text().splitlines())
        pd.read_csv(source, sep=delimiter, skiprows=titles).to_parquet(path)
    check_case(name, path=path, format=None)
