import gzip
import io
import pickle
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest

import distmle
from distmle.data.reading import open_dataset
from distmle.io.assembly.counts import csr_of
from distmle.io.source import ReadOptions

TABLE = "id,a,b,c\nx,1,0,2\ny,3,4,0\n"
MODEL = ("c", "a", "b")


@pytest.fixture
def save(tmp_path):
    def save(contents, name="data.csv"):
        (tmp_path / name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("contents", "kind"),
    [
        (TABLE, "table"),
        ("#OTU ID\tx\ty\n1\t2\t3\n", "qiime"),
        ("spam\tbuy 2 now\nham\tsee you\n", "text"),
        ("1\t17 4 4 9\n0\t3 8\n", "text"),
        ("id,stars,label,text\n1,5,a,very good\n2,1,b,bad\n", "text-table"),
        ("id,stars,votes,year,age,text\n1,5,3,2020,4,good\n2,1,0,2021,9,bad\n", "text-table"),
        ('{"text": "very good", "label": 1}\n', "text-table"),
        ("1 1:2 3:1\n0 2:5\n", "svmlight"),
        ("1\n2\n1\n1 2 3\n", "uci"),
        ("%%MatrixMarket matrix array integer general\n1 1\n4\n", "mtx"),
    ],
)
def test_formats_are_recognised_by_content(save, contents, kind):
    assert (
        open_dataset(save(gzip.compress(contents.encode()), "data"), ReadOptions()).format == kind
    )


@pytest.mark.parametrize(
    ("contents", "name", "options", "message"),
    [
        (TABLE, "t.csv", {"layer": "raw"}, "layer= does not apply to .*t.csv"),
        (TABLE, "t.csv", {"tokenizer": "unicode"}, "tokenizer= does not apply"),
        (TABLE, "t.csv", {"format": "sas"}, "unknown format 'sas'"),
        (TABLE, "t.csv", {"samples_in": "cols"}, "'rows' or 'columns'"),
        (TABLE, "t.csv", {"label_column": "kind"}, "no column 'kind'; it has 'id', 'a'"),
        (TABLE, "t.csv", {"need_labels": True}, "has no labels: pass labels="),
        (TABLE, "t.h5ad", {}, "not a valid h5ad file"),
        ("a\tsome words\n", "t.txt", {"round": True}, "round= does not apply"),
        ("1 1:2\n", "t.svm", {"samples_in": "columns"}, "has its samples in rows"),
        (pickle.dumps([1]), "t.pkl", {}, "pickle, which is never loaded"),
        ("[[1, 2],\n[3, 4]]", "t.json", {}, "neither BIOM nor JSON Lines"),
    ],
)
def test_what_does_not_apply_is_refused(save, contents, name, options, message):
    with pytest.raises(ValueError, match=message):
        open_dataset(save(contents, name), ReadOptions(**options))


def test_the_only_file_of_a_zip_archive_is_read(save):
    path = save(declared_zip("folder/counts.csv", TABLE.encode()), "counts.zip")
    assert distmle.read(path).X.toarray().tolist() == [[1, 0, 2], [3, 4, 0]]


def test_a_folder_of_tables_is_not_taken_for_documents(save):
    with pytest.raises(ValueError, match="a folder that holds count files"):
        distmle.read(save(TABLE).parent)


def test_a_missing_library_is_named(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match="pip install h5py"):
        distmle.read(save(b"\x89HDF\r\n\x1a\n", "t.h5"))


def test_tables_are_stacked_by_feature_name(save):
    data = distmle.read([save(TABLE), save("gene\tz\nd\t7\na\t9\n", "more.tsv")])
    assert data.X.toarray().tolist() == [[1, 0, 2, 0], [3, 4, 0, 0], [9, 0, 0, 7]]
    assert (data.feature_names.tolist(), data.sample_ids.tolist()) == ([*"abcd"], [*"xyz"])
    with pytest.raises(ValueError, match="no feature in common"):
        distmle.read([save(TABLE), save("id,p,q\nz,1,2\n", "other.csv")])


@pytest.mark.parametrize("options", [{"min_count": 3}, {"max_features": 2}])
def test_rare_features_are_dropped(save, options):
    data = distmle.read(save(TABLE), **options)
    assert (data.X.toarray().tolist(), data.feature_names.tolist()) == ([[1, 0], [3, 4]], [*"ab"])


@pytest.mark.parametrize(
    ("contents", "dropped"),
    [
        (TABLE, 0),
        ("id,b,new,c,a\nx,0,5,2,1\ny,4,6,0,3\n", 11),
        ("id,x,y\nb,0,4\nc,2,0\na,1,3\n", 0),
        ("id, A ,B,C\nx,1,0,2\ny,3,4,0\n", 0),
        ("2,1,0\n0,3,4\n", 0),
        ("2,0\n1,3\n0,4\n", 0),
        ("state,a,b,c\nsick,1,0,2\nsick,3,4,0\n", 0),
        ("id,a,b,c,label\nx,1,0,2,\ny,3,4,0,1\n", 0),
        ("id,a,dose,b,c\nx,1,0.5,0,2\ny,3,-1,4,0\n", 0),
        ("id,x,y\nstate,sick,well\nb,0,4\nc,2,0\na,1,3\n", 0),
    ],
)
def test_new_data_are_aligned_to_a_model(save, contents, dropped):
    (batch,) = open_dataset(save(contents), ReadOptions(features=MODEL)).batches.parts
    assert csr_of(batch.counts).toarray().tolist() == [[2, 1, 0], [0, 3, 4]]
    assert batch.dropped == dropped


@pytest.mark.parametrize(
    ("contents", "message"),
    [("id,p,q\nx,1,2\n", "almost none"), ("1,2\n2,2\n", "exactly the model's 3 features")],
)
def test_data_that_do_not_fit_the_model_are_refused(save, contents, message):
    with pytest.raises(ValueError, match=message):
        open_dataset(save(contents), ReadOptions(features=MODEL))


def test_a_table_is_read_without_dask(save):
    script = "import sys, distmle; distmle.read(sys.argv[1]); sys.exit('dask' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, save(TABLE)], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


CAPPED = """
import resource, sys
import h5py, openpyxl, distmle.data.reading
with open("/proc/self/statm") as status:
    size = int(status.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in sys.argv[1:]:
    try:
        print(distmle.read(path).X.shape)
    except ValueError as error:
        print(error)
"""


def declared_zip(member, contents, size=None):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(member, contents)
        archive.infolist()[0].file_size = size or len(contents)
    return packed.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on address space")
def test_input_past_a_limit_is_refused_under_a_cap(save, tmp_path):
    banner = "%%MatrixMarket matrix coordinate integer general\n"
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<i8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with h5py.File(tmp_path / "hollow.h5ad", "w") as file:
        file["X"], file["var/_index"] = [[1]], ["a"]
        file.create_dataset("obs/_index", (10**11,), "S8", chunks=(1000,))
    np.savez(tmp_path / "shape.npz", format="coo", shape=[10**12, 2], data=[1], row=[0], col=[0])
    endless = gzip.compress(b"id,a\nx,1\n") + gzip.compress(b"1," * 2**22) * 20
    bomb = gzip.compress(b"1,1\n" * 2**24) * 100
    cases = {
        save(banner + f"{10**12} 5 1\n1 1 1\n", "shape.mtx"): "the limit is",
        save(banner + f"{2**28} 5 1\n1 1 1\n", "hollow.mtx"): "the limit",
        save(banner + f"5 5 {10**12}\n1 1 1\n", "entries.mtx"): "truncated",
        save(f"5\n{10**12}\n1\n1 1 1\n", "docword.txt"): "the limit is",
        save('{"rows":' + "[" * 10**6, "deep.biom"): "nested deeper than the limit",
        save(bomb, "rows.csv.gz"): "limit on decompressed",
        save(endless, "line.csv.gz"): "longer than the limit",
        save(declared_zip("xl/workbook.xml", b"x", 2**40), "bomb.xlsx"): "limit on decompressed",
        save(declared_zip("a.npy", header.getvalue()), "header.npz"): "declares more data",
        tmp_path / "hollow.h5ad": "limit on decompressed",
        tmp_path / "shape.npz": "the limit is",
    }
    done = subprocess.run([sys.executable, "-c", CAPPED, *cases], capture_output=True, text=True)
    assert done.stderr == ""
    for message, expected in zip(done.stdout.splitlines(), cases.values(), strict=True):
        assert expected in message


@pytest.mark.parametrize("mark", [",", "\t"])
@pytest.mark.parametrize("classes", ["pq", "01"])
def test_labels_given_as_data_are_named(save, mark, classes):
    rows = [("sample", "group"), *((f"s{i}", classes[i % 2]) for i in range(6))]
    labels = save("".join(mark.join(row) + "\n" for row in rows), "map.txt")
    for paths in ([labels], [save(TABLE), labels]):
        with pytest.raises(ValueError, match=r"looks like a file of labels.*labels=\S*map.txt"):
            distmle.read(paths)


def test_a_model_given_as_data_is_named(tmp_path):
    distmle.save(distmle.summarize(np.array([[1, 2]])), tmp_path / "m.distmle")
    with pytest.raises(ValueError, match="a model saved by distmle, not data"):
        distmle.read(tmp_path / "m.distmle")


@pytest.mark.parametrize(
    ("labels", "note"),
    [
        (
            ["lean", "lean", "laen", "obese"],
            "'laen' has one sample, and is a letter away from 'lean'",
        ),
        (["day1", "day1", "day2"], None),
        ([20 + i / 4 for i in range(9)], "9 different numbers"),
        ([*range(10)] * 3, None),
    ],
)
def test_labels_that_look_like_a_mistake_get_a_note(save, labels, note):
    rows = "".join(f"s{i},1,2,{label}\n" for i, label in enumerate(labels))
    notes = distmle.read(save("id,a,b,y\n" + rows), label_column="y").notes
    assert [note in found for found in notes] == [True] * bool(note)


def test_a_column_number_in_a_label_file_is_no_cell(save):
    labels = save("x,3,2\ny,1,3\n", "labels.csv")
    assert distmle.read(save(TABLE), labels, "3").y.tolist() == ["2", "3"]


def test_fasttext_takes_one_label_anywhere_on_a_line(save):
    data = distmle.read(save("__label__a, red fox\nhen\t__label__b\n", "t.txt"))
    assert (data.y.tolist(), data.feature_names.tolist()) == (["a", "b"], ["fox", "hen", "red"])
    with pytest.raises(ValueError, match="line 1: the line has several labels"):
        distmle.read(save("__label__a __label__b fox\n", "t.txt"))
