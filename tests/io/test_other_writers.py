"""Files as pandas, NumPy and scikit-learn write them, against the values that went in."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

import distmle
from distmle.io.assembly import vocabulary
from tests.io.collected import says

COUNTS = np.array([[3, 0, 2], [1, 4, 0], [3, 1, 5], [0, 2, 2], [6, 1, 1], [1, 0, 7]])
NAMES = ["oak", "ash", "elm"]
FRAME = pd.DataFrame(COUNTS, columns=NAMES)
NAMED = FRAME.set_axis([f"s{i}" for i in range(6)])
WRITERS = {"csv": "to_csv", "xlsx": "to_excel", "parquet": "to_parquet"}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def save(frame, **options):
        path = tmp_path / f"table.{request.param}"
        getattr(frame, WRITERS[request.param])(path, **options)
        return path

    return save


@pytest.fixture
def matrix(tmp_path):
    scipy.sparse.save_npz(tmp_path / "counts.npz", scipy.sparse.csr_array(COUNTS))
    return tmp_path / "counts.npz"


@pytest.mark.parametrize("heading", ["index", "Unnamed: 0", "level_0", "X"])
def test_the_row_numbers_of_an_earlier_save_are_not_counted(save, heading):
    data = distmle.read(save(FRAME.reset_index(names=heading)))
    assert data.X.toarray().tolist() == COUNTS.tolist()


def test_the_word_index_is_counted(save):
    data = distmle.read(save(NAMED.rename(columns={"oak": "index"})))
    assert data.X.toarray().tolist() == COUNTS.tolist()


def test_doubtful_columns_that_are_counted_are_pointed_out(save):
    assert not says(distmle.read(save(FRAME, index=False)), "counted")
    assert says(distmle.read(save(NAMED.assign(y=[0, 1] * 3))), "counted 'y'")
    assert says(distmle.read(save(NAMED.assign(age=40).T), samples_in="columns"), "counted 'age'")
    tagged = FRAME.set_axis([101, 205, 103, 150, 177, 120]).reset_index(names="mouse")
    assert says(distmle.read(save(tagged, index=False)), "counted column 'mouse'")


def test_a_label_column_settles_the_orientation_and_is_spelt_alike_in_every_format(save):
    data = distmle.read(save(NAMED.assign(label=[True, False] * 3)))
    assert data.y.tolist() == ["True", "False"] * 3
    assert not says(data, "--samples-in")


def test_a_transposed_table_keeps_its_numeric_labels(tmp_path):
    NAMED.assign(label=[0, 1] * 3).T.to_csv(tmp_path / "table.csv")
    data = distmle.read(tmp_path / "table.csv")
    assert (data.X.toarray().tolist(), data.y.tolist()) == (COUNTS.tolist(), ["0", "1"] * 3)


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_documents_in_a_binary_table_are_not_mistaken_for_counts(tmp_path, kind):
    path = tmp_path / f"reviews.{kind}"
    frame = pd.DataFrame({"text": ["good film", "dull film"], "stars": [4, 1]})
    getattr(frame, WRITERS[kind])(path, index=False)
    for options in ({}, {"text_column": "text"}):
        assert distmle.read(path, **options).feature_names.tolist() == ["dull", "film", "good"]
    assert distmle.read(path, format=kind).X.toarray().tolist() == [[4], [1]]


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_the_header_of_savetxt(tmp_path, delimiter):
    np.savetxt(tmp_path / "counts.txt", COUNTS, delimiter=delimiter, header=delimiter.join(NAMES))
    data = distmle.read(tmp_path / "counts.txt")
    assert (data.X.toarray().tolist(), data.feature_names.tolist()) == (COUNTS.tolist(), NAMES)


def test_one_feature_without_ids_is_a_table(tmp_path):
    FRAME[["oak"]].to_csv(tmp_path / "counts.tsv", sep="\t", index=False)
    assert distmle.read(tmp_path / "counts.tsv").X.toarray().tolist() == COUNTS[:, :1].tolist()


def test_labels_from_savetxt(tmp_path, matrix):
    np.savetxt(tmp_path / "y.txt", [-1, 10] * 3)
    assert distmle.read(matrix, tmp_path / "y.txt").y.tolist() == ["-1", "10"] * 3


def test_the_header_of_a_label_file_does_not_pass_silently_for_a_label(tmp_path, matrix):
    path, labels = tmp_path / "y.csv", ["a", "b"] * 3
    pd.Series(labels).to_csv(path, index=False)
    assert distmle.read(matrix, path).y.tolist() == labels
    pd.Series(labels[1:]).to_csv(path, index=False)
    with pytest.raises(ValueError, match="5 labels for 6 samples"):
        distmle.read(matrix, path)
    pd.Series(labels[1:], name="disease").to_csv(path, index=False)
    assert says(distmle.read(matrix, path), "first label, 'disease'")
    pd.Series([0, 1] * 3).to_csv(path, index=False)
    with pytest.raises(ValueError, match="if its first line is a header"):
        distmle.read(matrix, path)
    assert distmle.read(matrix, path, "0").y.tolist() == ["0", "1"] * 3


@pytest.mark.parametrize("zero_based", [False, True])
def test_svmlight_indices_from_another_base_are_pointed_out(tmp_path, zero_based):
    path = str(tmp_path / "test.svm")
    dump_svmlight_file(COUNTS, [0, 1] * 3, path, zero_based=zero_based)
    assert says(distmle.read(path, features=["1", "2", "3"]), "off by one") == zero_based


@pytest.mark.parametrize("block_size", [None, 64])
def test_repeated_document_ids_are_reported_or_said_to_be_unchecked(
    tmp_path, monkeypatch, block_size
):
    path = tmp_path / "documents.csv"
    pd.DataFrame({"id": [*range(29), 3], "text": "red fox"}).to_csv(path, index=False)
    assert says(distmle.read(path, features=["red", "fox"], block_size=block_size), "first is '3'")
    monkeypatch.setattr(vocabulary, "CHECKED_IDS", 10)
    assert says(distmle.read(path, block_size=block_size), "not checked for repeats")


def test_an_annotation_headed_like_a_text_column_is_set_aside(save):
    data = distmle.read(save(NAMED.assign(body=["gut", "skin"] * 3)))
    assert data.X.toarray().tolist() == COUNTS.tolist()


@pytest.mark.parametrize(
    ("columns", "index"),
    [
        (["patient", *NAMES], True),
        (["label", "patient", *NAMES], False),
        (["class", "patient", *NAMES], False),
        ([*NAMES, "patient"], False),
    ],
)
def test_numeric_ids_are_found_outside_the_first_column(save, columns, index):
    patients = [11, 25, 13, 5, 17, 12]
    frame = FRAME.assign(patient=patients, label=["a", "b"] * 3, **{"class": [0, 1] * 3})
    data = distmle.read(save(frame[columns], index=index))
    assert data.X.toarray().tolist() == COUNTS.tolist()
    assert data.sample_ids.tolist() == [str(number) for number in patients]


def test_a_second_column_of_numeric_ids_is_not_counted(save):
    data = distmle.read(save(NAMED.assign(subject=[11, 25, 13, 5, 17, 12])))
    assert data.X.toarray().tolist() == COUNTS.tolist()


def test_row_numbers_do_not_hide_a_duplicate_id(save):
    with pytest.raises(ValueError, match="duplicate sample id '7'"):
        distmle.read(save(FRAME.set_axis([7, 7, 8, 9, 10, 11]).reset_index(names="id")))


@pytest.mark.parametrize(
    ("header", "line"), [("", "{text}\t{label}\n"), ("v1,v2,,,\n", "{label},{text},,,\n")]
)
def test_sentences_beside_numeric_labels_are_documents(tmp_path, header, line):
    lines = [line.format(text=f"the red fox {'ran ' * i}off", label=i % 2) for i in range(8)]
    (tmp_path / "sentences.txt").write_text(header + "".join(lines))
    data = distmle.read(tmp_path / "sentences.txt")
    assert data.y.tolist() == ["0", "1"] * 4
    assert data.X.sum(axis=1).tolist() == [4 + i for i in range(8)]


def test_ids_in_the_place_of_labels_are_pointed_out(tmp_path):
    (tmp_path / "lines.txt").write_text("".join(f"d{i}\tred fox\n" for i in range(20)))
    assert says(distmle.read(tmp_path / "lines.txt"), "all differ")
