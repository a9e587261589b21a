import anndata
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import train_test_split

import distmle
from distmle.data.inputs import as_dataset

X = distmle.DirichletMultinomial([2.0, 1.0, 1.0]).rvs(20, 8, 0)
y, WEIGHTS, IDS = list("aaabbbcc"), np.arange(1.0, 9), [f"s{row}" for row in range(8)]
FRAME = pd.DataFrame(X, IDS, list("pqr"))
EXPECTED = distmle.summarize(FRAME, y, sample_weight=WEIGHTS)


def metadata_for(X, metadata):
    return as_dataset(X, metadata=metadata).sheet


def summary(X, y, weights=WEIGHTS):
    return distmle.summarize(X, y, sample_weight=weights)


def test_text_ids_are_followed():
    labels = pd.Series([*y, None, "a"], [*IDS, "other", "s0"])[::-1]
    weights = pd.Series(WEIGHTS, IDS).sample(frac=1, random_state=0)
    assert summary(FRAME, labels, weights) == EXPECTED
    assert summary(FRAME, labels.to_dict(), weights.to_dict()) == EXPECTED
    assert summary(pl.from_pandas(FRAME.reset_index()), labels, weights) == EXPECTED


def test_ids_of_text_meet_the_same_ids_read_as_numbers():
    numbers = np.arange(101, 109)
    assert summary(FRAME.set_axis(numbers.astype(str)), pd.Series(y, numbers)[::-1]) == EXPECTED


def test_row_numbers_are_not_ids():
    rows, _, labels, _ = train_test_split(X, pd.Series(y), random_state=0)
    for fresh in (pd.DataFrame(rows), pd.DataFrame(rows, labels.index)):
        assert distmle.summarize(fresh, labels) == distmle.summarize(rows, list(labels))
    assert (
        summary(FRAME, pd.Series(y)) == summary(FRAME, pd.Series(y, range(7, -1, -1))) == EXPECTED
    )


@pytest.mark.parametrize(
    ("mine", "theirs"), [(IDS, [name.upper() for name in IDS]), (range(11, 19), range(18, 10, -1))]
)
def test_ids_that_disagree_draw_a_warning(mine, theirs):
    with pytest.warns(UserWarning, match="paired by position") as caught:
        assert summary(FRAME.set_axis(mine), pd.Series(y, theirs)) == EXPECTED
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (pd.Series(y, [*IDS[:7], "s9"]), "no entry for 1 sample of X, such as 's7'"),
        (pd.Series([*y, "c"], [*IDS, "s0"]), "'s0' appears more than once"),
        (pd.Series(y[:3], list("pqr")), "transpose"),
        ("kind", "there is no metadata"),
    ],
)
def test_ids_that_cannot_be_followed_are_refused(labels, cause):
    with pytest.raises(ValueError, match=cause):
        summary(FRAME, labels)


def test_metadata_is_joined_by_its_index_or_by_a_column_of_ids():
    table = pd.DataFrame({"age": WEIGHTS, "sample": IDS})[::-1]
    for form in (table, table.set_index("sample"), pl.from_pandas(table), table.to_dict("list")):
        assert metadata_for(FRAME, form)["age"].tolist() == WEIGHTS.tolist()
    with pytest.warns(UserWarning, match="no row for 1 sample of X, such as 's7'"):
        np.testing.assert_array_equal(metadata_for(FRAME, table[1:])["age"], [*WEIGHTS[:7], np.nan])
    assert metadata_for(X, table)["age"].tolist() == WEIGHTS[::-1].tolist()


def test_metadata_is_joined_by_ids_that_are_numbers():
    counts = FRAME.set_axis(np.arange(701, 709))
    table = pd.DataFrame({"age": [*WEIGHTS, 0], "id": np.arange(701, 710)})[::-1]
    for form in (table, table.reset_index(drop=True), table.set_index("id")):
        assert metadata_for(counts, form)["age"].tolist() == WEIGHTS.tolist()
    shuffled = FRAME.set_axis([3, 1, 0, 2, 7, 6, 5, 4])
    fresh = pd.DataFrame({"age": WEIGHTS, "subject": range(8)})
    assert metadata_for(shuffled, fresh)["age"].tolist() == WEIGHTS.tolist()


def test_a_slip_in_a_column_of_ids_is_never_passed_over():
    numbers = np.arange(701, 709)
    counts, table = FRAME.set_axis(numbers), pd.DataFrame({"id": 1.0 * numbers, "age": WEIGHTS})
    assert metadata_for(counts, table[::-1])["age"].tolist() == WEIGHTS.tolist()
    with pytest.warns(UserWarning, match="no row for 1 sample of X, such as '701'"):
        assert metadata_for(counts, table.replace(701, 999)[::-1])["age"].iloc[1] == WEIGHTS[1]
    with pytest.raises(ValueError, match="'702' appears more than once"):
        metadata_for(counts, table.replace(701, 702))
    with pytest.warns(UserWarning, match="its column 'id' has 'S0'"):
        metadata_for(FRAME, table.assign(id=[name.upper() for name in IDS]))
    with pytest.warns(UserWarning, match="by its column 'turn'"):
        metadata_for(FRAME.set_axis(range(1, 9)), pd.DataFrame({"turn": range(8, 0, -1)}))


@pytest.mark.parametrize(
    "index", [pd.MultiIndex.from_arrays([IDS, [1, 2] * 4]), pd.Index(list("01234567"))]
)
def test_levels_and_numbers_as_text_are_ids(index):
    counts, labels = FRAME.set_axis(index), pd.Series(y, index, name="kind")[::-1]
    assert summary(counts, labels) == EXPECTED
    assert metadata_for(counts, labels)["kind"].tolist() == y


def test_a_dask_series_and_a_polars_column_of_numbers_bring_their_ids():
    labels = dd.from_pandas(pd.Series(y, IDS), 2)
    assert summary(FRAME[::-1], labels, WEIGHTS[::-1]) == EXPECTED
    numbered = FRAME.set_axis(range(11, 19)).rename_axis("sample_id").reset_index()
    assert summary(pl.from_pandas(numbered), y) == EXPECTED


def test_priors_follow_their_labels(tmp_path):
    clf = distmle.CountClassifier(class_prior=pd.Series({"c": 0.7, "a": 0.1, "b": 0.2})).fit(X, y)
    distmle.save(clf, tmp_path / "model")
    assert clf.predict([[0, 0, 0]])[0] == "c"
    assert distmle.load(tmp_path / "model").class_prior == [0.1, 0.2, 0.7]


def test_a_sheet_of_donors_is_joined_to_their_cells(tmp_path):
    cells = anndata.AnnData(X, pd.DataFrame({"donor": list("ppqqrrqp")}, IDS))
    donors = pd.DataFrame({"donor": list("rqp"), "age": [30, 20, 10]})
    donors.to_csv(tmp_path / "donors.csv", index=False)
    for sheet in (donors, donors.set_index("donor"), tmp_path / "donors.csv"):
        study = distmle.read(cells, metadata=sheet, sum_by="donor")
        assert study.metadata["age"].to_dict() == {"p": 10, "q": 20, "r": 30}
        assert any("own column 'donor'" in note for note in study.notes)


def test_sorted_metadata_beside_numbered_rows_draw_a_warning():
    with pytest.warns(UserWarning, match="sort_index"):
        metadata_for(pd.DataFrame(X), pd.DataFrame({"age": WEIGHTS})[::-1])
