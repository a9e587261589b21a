"""Arrow's pieces and the workers' blocks, against the values that went in."""

import gzip

import dask
import numpy as np
import pandas as pd
import pytest

import distmle
from distmle.data.reading import open_dataset
from distmle.io.assembly.counts import csr_of
from distmle.io.source import ReadOptions

COUNTS = np.random.default_rng(0).poisson(1, (120, 5))
IDS = [f"é{i}" for i in range(120)]
FRAME = pd.DataFrame(COUNTS, pd.Index(IDS, name="id"), list("abcde")).assign(label=["p", "q"] * 60)
CSV = FRAME.to_csv()


@pytest.fixture(autouse=True)
def _short_head(monkeypatch):
    monkeypatch.setattr("distmle.io.tables.large._HEAD_CELLS", 0)
    with dask.config.set(scheduler="sync"):
        yield


def streamed(path, **options):
    source = open_dataset(path, ReadOptions(block_size=500, **options))
    assert source.batches.lazy
    return source, dask.compute(*source.batches.parts)


@pytest.mark.parametrize(
    "contents",
    [
        CSV,
        "A title\n" + CSV.replace("\né90", "\n# a comment\n,,,\n\né90").replace(",1,", ", 1,"),
        CSV.replace("\n", ",\r\n").encode("utf-16"),
        gzip.compress(FRAME.astype({"a": float}).to_csv(sep="\t", quoting=1).encode()),
        CSV.replace("id,", "", 1).replace(",", " "),
    ],
)
def test_pieces_and_blocks_join_to_the_table(write, contents):
    data = distmle.read(path := write("t.txt", contents), block_size=500)
    assert (data.X.toarray().tolist(), data.sample_ids.tolist()) == (COUNTS.tolist(), IDS)
    source, batches = streamed(path)
    assert source.sample_ids is None
    assert len(batches) > 3
    assert np.array_equal(np.vstack([csr_of(b.counts).toarray() for b in batches]), COUNTS)
    assert np.concatenate([b.ids for b in batches]).tolist() == IDS
    assert np.concatenate([b.labels for b in batches]).tolist() == ["p", "q"] * 60


def test_samples_in_columns_and_a_total(write):
    frame = FRAME.drop(columns="label").rename_axis("gene")
    frame.loc["Total"] = frame.sum()
    assert np.array_equal(
        distmle.read(write("t.csv", frame.to_csv()), block_size=500).X.toarray(), COUNTS.T
    )


def test_labels_are_joined_or_left_out_across_blocks(write):
    frame = FRAME.assign(label=["p", "", "q"] * 40)
    source, batches = streamed(write("t.csv", frame.to_csv()))
    assert np.concatenate([b.ids for b in batches]).tolist() == [
        n for i, n in enumerate(IDS) if i % 3 != 1
    ]
    assert any("40 of 120 samples had no label" in note for note in source.notes)
    source, batches = streamed("t.csv", labels=write("y.csv", "id,label\né100,x\né3,y\n"))
    assert [(b.ids.tolist(), b.labels.tolist()) for b in batches] == [
        (["é3"], ["y"]),
        (["é100"], ["x"]),
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("z,1,2,x,4,5,p", r"line 101 \('z'\), column 'c': 'x' is not a count"),
        ("z,1,2,,4,5,p", "line 101 .*the cell is empty"),
        ("z,1,2,-3,4,5,p", "line 101 .*column 'c': -3.* is negative"),
        ("z,1,2,3.5,4,5,p", "line 101 .*3.5 is fractional"),
        ("z,1,2,p", "line 101 .*ragged"),
        ('"z,1,2,3,4,5,p', "line 101: a quote is not closed"),
        ("é2,1,2,3,4,5,p", r"duplicate sample id 'é2' \(line 4 and line 101\)"),
    ],
)
def test_a_late_fault_is_named_by_its_line(write, line, message):
    lines = CSV.split("\n")
    path = write("t.csv", "\n".join([*lines[:100], line, *lines[100:]]))
    for read in (lambda: distmle.read(path, block_size=500), lambda: streamed(path)):
        with pytest.raises(ValueError, match=message):
            read()


def test_empty_cells_as_zeros(write):
    path = write("t.csv", FRAME.replace(0, "").to_csv())
    assert np.array_equal(
        distmle.read(path, block_size=500, empty_as_zero=True).X.toarray(), COUNTS
    )


@pytest.mark.parametrize(
    "line",
    [
        'z, 1, 2, 3, 4, 5, "ill"',
        ' "z",1,2,3,4,5,  "ill, very"',
        'z,1,2,"0x1F",4,5,p',
        "z,1,2, 0X1F,4,5,p",
        "z,1,2,0x10,4,5,p",
        'z,1,2,"1,234",4,5,"a ""b"""',
        'z,1,2,3,4,5,"a\nb"',
        "z,+1,2,3e2,4.0,5,p",
        "z,1,2,inf,4,5,p",
        "z,1,2,NA,4,5,p",
        "z,1,2,NAN,4,5,p",
        "# end,,,,,,",
        "z,1,2,3,4,5,p,,",
    ],
)
@pytest.mark.parametrize("text", [CSV, FRAME.astype({"a": float}).to_csv()], ids=["int", "float"])
def test_a_large_table_is_read_as_a_small_one(write, text, line):
    lines = text.split("\n")
    path = write("t.csv", "\n".join([*lines[:100], line, *lines[100:]]))

    def outcome(**options):
        try:
            data = distmle.read(path, empty_as_zero=True, **options)
        except ValueError as error:
            return str(error)
        return data.X.toarray().tolist(), data.y.tolist(), data.sample_ids.tolist()

    assert outcome(block_size=500) == outcome()
    assert ("ill" in line) == any(label.startswith("ill") for label in outcome()[1])


@pytest.mark.filterwarnings("ignore:.*has no row for")
@pytest.mark.parametrize("evidence", ["genes", "metadata"])
def test_late_names_orient_a_large_table(write, evidence):
    late = ["Actb", "Gapdh"] if evidence == "genes" else ["s1", "s2"]
    rows = "".join(f"{name},1,2,3\n" for name in [*IDS, *late])
    path = write("t.csv", ("," if evidence == "genes" else "species,") + "a,b,c\n" + rows)
    sheet = None if evidence == "genes" else write("m.csv", "id,x\ns1,1\ns2,2\n")
    assert distmle.read(path, block_size=500, metadata=sheet).X.shape[evidence == "genes"] == 122
