import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file

from distmle.io.formats.svmlight import looks_like_svmlight, open_svmlight
from tests.io.collected import collect, written

MATRICES = st.lists(st.lists(st.sampled_from([0, 0, 1, 7, 10**12]), min_size=12, max_size=12))


def read(tmp_path, contents, **options):
    return collect(open_svmlight, written(tmp_path / "x", contents), **options)


@given(MATRICES, st.booleans(), st.booleans(), st.integers(20, 400))
def test_what_scikit_learn_writes_is_read_in_any_blocks(tmp_path, rows, zero_based, qid, size):
    X = np.array([[1] * 12, *rows], float)
    y, path = np.arange(len(X)) % 3 - 1, str(tmp_path / "x")
    queries = np.arange(len(X)) if qid else None
    dump_svmlight_file(X, y, path, zero_based=zero_based, query_id=queries, comment="a: b")
    found = collect(open_svmlight, path, block_size=size)
    assert found.features == tuple(str(i + (not zero_based)) for i in range(12))
    assert [[row.get(name, 0) for name in found.features] for row in found.rows] == X.tolist()
    assert found.labels == [str(label) for label in y]


def test_a_test_file_without_index_zero_keeps_the_training_columns(tmp_path):
    features = read(tmp_path, "1 0:1 3:1\n").features
    found = read(tmp_path, "1 1:2 9:5 3:1\n", features=features)
    assert features == ("0", "1", "2", "3")
    assert (found.rows, found.dropped) == ([{"1": 2, "3": 1}], 5)


def test_spellings(tmp_path):
    found = read(tmp_path, "+1 02:528.0\t1:5.28e2 # 3:1\r\n\r\n1.0 4:0\r\n-1\r\nham 1:1")
    assert found.rows == [{"1": 528, "2": 528}, {}, {}, {"1": 1}]
    assert (found.labels, len(found.features)) == (["1", "1", "-1", "ham"], 4)


def test_rounding_is_asked_for_and_reported(tmp_path):
    found = read(tmp_path, "1 1:2.6 2:0.2 3:1\n", round=True)
    assert (found.rows, found.notes) == ([{"1": 3, "3": 1}], ("values that were rounded: 2",))


def test_bounds_and_huge_indices_keep_only_features_in_use(tmp_path):
    assert read(tmp_path, "1 10:2 9:2 5:1\n", min_count=2).features == ("9", "10")
    assert read(tmp_path, "1 4000000000:2 9:2\n").features == ("9", "4000000000")


def test_lines_without_labels(tmp_path):
    paths = written(tmp_path / "a", "1:2\n"), written(tmp_path / "b", "2:1 1:1\n")
    found = collect(open_svmlight, *paths)
    assert (found.rows, found.labels) == ([{"1": 2}, {"1": 1, "2": 1}], None)
    with pytest.raises(ValueError, match="has no labels"):
        collect(open_svmlight, *paths, need_labels=True)


@pytest.mark.parametrize("size", [None, 100])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 2:0.5", "'2:0.5' is not a whole number.*round=True"),
        ("1 2:-1", "not a count"),
        ("1 2:nan", "not a count"),
        ("1 2:1e999", "not a count"),
        ("1 2:1_0", "not a count"),
        ("1 2:", "not followed by a count"),
        ("1 2:3:4", "not followed by a count"),
        ("1 2:1 7", "expected index:count, not '7'"),
        ("1 2", "expected index:count"),
        ("1 -2:1", "the index in '-2:1'"),
        ("1 :1", "the index"),
        ("1 2:1 02:1", "more than once"),
        ("2:1", "no label"),
        ("1,2 2:1", "more than one label"),
    ],
)
def test_a_bad_line_is_reported_by_number(tmp_path, line, message, size):
    with pytest.raises(ValueError, match=f"x, line 62: .*{message}"):
        read(tmp_path, "# c\n" + "1 1:1\n\n" * 30 + line + "\n1 1:1\n", block_size=size)


@given(st.text("12: \n#.", max_size=25))
def test_any_input_is_read_or_refused_with_a_message(tmp_path, tail):
    lines = [line.partition("#")[0].split() for line in f"1 1:1\n{tail}".split("\n")]
    try:
        message = str(tmp_path) * (
            len(read(tmp_path, f"1 1:1\n{tail}").rows) == sum(map(bool, lines))
        )
    except ValueError as error:
        message = str(error)
    assert str(tmp_path) in message


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        ("# c\n1 qid:3 1:2.5\n-1\n", True),
        ("1:2 3:4\n", True),
        ("p\tat 10:30 today\n", False),
        ("1 2 3\n", False),
        ("1\n2\n", False),
    ],
)
def test_sniffing(head, expected):
    assert looks_like_svmlight(head) == expected


def test_r8(data_dir):
    train = collect(open_svmlight, data_dir / "formats/svmlight/r8-train.svmlight")
    test = collect(open_svmlight, data_dir / "formats/svmlight/r8-test.svmlight")
    assert (len(train.rows), len(train.features)) == (5485, 14_575)
    totals = [sum(sum(row.values()) for row in found.rows) for found in (train, test)]
    assert totals == [363_788, 126_302]
