"""A sheet gives the same design from every file and container."""

import datetime
from pathlib import Path

import anndata
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import distmle
from distmle.core.regression.design import build_design
from distmle.data.designs import with_design
from distmle.data.joining import join_metadata

IDS = [f"gut-{k}" for k in range(16)]
COUNTS = pd.DataFrame(np.arange(48).reshape(16, 3), [f"gut.{k}" for k in range(16)], list("pqr"))
BMI = np.array([26.6, 21, 30.5, 24.1, 19.9, 28.3, 22.2, 27] * 2)
DAYS = np.arange(16) ** 2
RICH = np.arange(16) % 3 == 0
SHEET = pd.DataFrame(
    {
        "sample": IDS,
        "bmi": [f"{value:g}".replace(".", ",") for value in BMI],
        "day": [datetime.date(2021, 3, 4) + datetime.timedelta(int(days)) for days in DAYS],
        "diet": ["Rich", "not collected", *np.where(RICH, "rich", "plain")[2:]],
    }
)[::-1]


def saved(name, write):
    write(name)
    return Path(name)


CONTAINERS = {
    "csv": lambda t: saved("m.csv", lambda path: t.to_csv(path, sep=";", index=False)),
    "xlsx": lambda t: saved("m.xlsx", t.to_excel),
    "parquet": lambda t: saved("m.parquet", t.set_index("sample").to_parquet),
    "pandas": lambda t: t.assign(day=pd.to_datetime(t.day)),
    "strings": lambda t: t.astype("string"),
    "ArrowDtype": lambda t: pa.table(t).to_pandas(types_mapper=pd.ArrowDtype),
    "Arrow": pa.table,
    "Polars": pl.from_pandas,
    "lazy Polars": lambda t: pl.from_pandas(t).lazy(),
    "Dask": lambda t: dd.from_pandas(t.astype({"day": "M8[s]"}), 2),
    "dict": lambda t: t.to_dict("list"),
    "dict of Polars": lambda t: pl.from_pandas(t).to_dict(),
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(design):
    expected = np.c_[np.ones(16), BMI, DAYS, RICH]
    np.testing.assert_allclose(design.matrix, np.delete(expected, 1, axis=0))
    assert "'gut.1'" in design.notes[0]
    assert "'Rich' was read as 'rich'" in design.notes[1]


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_design(container):
    metadata = CONTAINERS[container](SHEET)
    with pytest.warns(UserWarning, match="'gut.0' to 'gut-0'"):
        check(with_design(lambda found: found.design, COUNTS, "~ bmi + day + diet", metadata))


def test_so_does_an_obs_whose_text_has_become_categorical():
    cells = anndata.AnnData(COUNTS.to_numpy(), SHEET[::-1].astype(str).set_axis(COUNTS.index))
    cells.write_h5ad("cells.h5ad")
    assert cells.obs.bmi.dtype == "category"
    for X in (cells, distmle.read("cells.h5ad")):
        check(with_design(lambda found: found.design, X, "~ bmi + day + diet"))


def levels(metadata):
    return build_design("~ x", join_metadata(metadata, None, 6)[0]).levels("x")


@pytest.mark.parametrize("cells", [["mid", "low", "high"] * 2, ["low", "high", "mid"] * 2])
def test_a_declared_order_is_kept_and_that_of_the_rows_is_not(cells):
    order = ("mid", "low", "high")
    plain, ordered = (pd.DataFrame({"x": pd.Categorical(cells, order, o)}) for o in (False, True))
    enum = pl.DataFrame({"x": pl.Series(cells, dtype=pl.Enum(order))})
    for metadata in (
        *(plain, pa.table(plain), saved("a.parquet", plain.to_parquet)),
        *(enum, enum.to_dict(), saved("b.parquet", enum.write_parquet)),
        *(pa.table(each).to_pandas(types_mapper=pd.ArrowDtype) for each in (plain, ordered)),
    ):
        assert levels(metadata) == order
    met = pa.table({"x": pa.array(cells).dictionary_encode()})
    polars = pl.DataFrame({"x": pl.Series(cells, dtype=pl.Categorical)})
    for metadata in (
        *(met, {"x": met["x"]}, polars, polars.to_dict()),
        saved("c.parquet", lambda path: pq.write_table(met, path)),
        saved("d.parquet", polars.write_parquet),
    ):
        assert levels(metadata) == ("high", "low", "mid")


def test_parquet_keeps_numbers_categorical():
    table = pd.DataFrame({"x": pd.Categorical([10, 2, 3] * 2)})
    assert levels(saved("m.parquet", table.to_parquet)) == ("2", "3", "10")


QIIME = """\
# Sequenced in March,\tby the core
#SampleID\trun\tph\tregion\tnote
#q2:types\tCategorical\tnumeric\tcategorical
#q2:missing\tINSDC:missing\t\tblank
a\t10\t1.10\tNA\tfine
# b was extracted twice\t\t\t\t\t\tsee\tthe book
b\t2\t1.1\tnot collected

c\tmissing\t7
"""


def read_qiime(text):
    Path("m.tsv").write_text(text)
    return distmle.read(COUNTS[:3].set_axis(list("abc")), metadata="m.tsv").metadata


def test_qiime_2():
    table = read_qiime(QIIME)
    assert table.run.cat.categories.tolist() == ["2", "10"]
    assert table.ph.tolist() == [1.1, 1.1, 7]
    assert table.region.cat.codes.tolist() == [0, 1, -1]
    assert build_design("~ region", table).levels("region") == ("NA", "not collected")
    with pytest.raises(ValueError, match="line 9: 'region' is empty, but declared no-missing"):
        read_qiime(QIIME.replace("blank", "no-missing"))
    with pytest.raises(ValueError, match="gives the column 'ph' as 'number'"):
        read_qiime(QIIME.replace("numeric", "number"))


@pytest.mark.parametrize("ids", [["1", "2", "3"], ["X1", "X2", "X3"], ["001", "002", "003"]])
def test_r_s_row_numbers_are_not_taken_for_ids(ids):
    Path("m.txt").write_text('"tube" "x"\n"1" 3 "c"\n"2" 1 "a"\n"3" 2 "b"\n'.replace("tube", "id"))
    assert join_metadata("m.txt", ids, 3)[0].x.tolist() == list("abc")


def test_ids_in_any_type_are_found():
    ids = 12345678901 + np.arange(3)
    table = pa.table({"x": list("cba"), "tube": ids[::-1].astype(float)})
    stored = pd.DataFrame({"x": list("cba")}, pd.RangeIndex(ids[2], ids[0] - 1, -1))
    for metadata in (
        *(table, table.to_pandas(types_mapper=pd.ArrowDtype), pa.table(stored)),
        saved("a.parquet", lambda path: pq.write_table(table, path)),
        saved("b.parquet", stored.to_parquet),
    ):
        assert join_metadata(metadata, ids.astype(str), 3)[0].x.tolist() == list("abc")


@pytest.mark.parametrize("ids", [list("pqrs"), list("3142"), None])
@pytest.mark.parametrize("first", ["age", "score"])
def test_a_first_column_of_distinct_whole_numbers_may_be_a_covariate(first, ids):
    Path("m.csv").write_text(f"{first},x\n4,a\n1,b\n3,a\n2,b\n")
    counts = COUNTS[:4].to_numpy() if ids is None else COUNTS[:4].set_axis(ids)
    design = with_design(lambda found: found.design, counts, f"~ {first}", "m.csv")
    assert design.matrix[:, 1].tolist() == [4, 1, 3, 2]


@pytest.mark.parametrize(
    ("mark", "other", "is_clear"),
    [(";", "a", False), ("\t", "2,5", False), (";", "2.5", True), (",", "a", True)],
)
def test_three_digits_after_a_point_are_decimals_only_in_a_file_of_points(mark, other, is_clear):
    Path("m.csv").write_text(
        "id,x,y\na,1.500,?\nb,2.250,?\n".replace(",", mark).replace("?", other)
    )
    table = join_metadata("m.csv", list("ab"), 2)[0]
    if is_clear:
        assert build_design("~ x", table).matrix[:, 1].tolist() == [1.5, 2.25]
    else:
        with pytest.raises(ValueError, match=r"'1.500' for the sample 'a', which is ambiguous"):
            build_design("~ x", table)


@pytest.mark.parametrize("line", ["s300,3", '"s300", "3"', "# a remark\ns300,3", "\n,\ns300,3"])
def test_a_long_sheet_is_read_as_a_short_one(line):
    lines = ["id,x", *(line if k == 300 else f"s{k},{k / 100}" for k in range(400))]
    Path("m.csv").write_text("\n".join(lines))
    table = join_metadata("m.csv", [f"s{k}" for k in range(399, -1, -1)], 400)[0]
    assert table.x.tolist() == [k / 100 for k in range(399, -1, -1)]
    Path("m.csv").write_text(text := "\n".join([*lines, "s0,1"]))
    with pytest.raises(ValueError, match=f"line 2 and line {len(text.splitlines())}"):
        join_metadata("m.csv", ["s0"], 1)


def test_a_file_without_ids_is_joined_by_position_but_one_with_other_ids_is_not():
    Path("m.csv").write_text("bmi;x\n26,6;a\n21,0;b\n30,5;c\n")
    table, notes = join_metadata("m.csv", list("pqr"), 3)
    assert (table.x.tolist(), "by position" in notes[0]) == (list("abc"), True)
    Path("m.csv").write_text("tube,x\n103,a\n101,b\n102,c\n")
    with pytest.raises(ValueError, match=r"no id in .*'103'"):
        join_metadata("m.csv", list("pqr"), 3)
    Path("m.csv").write_text("id,p,q,r\nx,a,b,c\ny,1,2,3\n")
    with pytest.raises(ValueError, match="transpose"):
        join_metadata("m.csv", list("pqr"), 3)


@pytest.mark.parametrize("first", ["", "cage"])
def test_of_two_numberings_that_of_the_subjects_is_taken_with_a_warning(first):
    Path("m.csv").write_text(f"{first},mouse,x\n1,3,c\n2,1,a\n3,2,b\n")
    table, notes = join_metadata("m.csv", list("123"), 3)
    assert table.x.tolist() == list("abc")
    assert "id_column=" in notes[0]


def test_a_sheet_without_a_header_is_refused():
    Path("m.design").write_text("p\ta\nq\tb\nr\ta\n")
    with pytest.raises(ValueError, match="needs a header"):
        join_metadata("m.design", list("pqr"), 3)


def test_a_stored_index_of_two_levels_holds_the_ids():
    index = pd.MultiIndex.from_product([list("ab"), [1, 2]], names=["mouse", "day"])
    COUNTS[:4].set_axis(index).to_parquet("c.parquet")
    pd.DataFrame({"x": range(4)}, index)[::-1].to_parquet("m.parquet")
    assert distmle.read("c.parquet", metadata="m.parquet").metadata.x.tolist() == [0, 1, 2, 3]
