import numpy as np
import pandas as pd
import pytest

import distmle

WORDS = ("differential", "otus.tsv", "--metadata", "samples.csv", "--formula", "~ age + diet")


@pytest.fixture
def study(tmp_path):
    """Features in rows, with lineages; the metadata are in another order, with one gap."""
    rng = np.random.default_rng(0)
    ids = [f"s{k}" for k in range(36)]
    samples = pd.DataFrame(
        {"diet": list("abc") * 12, "age": rng.normal(size=36), "id": np.arange(36) // 3}, ids
    )
    samples.loc["s4", "age"] = np.nan
    means = rng.gamma(8, 10, (36, 12))
    means[samples.diet == "b", 3] *= 8
    means[:, 7] = 0
    counts = pd.DataFrame(rng.poisson(means), ids, [f"otu{k}" for k in range(12)])
    table = counts.T.assign(taxonomy=[f"k__Bacteria; g__Genus{k}; s__" for k in range(12)])
    table.to_csv(tmp_path / "otus.tsv", sep="\t", index_label="#OTU ID")
    samples[::-1].to_csv(tmp_path / "samples.csv", index_label="sample")
    return counts, samples


def test_the_command_writes_what_the_function_finds(cli, study, tmp_path):
    outputs = ("-o", "found.csv", "--plot", "found.svg", "--json")
    found = cli(*WORDS, "--term", "diet", "--subject", "id", *outputs).json
    expected = distmle.differential(study[0], "~ age + diet", study[1], "diet", "id").to_frame()
    for table in (pd.read_csv(tmp_path / "found.csv"), pd.DataFrame(found["features"])):
        pd.testing.assert_frame_equal(table.drop(columns="lineage"), expected, check_dtype=False)
    counted = [found[key] for key in ("n_used", "n_missing", "n_subjects", "n_tested")]
    assert (counted, found["base"], found["columns"]) == ([35, 1, 12, 11], "a", ["b", "c"])
    assert "otu3 g__Genus3" in (tmp_path / "found.svg").read_text()


def test_the_table_starts_with_the_strongest_and_shows_its_lineage(cli, study):
    lines = cli(*WORDS, "--term", "diet", "--top", 1).out.splitlines()
    (row,) = (line.split() for line in lines if line.startswith("otu"))
    assert (row[0], row[-1]) == ("otu3", "g__Genus3")


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ((), "say which term"),
        (("--term", "diet", "--fdr", 5), "above 0 and below 1"),
        (("--term", "diet", "-o", "samples.csv"), "overwrite"),
        (("--term", "diet", "-o", "a.png", "--plot", "a.png"), "different files"),
    ],
)
def test_refusals(cli, study, more, cause):
    assert cause in cli(*WORDS, *more).refusal
