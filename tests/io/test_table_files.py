import numpy as np
import openpyxl
import pandas as pd
import pytest

from distmle.io import table_files
from distmle.io.table_files import write_tables

NAMES = ["=1+1", "#N/A", "a\tb,c", "007", "chêne"]
TABLE = {"name": NAMES, "n": np.arange(5), "x": [0.1, np.nan, np.inf, None, 1e-300]}
READERS = {
    "a.csv": pd.read_csv,
    "a.unknown": pd.read_csv,
    "a.csv.gz": pd.read_csv,
    "a.TSV": lambda path, **how: pd.read_csv(path, sep="\t", **how),
    "a.xlsx": pd.read_excel,
    "a.parquet": lambda path, **how: pd.read_parquet(path),
}


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize("n_chunks", [1, 2])
def test_the_suffix_names_the_format(name, n_chunks, tmp_path):
    write_tables(tmp_path / name, {"first": lambda: iter([TABLE] * n_chunks), "other": dict})
    how = {"dtype": {"name": str, "x": float}, "keep_default_na": False, "na_values": [""]}
    found = READERS[name](tmp_path / name, **how)
    guard = "" if name.endswith(("xlsx", "parquet")) else "'"
    assert found.name.tolist() == [guard + NAMES[0], *NAMES[1:]] * n_chunks
    assert found.n.tolist() == [*range(5)] * n_chunks
    np.testing.assert_array_equal(found.x, np.array(TABLE["x"] * n_chunks, float))


def test_a_workbook_has_every_table_and_no_formula(tmp_path):
    write_tables(tmp_path / "a.xlsx", {"one": lambda: TABLE, "two": lambda: {"=h": ["\x1b[2J"]}})
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert {cell.data_type for sheet in book for cell in sheet["A"]} == {"s"}
    assert [cell.value for cell in book["two"]["A"]] == ["=h", r"\x1b[2J"]


def test_a_table_too_long_for_excel_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(table_files, "_SHEET_ROWS", 5)
    with pytest.raises(ValueError, match=r"at most 5 rows.*\.parquet"):
        write_tables(tmp_path / "a.xlsx", {"one": lambda: TABLE})
    assert not list(tmp_path.iterdir())
