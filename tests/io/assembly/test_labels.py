import pandas as pd
import pytest

import distmle

ROWS = "id,a,b\n007,1,2\n7,3,4\nNA,5,6\n"
COLUMNS = "id,007,7,NA\na,1,3,5\nb,2,4,6\n"
COUNTS = [[1, 2], [3, 4], [5, 6]]


@pytest.fixture
def read(tmp_path):
    def read(table, labels, name="counts.csv", **options):
        (tmp_path / name).write_text(table)
        (tmp_path / "labels.txt").write_text(labels)
        return distmle.read(tmp_path / name, tmp_path / "labels.txt", **options)

    return read


@pytest.mark.parametrize("table", [ROWS, COLUMNS])
@pytest.mark.parametrize(
    ("labels", "column"),
    [
        ("id,state\nNA,x y\n007,1.10\n7,x y\n", None),
        ("NA\tx y\n007\t1.10\n7\tx y\n", None),
        ("Animal;state\nNA;x y\n8;z\n007;1.10\n7;x y\n", None),
        ('"state"\n"NA" "x y"\n"007" "1.10"\n"7" "x y"\n', None),
        ("#SampleID\tVar\tControlVar\n#q2:types\tc\tc\n7\tx y\t1\nNA\tx y\t2\n007\t1.10\t\n", None),
        ("My study\n,pH,Sample ID,My State\n1,4,NA,x y\n2,4,007,1.10\n3,5,7,x y\n", "my_state"),
        ("sex,state,animal\nf,x y,NA\nf,1.10,007\nf,x y,7\n", "state"),
        ("1.10\nx y\nx y\n", None),
        ("diagnosis\n1.10\nx y\nx y\n", None),
        ("sex,state\nf,1.10\nf,x y\nf,x y\n", "state"),
    ],
)
def test_labels_are_joined_and_orient_the_table(read, table, labels, column):
    data = read(table, labels, label_column=column)
    assert data.X.toarray().tolist() == COUNTS
    assert data.y.tolist() == ["1.10", "x y", "x y"]


def test_unlabelled_samples_are_left_out_and_counted(read):
    data = read(ROWS, "id,state\nNA,NA\n7,\n")
    assert (data.X.toarray().tolist(), data.y.tolist()) == ([[5, 6]], ["NA"])
    assert data.sample_ids.tolist() == ["NA"]
    assert any(note.startswith("2 of 3 samples had no label") for note in data.notes)


@pytest.mark.parametrize(
    ("table", "labels", "message"),
    [
        (ROWS, "id,state\np,x\nq,y\nr,x\n", "no id in .* matches"),
        (ROWS, "p,x\nq,y\nr,x\n", "no id in .* matches"),
        (ROWS, "id,state\n7,x\n007,y\n7,x\n", r"duplicate sample id '7' \(line 2 and line 4\)"),
        (ROWS, "7\nNA\n007\n", "has no column of labels"),
        (ROWS, "x\ny\nx\ny\n", "4 labels for 3 samples"),
        (ROWS.replace("id", "sample"), "label\nx\ny\n", "2 labels for 3 samples"),
        (ROWS, "id,sex,age\n7,f,3\n", "label_column=: 'sex', 'age'"),
        (ROWS, "id,state\n7,x\n007\n", "line 3 .*ragged"),
        ("id,1,2\n1,5,6\n2,7,9\n", "id,state\n1,x\n2,y\n", "match both .*samples_in="),
        ("id,a,b\np,5,6\nq,7,9\n", "x\ny\n", "fits both .*samples_in="),
        (ROWS.replace("id", "Taxa"), "id,state\n7,x\n007,y\n", "may be the rows .*samples_in="),
        ("1,2\n3,4\n5,5\n", "id,state\n3,x\n1,y\n2,x\n", "not in order"),
    ],
)
def test_a_doubtful_join_is_refused(read, table, labels, message):
    with pytest.raises(ValueError, match=message):
        read(table, labels)


def test_label_ids_reveal_a_numeric_id_column(read):
    data = read("trap,a,b\n31,1,2\n12,3,4\n", "trap,state\n12,x\n31,y\n")
    assert (data.X.toarray().tolist(), data.y.tolist()) == (COUNTS[:2], ["y", "x"])


@pytest.mark.parametrize("write", ["to_excel", "to_parquet"])
def test_labels_in_a_binary_table(tmp_path, write):
    (tmp_path / "counts.csv").write_text(ROWS)
    labels = tmp_path / ("labels.xlsx" if write == "to_excel" else "labels.parquet")
    getattr(pd.DataFrame({"state": ["x", "y"]}, index=["NA", "007"]), write)(labels)
    assert distmle.read(tmp_path / "counts.csv", labels).y.tolist() == ["y", "x"]


def test_labels_join_documents_by_position_across_blocks(read):
    labels = [f"c{i % 3}" for i in range(60)]
    text = "".join(f"some words {label}\n" for label in labels)
    data = read(text, "\n".join(labels), "documents.txt", block_size=128)
    assert data.y.tolist() == labels
    assert data.feature_names[data.X[:, :3].toarray().argmax(axis=1)].tolist() == labels


def test_labels_join_documents_by_id(read):
    data = read("id,text\n1,red fox\n2,blue jay\n3,red kite\n", "id,kind\n3,bird\n1,dog\n")
    assert (data.y.tolist(), data.sample_ids.tolist()) == (["dog", "bird"], ["1", "3"])
