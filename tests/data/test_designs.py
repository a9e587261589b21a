import dask.array as da
import numpy as np
import pandas as pd
import pytest

from distmle.data.designs import with_design

X = np.random.default_rng(0).poisson(9, (12, 3))
X[2] = 0
TABLE = pd.DataFrame(
    {"arm": list("ababababaaaa"), "site": [*"uuuuvvv", None, *"wwww"], "age": np.arange(12.0) ** 2}
)


def counts_of(designed):
    def rows(batch):
        return list(zip(batch.labels.tolist(), batch.counts.row_totals().tolist(), strict=True))

    return designed.batches.reduce(rows, list.__add__, title="")


@pytest.mark.parametrize("counts", [X, da.from_array(X, (5, 3))])
def test_each_level_gets_its_own_rows_or_the_reason_why_not(counts):
    groups = with_design(dict, counts, "~ arm", TABLE, by="site", subject=np.arange(12) // 2)
    assert list(groups) == ["u", "v", "w"]
    for level, rows in (("u", [0, 1, 3]), ("v", [4, 5, 6])):
        assert counts_of(groups[level]) == list(enumerate(X[rows].sum(axis=1)))
        assert groups[level].design.matrix[:, 1].tolist() == [row % 2 for row in rows]
        assert groups[level].design.subjects.tolist() == [0, 0, 1]
    assert "they have no 'site'" in groups["u"].design.notes[0]
    assert "'a' in every sample" in str(groups["w"])
    with pytest.raises(ValueError, match="no value of by='arm' can be analysed"):
        with_design(dict, counts, "~ arm", TABLE, by="arm")


def test_a_column_is_typed_once_for_all_levels():
    table = TABLE.assign(dose=["1,500", "2,250"] * 4 + ["0,5", "2"] * 2)
    groups = with_design(dict, X, "~ dose", table, by="site")
    assert groups["u"].design.matrix[:, 1].tolist() == [1.5, 2.25, 2.25]


def test_by_has_a_limit():
    with pytest.raises(ValueError, match=r"by='cell' has 501 values.*limit of 500"):
        with_design(dict, np.ones((501, 2)), "~ 1", {"cell": range(501)}, by="cell")


def test_a_column_may_be_on_a_device(place):
    metadata = {"age": place.put(TABLE.age.to_numpy())}
    design = with_design(lambda found: found.design, X, "~ age", metadata)
    assert design.matrix[:, 1].tolist() == TABLE.age.drop(2).tolist()


def test_a_matrix_takes_subjects_by_name():
    matrix = np.c_[np.ones(12), TABLE.age]
    design = with_design(lambda found: found.design, X, matrix, TABLE, subject="site")
    assert design.subjects.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2, 2]
