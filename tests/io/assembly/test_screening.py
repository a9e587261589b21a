import numpy as np
import pandas as pd
import pytest

import distmle
from tests.io.collected import cells, says

RANDOM = np.random.default_rng(0)
COUNTS = RANDOM.negative_binomial(1, 0.1, (6, 40)) * RANDOM.integers(0, 2, (6, 40))
COUNTS[:, 0] = 1
SHARES = COUNTS / COUNTS.sum(axis=1, keepdims=True)
SCALES = {
    "proportions": SHARES,
    "percentages": (100 * SHARES).round(2),
    "percentages .*at most": (100 * SHARES)[:, 1:] * 0.95,
    "in part proportions": np.vstack([COUNTS, SHARES]),
    "TPM or CPM": 1e6 * SHARES,
    "normalised, as each sample sums to 2,345": 2345 * SHARES,
    "log-normalised.*10,000": np.log1p(1e4 * SHARES),
    "log-normalised.*1,000,000": np.log2(1 + 1e6 * SHARES),
    "log-normalised.*gives whole numbers": np.log2(1 + COUNTS * (COUNTS > 2)).round(4),
    "log-normalised.*sum to 10,000": np.log1p(1e4 * SHARES).T,
    "log-normalised.*multiples": np.log1p(1e4 * SHARES)[:, :25],
    "normalised.*factor": COUNTS / RANDOM.uniform(0.6, 1.7, (6, 1)),
}


def table(values):
    return pd.DataFrame(values).add_prefix("g").add_prefix("s", axis=0).rename_axis("sample")


@pytest.mark.parametrize("name", SCALES)
@pytest.mark.parametrize("rounding", [False, True])
def test_other_scales_are_refused_by_name(write, name, rounding):
    with pytest.raises(ValueError, match=name) as caught:
        distmle.read(write("t.csv", table(SCALES[name]).to_csv()), round=rounding)
    assert "--round" not in str(caught.value)


@pytest.mark.parametrize("shared", [0.5, 1 / 3, RANDOM.uniform(0, 1, COUNTS.shape)])
def test_estimated_counts_are_rounded(write, shared):
    values = COUNTS + shared * (COUNTS % 3 == 1)
    data = distmle.read(write("t.csv", table(values).to_csv()), round=True)
    assert np.array_equal(data.X.toarray(), np.rint(values))
    assert says(data, f"rounded {np.count_nonzero(COUNTS % 3 == 1)} values")


def test_small_counts_with_one_estimate_are_no_logarithms(write):
    values = np.vstack([np.arange(1.0, 13), np.arange(12.0) % 7])
    values[0, -1] = 12.4
    assert distmle.read(write("t.csv", table(values).to_csv()), round=True).X.sum() == 78 + 31


def test_a_measurement_among_counts_is_pointed_out(write):
    path = write("t.csv", table(COUNTS).assign(acidity=np.linspace(4.1, 6.6, 6)).to_csv())
    with pytest.raises(ValueError, match="only 'acidity' has fractional values; a measurement"):
        distmle.read(path)
    assert says(distmle.read(path, round=True), "only 'acidity'")


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("turned", [False, True])
def test_summary_rows_in_any_container(tmp_path, kind, turned):
    frame = pd.DataFrame(
        {"a": [1, 2, 70, 80], "b": [3, 4, 70, 9]}, ["x", "y", "N_ambiguous", "__no_feature"]
    )
    frame = frame.T if turned else frame
    getattr(frame, f"to_{kind}".replace("xlsx", "excel"))(path := tmp_path / f"t.{kind}")
    assert cells(distmle.read(path)) == {"a": {"x": 1, "y": 2}, "b": {"x": 3, "y": 4}}


def test_strata_are_not_counted_beside_their_totals(write):
    rows = ["UNMAPPED", "P1: x", "P1: x|g__A.s__A_b", "P1: x|unclassified", "P2: y"]
    path = write("t.tsv", [("# Pathway", "a"), *zip(rows, [99, 10, 6, 3, 2], strict=True)])
    assert cells(distmle.read(path)) == {"a": {"P1: x": 10, "P2: y": 2}}


@pytest.mark.parametrize("mark", ["|", ";", "."])
def test_nested_ranks_leave_each_read_where_it_stops(write, mark):
    tree = {"d__B": 30, "d__B|p__F": 25, "d__B|p__F|g__X": 20, "d__B|p__F|g__X|s__Y": 20}
    path = write("t.tsv", [("id", "a"), *((k.replace("|", mark), n) for k, n in tree.items())])
    assert distmle.read(path).X.toarray().tolist() == [[5, 5, 20]]
    assert cells(distmle.read(path, rank="phylum")) == {"a": {"unclassified B": 5, "F": 25}}


@pytest.mark.parametrize("short", [3, 300])
def test_a_short_lineage_need_not_include_the_longer(write, short):
    path = write("t.tsv", [("id", "a"), ("k__B", short), ("k__B;p__F", 20), ("k__B;p__G", 9)])
    assert distmle.read(path).X.toarray().tolist() == [[short, 20, 9]]
