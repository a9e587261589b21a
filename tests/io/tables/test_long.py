"""Long tables, against pandas' own pivot, in every container and at any size."""

import numpy as np
import pandas as pd
import pytest

import distmle
from tests.io.collected import cells, says

RANDOM = np.random.default_rng(0)
SAMPLES = pd.DataFrame({"Sample": [f"{i:03}" for i in range(12)], "diet": ["a", "b, c"] * 6})
SAMPLES = SAMPLES.assign(ph=np.arange(12) / 4 + 5)
TAXA = pd.DataFrame({"OTU": [f"o{j}" for j in range(6)], "Kingdom": "Bacteria"})
TAXA = TAXA.assign(Genus=["Blautia", "Dorea", None] * 2)
MELTED = TAXA.merge(SAMPLES, "cross").assign(Abundance=RANDOM.poisson(2, 72), noise=range(72))
MELTED = MELTED.sort_values("Abundance")[
    ["OTU", "Sample", "Abundance", "diet", "ph", "noise", "Kingdom", "Genus"]
]
LONG = ("Sample", "OTU", "Abundance")
CELLS = MELTED.loc[MELTED.index.repeat(MELTED.Abundance), ["Sample", "OTU", "diet"]]
CELLS = CELLS.set_axis([f"c{i}" for i in range(len(CELLS))])

WRITERS = {
    "t.csv": pd.DataFrame.to_csv,
    "t.tsv.gz": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "semicolons.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", index=False),
    "r.txt": lambda frame, path: frame.to_csv(path, sep=" ", quoting=2, index_label=False),
    "t.xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=1),
    "t.parquet": lambda frame, path: frame.to_parquet(path, row_group_size=20),
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def save(frame):
        WRITERS[request.param](frame, tmp_path / request.param)
        return tmp_path / request.param

    return save


@pytest.fixture(params=["whole", "in pieces"])
def read(request, monkeypatch):
    if request.param == "whole":
        return distmle.read
    monkeypatch.setattr("distmle.io.tables.long_files._CELLS_AT_ONCE", 0)
    monkeypatch.setattr("distmle.io.tables.long._PARTS_KEPT", 2)
    return lambda path, **options: distmle.read(path, block_size=200, **options)


def pivot(feature):
    sums = MELTED.fillna("NA").pivot_table("Abundance", "Sample", feature, "sum")
    return {name: row[row > 0].to_dict() for name, row in sums.iterrows()}


def test_a_row_for_each_sample_and_feature(save, read):
    study = read(path := save(MELTED), long=LONG)
    assert cells(study) == pivot("OTU")
    assert list(study.metadata.columns) == ["diet", "ph"]
    expected = SAMPLES.set_index("Sample").loc[study.sample_ids]
    assert study.metadata.to_numpy().tolist() == expected.to_numpy().tolist()
    genera = read(path, long=LONG, rank="genus").to_frame()
    assert genera["Dorea"].sum() == MELTED.Abundance[MELTED.Genus == "Dorea"].sum()


def test_repeated_pairs_are_added_and_said_to_be(save):
    study = distmle.read(save(MELTED), long=("Sample", "Genus", "Abundance"))
    assert cells(study) == pivot("Genus")
    assert says(study, "were added up")


def test_a_row_for_each_cell(save, read):
    study = read(save(CELLS), long=LONG[:2], label_column="diet")
    assert cells(study) == pivot("OTU")
    assert study.y.tolist() == SAMPLES.set_index("Sample").diet[study.sample_ids].tolist()


def test_numbered_ranks():
    frame = MELTED.fillna("").rename(columns={"Kingdom": "Rank1", "Genus": "Rank2"})
    study = distmle.read(frame, long=LONG, rank="phylum")
    assert study.to_frame()["Dorea"].sum() == MELTED.Abundance[MELTED.Genus == "Dorea"].sum()


def test_a_frame_in_memory():
    assert cells(distmle.read(MELTED.set_index(["Sample", "OTU"]), long=LONG)) == pivot("OTU")


@pytest.mark.parametrize(
    ("frame", "advice"),
    [
        (MELTED, LONG),
        (MELTED[list(LONG)].sort_values("Sample"), LONG),
        (pd.DataFrame({"Ort": [*"aabb"], "Art": [*"xyxy"], "Zahl": 3}), ("Ort", "Art", "Zahl")),
        (CELLS, LONG[:2]),
        (CELLS.assign(nCount_RNA=900, leiden=1), LONG[:2]),
    ],
)
def test_a_long_table_is_recognised(save, frame, advice):
    with pytest.raises(ValueError, match="pass long=") as caught:
        distmle.read(save(frame))
    assert f"long={advice!r}" in str(caught.value)


def test_a_wide_table_with_such_headings_is_not_long(write):
    rows = "".join(f"s{i},{'ab'[i % 2]},{'xy'[i // 2]},{i},4,5\n" for i in range(4))
    assert distmle.read(write("t.csv", "id,site,species,n,oak,ash\n" + rows)).X.shape == (4, 3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("s1,b,-1", "line 63, column 'n': -1.0 is negative"),
        ("s1,b,x", "line 63, column 'n': 'x' is not a count"),
        ("s1,b,", "line 63, column 'n': the cell is empty.*empty_as_zero"),
        (",b,1", "line 63: the sample, in column 's', is empty"),
        ("s1,b", "line 63 .*ragged"),
    ],
)
def test_faults_are_named(write, read, line, message):
    path = write("t.csv", "s,f,n\n" + "s1,b,2\n" * 61 + line + "\n")
    with pytest.raises(ValueError, match=message):
        read(path, long=("s", "f", "n"))


def test_what_cannot_be_meant_is_refused():
    with pytest.raises(ValueError, match="'barcode' differs in every row"):
        distmle.read(CELLS.rename_axis("barcode"), long=("barcode", "OTU"))
    with pytest.raises(ValueError, match="'noise' is not constant within each 'Sample', as"):
        distmle.read(MELTED, long=LONG, where="noise > 3")


@pytest.mark.parametrize("limit", ["MOST_NAMES", "MOST_PAIRS"])
def test_limits(monkeypatch, limit):
    monkeypatch.setattr(f"distmle.io.tables.long.{limit}", 8)
    with pytest.raises(ValueError, match=r"over 8 .*the limit for a long table"):
        distmle.read(MELTED, long=LONG)


def test_slips_and_totals_are_not_counted_silently(write):
    rows = "s,f,n,diet\na,oak,1,x\na,Oak,2, x \nb,oak,3,y\n"
    study = distmle.read(write("t.csv", rows), long=("s", "f", "n"))
    assert says(study, "look alike were kept apart: 'Oak', 'oak'")
    assert study.metadata.diet.tolist() == ["x", "y"]
    with pytest.raises(ValueError, match="'Total' is the sum of the others"):
        distmle.read(write("t.csv", rows + "Total,,6,\n"), long=("s", "f", "n"))


def test_a_sample_in_several_files_is_summed(write):
    first = write("a.csv", "sample,otu,n,diet,run\ns1,x,1,p,1\ns2,x,2,q,1\ns2,,4,q,1\n")
    rest = {"run": 2, "n": [8, 16], "OTU": "x", "sample": ["s2", "s3"], "diet": ["q", "p"]}
    pd.DataFrame(rest).to_parquet("b.parquet")
    study = distmle.read([first, "b.parquet"], long=("sample", "otu", "n"))
    assert study.X.toarray().tolist() == [[1, 0], [10, 4], [16, 0]]
    assert study.metadata.to_dict() == {"diet": {"s1": "p", "s2": "q", "s3": "p"}}
    assert any("'run' is not constant within each 'sample', as 's2'" in it for it in study.notes)
    assert any("'otu' is missing for 4 counts" in note for note in study.notes)
