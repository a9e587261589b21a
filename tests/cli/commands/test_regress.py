from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distmle

ARGUMENTS = ("regress", "counts.csv", "--metadata", "samples.tsv", "--formula")


@pytest.fixture
def study(tmp_path):
    ids = pd.Index([f"s{k}" for k in range(30)], name="sample")
    X = distmle.DirichletMultinomial([4.0, 2.0, 1.0, 3.0]).rvs(80, 30, random_state=0)
    X = pd.DataFrame(X, ids, ["=A", "B", "C", "D"])
    ages = np.random.default_rng(0).permutation(30) + 20.5
    metadata = pd.DataFrame({"age (y)": ages, "drug": ["None", "x"] * 15}, ids)
    X.to_csv(tmp_path / "counts.csv")
    return X, metadata


def test_it_joins_by_id_and_writes_what_python_finds(cli, study):
    X, metadata = study
    written = metadata.astype(object)
    written.iloc[0, 0], written.iloc[1, 1] = "not collected", "NA"
    written.drop("s2")[::-1].to_csv("samples.tsv", sep="\t")
    outputs = ("-o", "out.csv", "--save", "model", "--plot", "plot.png")
    result = cli(*ARGUMENTS, "~ `age (y)` + drug", *outputs, "--json")
    expected = distmle.regress(X[3:], "~ `age (y)` + drug", metadata[3:])
    assert [result.json[key] for key in ("n_samples", "n_used", "n_missing")] == [30, 27, 3]
    assert "no row for 1 sample" in result.err
    np.testing.assert_allclose(result.json["standard_errors"], expected.standard_errors)
    assert [test["p_value"] for test in result.json["tests"]] == list(expected.tests.p_value)
    table = pd.read_csv("out.csv")
    np.testing.assert_allclose(table.coefficient, expected.to_frame().coefficient)
    assert table.feature[0] == "'=A"
    np.testing.assert_allclose(distmle.load("model").predict(metadata), expected.predict(metadata))
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_metadata_without_ids_are_joined_by_position(cli, study):
    X, metadata = study
    metadata.to_csv("samples.tsv", sep="\t", index=False)
    result = cli(*ARGUMENTS, "~ `age (y)`", "--json")
    expected = distmle.regress(X, "~ `age (y)`", metadata)
    assert result.json["log_likelihood"] == pytest.approx(expected.log_likelihood)
    assert "by position" in result.err


def test_the_metadatas_ids_tell_which_way_the_table_lies(cli, study):
    X, metadata = (
        table.rename(index=lambda name: f"q{name}x").rename_axis(None) for table in study
    )
    X.T.to_csv("counts.csv")
    metadata.to_csv("samples.tsv", sep="\t")
    result = cli(*ARGUMENTS, "~ drug", "--json")
    assert (result.json["n_used"], result.json["n_features"]) == (30, 4)
    assert "metadata's ids match its columns" in result.err


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (lambda table: table.rename(index=str.upper), "~ drug", "no id in"),
        (lambda table: table.rename(index={"s1": "s0"}), "~ drug", "duplicate sample id 's0'"),
        (lambda table: table.assign(arm=table.drug), "~ drug + arm", "'arm' makes the design"),
        (lambda table: table, "~ age", "did you mean `age (y)`"),
        (lambda table: table, "~ open('made', 'w')", "not allowed"),
    ],
)
def test_refusals(cli, study, change, formula, message):
    change(study[1]).to_csv("samples.tsv", sep="\t")
    assert message in cli(*ARGUMENTS, formula).refusal
    assert not Path("made").exists()


def test_the_metadata_are_not_overwritten(cli, study):
    study[1].to_csv("samples.tsv", sep="\t")
    assert "samples.tsv" in cli(*ARGUMENTS, "~ drug", "-o", "samples.tsv").refusal
