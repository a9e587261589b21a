"""Small files in the shape of real tools' output, each with what a correct reader finds."""

import json
import re
from pathlib import Path

import pytest

import distmle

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


def check(data, expected):
    assert data.X.shape == (expected["n_samples"], expected["n_features"])
    assert data.X.sum() == expected["total"]
    assert (None if data.y is None else data.y.tolist()) == expected["labels"]


@pytest.mark.parametrize("name", sorted(path.name for path in CASES.iterdir()))
def test_a_case(name, monkeypatch):
    monkeypatch.chdir(CASES / name)
    expected = json.loads(Path("expected.json").read_text())
    options = expected["read"]
    if name in REFUSALS:
        with pytest.raises(ValueError, match=REFUSALS[name]):
            distmle.read(**options)
    if name == "blank-means-zero":
        check(distmle.read(**options, empty_as_zero=True), expected)
    elif name == "headerless-column-number-clash":
        check(distmle.read(**options, label_column="1"), expected)
        check(distmle.read(**options), expected | {"labels": None})
    elif name not in REFUSALS:
        check(data := distmle.read(**options), expected)
        if re.search("per-sample|star-|bracken|htseq|humann|dada2", name):
            assert data.sample_ids.tolist() == ["pondA", "pondB", "pondC", "pondD"]
