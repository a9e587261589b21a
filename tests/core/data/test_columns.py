import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from distmle.core.data.column_roles import id_columns, subject_columns
from distmle.core.data.columns import read_column, typed_frame
from distmle.io.tables.metadata import column_from_cells

NAN = np.nan


def typed(cells, **how):
    cells = cells.split("|")
    ids = [f"s{row}" for row in range(len(cells))]
    return read_column(pd.Series(column_from_cells(cells), ids, name="x"), **how)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("26,6|31|-0,5|1,500", [26.6, 31, -0.5, 1.5]),
        ("1.500,5|2.250|7", [1500.5, 2250, 7]),
        ("1,500|2,250.5|1,000,000", [1500, 2250.5, 1e6]),
        ("1,500|850|12,300", [1500, 850, 12300]),
        ("1.500|2.250|7", [1.5, 2.25, 7]),
        ("1 500|1'250|\u22123", [1500, 1250, -3]),
        ("6,8|5.7|6.80|6.8", [6.8, 5.7, 6.8, 6.8]),
        ("12%|7,5 %|0", [12, 7.5, 0]),
        ("04|08|04|08", [4, 8, 4, 8]),
        ("1.250|2.500|1.250", [1.25, 2.5, 1.25]),
        ("007|12|1e3", [7, 12, 1000]),
        ("3|na|Not Collected|missing: lab stock|-|?|unknown|#DIV/0!|4", [3, *[NAN] * 7, 4]),
        ("31|None|45|52", [31, NAN, 45, 52]),
    ],
)
def test_numbers(cells, values):
    np.testing.assert_array_equal(typed(cells).values, values)


@pytest.mark.parametrize(
    "cells",
    [
        "2021-03-04|2021-03-25",
        "2021/3/4|2021-03-25T00:00:00Z",
        "04/03/2021|25/03/2021",
        "3/4/21|3/25/21 12:00 AM",
        "4.3.2021|25.03.21",
        "4-Mar-21|March 25, 2021",
        "04MAR2021|25 March 2021",
    ],
)
def test_dates_are_days(cells):
    column = typed(cells)
    assert (
        column.values.tolist() == np.array(["2021-03-04", "2021-03-25"], "M8[D]").view(int).tolist()
    )
    assert column.description == "a number: days since 2021-03-04"


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        ("1,500|2,250|3,125", "'1,500' for the sample 's0'.*ambiguous"),
        ("850|1.500|2.300", "'1.500' for the sample 's1'.*ambiguous"),
        ("6,8|5.7|1,500", "'1,500'.*ambiguous"),
        ("4|12|Mock|4|12", "'Mock' for the sample 's2'"),
        ("1|1|1|control", "'control'"),
        ("<1|<1|<1|5", "'<1'"),
        ("(0.5)|(0.5)|(1.5)|2", r"'\(0.5\)'"),
        ("12%|0.15|14%", "'0.15'"),
        ("03/04/2021|05/06/2021", "'03/04/2021'.*day or the month"),
        ("21-03-04|21-04-05", "'21-03-04'"),
        ("25/03/2021|03/25/2021", "'03/25/2021'"),
        ("2021-03-04|2021-03-05|44260", "'44260'"),
        ("2021-03-04|2021-02-30|2021-03-05", "'2021-02-30'"),
        ("|".join(f"{n} kg" for n in range(60, 70)), "'60 kg'.*unit"),
        ("fibre|fibre|fibre|fibr|chow|chow|chow", "'fibr'.*letter away from 'fibre'"),
    ],
)
def test_a_cell_in_doubt_is_named(cells, named):
    with pytest.raises(ValueError, match=named):
        typed(cells)
    assert typed(cells, as_factor=True).levels


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        ("treated|Treated|treated|ill.|ill| ill", "treated|treated|treated|ill|ill|ill"),
        ("wild type|wild-type|wild type|m|M|M", "wild type|wild type|wild type|M|M|M"),
        ("ill|ill|<b>ill</b>|**ill**|'ill'", "ill|ill|ill|ill|ill"),
        ("AB|AB|AB|Ab|aB", None),
        ("TRUE|true|TRUE|true|TRUE|true", "TRUE|TRUE|TRUE|TRUE|TRUE|TRUE"),
        ("Aa|Aa|Aa|AA|AA|aa", None),
        ("CD4+|CD4+|CD4-|CD4|siteA|siteA|siteA|siteB", None),
        ("ab|ab|ab|AB|AB|AB", None),
        ("None|low|high|unknown", None),
        ("None|5|10|None|5|10", None),
        ("1.1|1.10|1.1|1.10", None),
        ("Na|K|Ca", None),
        ("wt|null|het", None),
        ("a|na|N/A|not applicable|Restricted Access|missing: not provided|b", "a||||||b"),
    ],
)
def test_levels(cells, labels):
    column = typed(cells)
    assert [label or "" for label in column.labels()] == (labels or cells).split("|")
    assert column.levels == typed("|".join(cells.split("|")[::-1])).levels


def test_spellings_are_reported_whether_merged_or_not():
    assert "'Chow' was read as 'chow'" in typed("chow|chow|Chow|fibre").notes[0]
    assert "look alike" in typed("ab|ab|ab|AB|AB|AB").notes[0]


def test_types_in_memory():
    def read(values, dtype=None, **how):
        return read_column(pd.Series(values, dtype=dtype), **how)

    assert read([0.1, 2, 0.1], "float32", as_factor=True).levels == ("0.1", "2")
    assert read([10, 2, None], "Int64", as_factor=True).levels == ("2", "10")
    assert read(["1", "2", "3"]).levels == ("1", "2", "3")
    assert read([True, None, False]).levels == ("False", "True")
    assert read(pd.Categorical(["a", "b", "NA"], ["c", "b", "NA", "a"])).levels == ("b", "a")
    assert read([Decimal("1.5"), 2]).values.tolist() == [1.5, 2]
    assert read([datetime.timedelta(hours=36)]).values.tolist() == [1.5]
    with pytest.raises(ValueError, match="lists"):
        read([[1], [2]])


def test_a_typed_frame_reads_as_its_source_does():
    raw = pd.DataFrame(
        {
            "bmi": ["26,6", "na", "31"],
            "day": ["4 Mar 2021", "2021-03-05 12:00", ""],
            "diet": ["b", "a", "not collected"],
            "week": [4, "Mock", 12],
        }
    )
    frame = typed_frame(raw)
    assert [dtype.kind for dtype in frame.dtypes] == list("fMOO")
    assert frame.week.tolist() == [4, "Mock", 12]
    for name in ("bmi", "day", "diet"):
        np.testing.assert_array_equal(
            read_column(frame[name]).values, read_column(raw[name]).values
        )


def test_ids_and_subjects():
    rows = np.arange(24)
    table = pd.DataFrame(
        {
            "tube": [f"t{row}" for row in rows],
            "read_id": rows + 100,
            "age": rows + 20,
            "code": [f"K{row // 3}" for row in rows],
            "HOST_SUBJECT_ID": rows // 3,
            "patient_age": rows // 3 + 30,
            "timepoint": [f"t{row % 8}" for row in rows],
            "organ": list("abcdefgh") * 3,
        }
    )
    assert id_columns(table) == ["tube", "read_id"]
    assert subject_columns(table) == ["HOST_SUBJECT_ID", "code"]
