import pytest

from distmle.core.data.ids import IdList


def match_ids(mine, theirs):
    return IdList(theirs).match(mine)


@pytest.mark.parametrize(
    ("mine", "theirs", "rows"),
    [
        (["gut.1", "X4a", "a.b", "X_c"], ["_c", "a b", "4a", "gut-1"], [3, 2, 1, 0]),
        (["gut-1", "4-a"], ["X4.a", "gut.1"], [1, 0]),
        (["001", "X002", "3", "10"], ["10", "003", "2", "1.0"], [3, 2, 1, 0]),
        (["gut.1", "gut-1"], ["gut-1", "gut.1"], [1, 0]),
        (["007", "7"], ["7"], [-1, 0]),
        (["gut.1"], ["gut-1", "gut 1"], [-1]),
        (["07", "007"], ["7"], [-1, -1]),
        (["CD4+", "s1", "1.10", "Xa", ""], ["CD4-", "S1", "1.1", "a", ""], [-1] * 5),
    ],
)
def test_ids_are_followed_through_changes_that_are_one_to_one(mine, theirs, rows):
    assert match_ids(mine, theirs).rows.tolist() == rows


def test_a_change_is_reported_and_so_is_a_doubt():
    assert match_ids(["a", "b"], ["b", "a"]).notes("m.csv") == []
    joined, doubt = match_ids(["X4a", "a.1"], ["4a", "a-1", "a+1"]).notes("m.csv")
    assert "'X4a' to '4a'" in joined
    assert "'a.1'" in doubt


def test_only_repeats_of_my_ids_count():
    assert match_ids(["a", "b.1"], ["x", "b-1", "x", "a", "b-1"]).repeats == [(1, 4)]
