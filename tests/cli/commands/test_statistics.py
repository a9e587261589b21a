"""The commands fit and compare."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distmle

NAMES = ["=cmd", "$x^$", "oak", "never"]
X = np.pad(distmle.DirichletMultinomial([5.0, 2.0, 1.0]).rvs(60, 20, 0), ((0, 0), (0, 1)))
Y = ["sick", "well"] * 10


@pytest.fixture(autouse=True)
def _table(tmp_path):
    rows = [["sample", *NAMES], *([f"s{i}", *row] for i, row in enumerate(X))]
    (tmp_path / "counts.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    labels = "".join(f"s{i},{label}\n" for i, label in enumerate(Y))
    (tmp_path / "labels.csv").write_text(f"sample,state\n{labels}")


def test_fit_prints_the_summary(cli):
    fit = distmle.fit(X, feature_names=NAMES)
    assert cli("fit", "counts.csv").out == f"{fit.summary()}\n"
    (found,) = cli("fit", "counts.csv", "--json").json["fits"]
    assert found["overdispersion_interval"] == pytest.approx(fit.overdispersion_interval())
    assert found["bic"] == pytest.approx(fit.bic)


def test_the_parameter_table(cli):
    words = ("--labels", "labels.csv", "--model", "blm", "--reference", "oak", "-o", "out.csv")
    assert "reference: oak" in cli("fit", "counts.csv", *words).out
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [row["class"] for row in rows] == ["sick"] * 5 + ["well"] * 5
    assert [row["feature"] for row in rows[5:]] == ["'=cmd", "$x^$", "never", "", "oak"]
    columns = ("estimate", "standard_error", "lower", "upper")
    found = [[float(row[name] or "nan") for name in columns] for row in rows[5:]]
    fit = distmle.fit(X[1::2], "blm", reference=2)
    expected = np.column_stack([fit.parameters, fit.standard_errors, fit.confidence_intervals()])
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("words", [(), ("--model", "blm", "--labels", "labels.csv")])
def test_the_plot_shows_three_models(cli, words):
    assert cli("fit", "counts.csv", "--plot", "fit.svg", *words).status == 0
    drawing = Path("fit.svg").read_text()
    assert all(name in drawing for name in ("Multinomial", "Dirichlet-multi", "Beta-Liouville"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("-o", "counts.csv"), "overwrite the input"),
        (("--plot", "fit.txt"), ".png"),
        (("--plot", "a.png", "-o", "a.png"), "different files"),
    ],
)
def test_bad_outputs_are_refused(cli, words, cause):
    assert cause in cli("fit", "counts.csv", *words).refusal


def test_compare_agrees_with_python(cli):
    words = ("compare", "counts.csv", "--labels", "labels.csv", "--permutations", 19, "--seed", 3)
    expected = distmle.compare(X, Y, permutations=19, random_state=3, feature_names=NAMES)
    command = "distmle fit counts.csv --labels labels.csv --model dm --pool"
    assert cli(*words).out == f"{expected}\n".replace("distmle.fit(X, model='dm')", command)
    (refitted,) = cli(*command.split()[1:], "--json").json["fits"]
    assert refitted["log_likelihood"] == pytest.approx(expected.dm.log_likelihood)
    found = cli(*words, "--json").json
    assert (found["best"], found["groups"]["p_value"]) == (expected.best, expected.groups.p_value)
    assert found["fits"]["blm"]["reference"] == NAMES[expected.blm.distribution.reference]


def test_compare_without_labels(cli):
    assert cli("compare", "counts.csv", "--reference", 0, "--json").json["groups"] is None
    assert "need labels" in cli("compare", "counts.csv", "--permutations", 9).refusal


@pytest.mark.parametrize("sheet", [["--labels", "pens.csv"], ["--metadata", "pens.csv"]])
def test_subjects_come_from_either_sheet_as_in_python(cli, sheet):
    ids = [f"s{k}" for k in range(24)]
    rows = distmle.DirichletMultinomial([4.0, 2.0, 1.0]).rvs(60, 24, random_state=0)
    counts = pd.DataFrame(rows, pd.Index(ids, name="id"), ["oak", "ash", "elm"])
    table = pd.DataFrame(
        {"diet": list("aabb") * 6, "mouse": [k // 2 for k in range(24)]}, counts.index
    )
    counts.to_csv("mice.csv")
    table.to_csv("pens.csv")
    words = ["mice.csv", *sheet, "--label-column", "diet", "--subject", "mouse", "--json"]
    printed = json.loads(cli("compare", *words, "-o", "models.tsv").out)
    expected = distmle.compare(counts, table.diet, subject=table.mouse).to_dict()
    assert printed.items() >= expected.items()
    assert pd.read_csv("models.tsv", sep="\t").model.tolist() == list(expected["fits"])
    unnamed = json.loads(cli("compare", *words[:-3], "--json").out)
    assert sum("--subject mouse" in note for note in unnamed["notes"]) == 1
    fits = json.loads(cli("fit", *words).out)["fits"]
    errors = (
        [fit["overdispersion_standard_error"] for fit in own]
        for own in (fits, expected["group_fits"])
    )
    assert next(errors) == pytest.approx(next(errors))
