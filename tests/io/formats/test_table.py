import bz2
import csv
import gzip
import io
import lzma

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distmle

CLEAN = "sample,oak,ash,érable\n007,528,0,1234\n1.10,3,45,7\nNA,0,2500,9\n"
COUNTS = [[528, 0, 1234], [3, 45, 7], [0, 2500, 9]]
SEMICOLONS = CLEAN.replace(",", ";")


@pytest.fixture
def read(tmp_path):
    def read(contents, name="counts.csv", **options):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return distmle.read(path, **options)

    return read


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "semicolons": SEMICOLONS,
    "spaces": CLEAN.replace(",", "  "),
    "padded": CLEAN.replace(",", " , "),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "quoted": '"' + CLEAN[:-1].replace(",", '","').replace("\n", '"\n"') + '"',
    "floats": CLEAN.replace("528", "528.0").replace(",0,", ",0.0,"),
    "decimal comma": SEMICOLONS.replace("528", "5,28e2"),
    "thousands commas": CLEAN.replace("1234", '"1,234"').replace("2500", '"2,500"'),
    "thousands in tsv": CLEAN.replace(",", "\t").replace("1234", "1,234").replace("2500", "2,500"),
    "thousands points": SEMICOLONS.replace("1234", "1.234,0").replace("2500", "2.500"),
    "thousands spaces": SEMICOLONS.replace("1234", "1\u00a0234"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,,\n \n"),
    "title": "Trees, 2020\n\n" + CLEAN,
    "padded title": "Trees,,,\nCounted on,Monday,,\n" + CLEAN,
    "title as wide as the table": "Trees, by plot, wet season, 2020\n" + CLEAN,
    "comments": "# made by a script\n" + CLEAN + "# end\n",
    "margin": "Trees\n,," + CLEAN[:-1].replace("\n", "\n,,"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in the body": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "header case": CLEAN.replace("sample", " SAMPLE ID "),
    "short header": CLEAN.removeprefix("sample,"),
    "short header, trailing": CLEAN.removeprefix("sample,").replace("\n", ",\n"),
    "totals": CLEAN + "Total,531,2545,1250\n",
    "id last": "oak,ash,érable,sample_id\n528,0,1234,007\n3,45,7,1.10\n0,2500,9,NA\n",
    "row numbers": ",id,oak,ash,érable\n0,007,528,0,1234\n1,1.10,3,45,7\n2,NA,0,2500,9\n",
    "transposed": "Taxa,007,1.10,NA\noak,528,3,0\nash,0,45,2500\nérable,1234,7,9\n",
    "qiime": "# QIIME\n#OTU ID\t007\t1.10\tNA\ttaxonomy\noak\t528\t3\t0\tk__A; p__B\n"
    "ash\t0\t45\t2500\t\nérable\t1234\t7\t9\tk__A\n",
}


@pytest.mark.parametrize("contents", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("name", ["counts.csv", "counts.txt"])
def test_a_file_as_people_save_it(read, contents, name):
    data = read(contents, name)
    assert data.X.toarray().tolist() == COUNTS
    assert data.sample_ids.tolist() == ["007", "1.10", "NA"]
    assert data.feature_names.tolist() == ["oak", "ash", "érable"]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (CLEAN.replace("45", ""), r"line 3 \('1.10'\), column 'ash': the cell is empty"),
        (CLEAN.replace(",9", ","), "column 'érable': the cell is empty"),
        (CLEAN.replace("45", "NA"), "'NA' is not a count"),
        (CLEAN.replace("45", "4S"), "column 'ash': '4S' is not a count"),
        (CLEAN.replace("45", "4.5"), "column 'ash': 4.5 is fractional.*round=True"),
        (CLEAN.replace("45", "-45"), "negative"),
        (CLEAN.replace("45", "1e999"), "too large"),
        (CLEAN.replace("1234", "1.234"), "1.234 is fractional"),
        (SEMICOLONS.replace("1234", "1.234"), "'1.234' is ambiguous"),
        (CLEAN.replace("1234", "1.000"), "'1.000' is ambiguous"),
        (SEMICOLONS.replace("45", "45,0").replace("528", "528.0"), "different decimal marks"),
        (CLEAN.replace(",45", ""), "line 3 .*ragged row of 3 fields"),
        (CLEAN.replace("528", "528,1"), "line 2 .*ragged row of 5 fields"),
        (CLEAN.replace(",ash,érable", ""), "ragged"),
        (CLEAN.replace(",érable", ""), "ragged"),
        (CLEAN.replace("NA", "007"), r"duplicate sample id '007' \(line 2 and line 4\)"),
        (CLEAN.replace("ash", "oak"), "duplicate feature name 'oak'"),
        (CLEAN.replace("NA", ""), "line 4: the sample id is empty"),
        (CLEAN.replace("1.10", '"1.10'), "line 3: a quote is not closed"),
        ("id,a,b\nx,1,\ny,2,\n", "column 'b': the cell is empty"),
        ("id,a,b\nx,1,5%\ny,2,7%\n", "'5%' is not a count"),
        ("a,b\nNA,1\n4,5\n0,8\n", "line 2, column 'a': 'NA' is not a count"),
        ("id,a\nx,1,2\ny,4,5\n", "ragged"),
        ("sample,a,b\n", "no rows of data"),
        ("n/a,0,12\n4,5,6\n0,8,9\n", "line 1, column 1: 'n/a' is not a count"),
        (",3,12\n4,5,6\n0,8,9\n", "may be a header or data"),
        ("Beet,1990,7\nnorth,4,5\nsouth,0,8\n", "may be a header or data"),
        ("code,a\n" + "".join(f"{i * i + 3},1\n" for i in range(9)), "may hold ids or counts"),
    ],
)
def test_nothing_is_silently_absorbed(read, contents, message):
    with pytest.raises(ValueError, match=message):
        read(contents)


def test_the_names_of_the_features_may_come_last(read):
    data = read("s1,s2,taxon\n5,3,oak\n0,4,ash\n")
    assert (data.X.toarray().tolist(), data.sample_ids.tolist()) == ([[5, 0], [3, 4]], ["s1", "s2"])


def test_round(read):
    assert read("id,a,b\nx,1.4,0.2\ny,2.6,7\n", round=True).X.toarray().tolist() == [[1, 0], [3, 7]]


@pytest.mark.parametrize(
    ("heading", "ids"),
    [
        ("id", [9, 4, 7]),
        ("", [9, 4, 7]),
        ("Unnamed: 0", [0, 1, 2]),
        ("MouseID", [9, 4, 7]),
        ("trap", ["01", "04", "17"]),
        ("trap", [11, 12, 13, 14, 15]),
    ],
)
def test_a_numeric_id_column_is_not_counted(read, heading, ids):
    data = read(f"{heading},a,b\n" + "".join(f"{name},1,2\n" for name in ids))
    assert data.X.toarray().tolist() == [[1, 2]] * len(ids)
    assert data.sample_ids.tolist() == list(map(str, ids))


def test_id_column_none_counts_every_column(read):
    assert read("id,a\n9,1\n4,2\n", id_column="none").X.toarray().tolist() == [[9, 1], [4, 2]]


def test_words_that_are_also_customary_headings_are_counted(read):
    data = read("doc,able,class,id,sample,total,zoo\nx,1,0,0,2,1,3\ny,0,2,0,2,0,1\nz,4,2,1,0,0,0\n")
    assert data.feature_names.tolist() == ["able", "class", "id", "sample", "total", "zoo"]
    assert data.y is None


@pytest.mark.parametrize("contents", ["1,2,3\n4,5,6\n", "1 2 3\n4 5 6\n", "Trees\n1,2,3\n4,5,6\n"])
def test_a_table_without_a_header(read, contents):
    data = read(contents)
    assert data.X.toarray().tolist() == [[1, 2, 3], [4, 5, 6]]
    assert data.feature_names is None
    assert any("samples in rows" in note for note in data.notes)


@pytest.mark.parametrize("index", [True, False])
def test_the_numbered_header_of_pandas_is_not_a_sample(read, index):
    counts = np.random.default_rng(0).poisson(3, (4, 6))
    assert np.array_equal(read(pd.DataFrame(counts).to_csv(index=index)).X.toarray(), counts)


def test_numeric_labels_are_not_counted(read):
    data = read("a,b,label\n5,1,0\n2,2,1\n")
    assert (data.X.toarray().tolist(), data.y.tolist()) == ([[5, 1], [2, 2]], ["0", "1"])


def test_a_row_of_labels(read):
    data = read("id,s1,s2,s3\ndiet,x,,y\noak,1,2,3\nash,4,5,6\n", label_column="Diet")
    assert (data.X.toarray().tolist(), data.y.tolist()) == ([[1, 4], [3, 6]], ["x", "y"])


def test_featurecounts_positions_are_set_aside(read):
    data = read(
        "# Program:featureCounts\nGeneid\tChr\tStart\tEnd\tStrand\tLength\ta.bam\tb.bam\n"
        "g1\t1\t100\t200\t+\t101\t5\t0\ng2\tX;X\t7;90\t50;99\t-;-\t54\t1\t2\n"
    )
    assert data.X.toarray().tolist() == [[5, 1], [0, 2]]


SHARED = (
    "label\tGroup\tnumOtus\tOtu1\tOtu2\t\nunique\tA\t2\t5\t0\t\nunique\tB\t2\t3\t4\t\n"
    "0.10\tA\t1\t5\t\n0.10\tB\t1\t7\t\n"
)


def test_mothur_levels(read):
    assert read(SHARED, "x.txt").X.toarray().tolist() == [[5, 0], [3, 4]]
    assert read(SHARED, "x.shared", layer="0.10").X.toarray().tolist() == [[5], [7]]
    with pytest.raises(ValueError, match=r"no distance level '0\.1'; it has 'unique', '0\.10'"):
        read(SHARED, layer="0.1")
    with pytest.raises(ValueError, match="line 3: ragged"):
        read(SHARED.replace("3\t4", "3"))
    with pytest.raises(ValueError, match="different samples"):
        read(SHARED.replace("unique\tB", "uniq\tB"))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Counts")
    sheet.append(["Trees"])
    sheet.append([None, "sample", "oak", "ash", "érable"])
    for name, row in zip([7, "1.10", "NA"], COUNTS, strict=True):
        sheet.append([None, name, *row])
    sheet["B3"].number_format = "000"
    book.save(path := tmp_path / "counts.xlsx")
    data = distmle.read(path)
    assert data.X.toarray().tolist() == COUNTS
    assert data.sample_ids.tolist() == ["007", "1.10", "NA"]
    with pytest.raises(ValueError, match="no sheet 'Data'; it has 'Sheet', 'Counts'"):
        distmle.read(path, layer="Data")
    sheet["E4"] = None
    book.save(path)
    with pytest.raises(ValueError, match=r"row 4 \('1.10'\), column 'érable': the cell is empty"):
        distmle.read(path)


NAMES = st.text("abÉ字 ,;'\"=$<#", max_size=6).map(lambda text: f"n{text}z")
SPELLINGS = ["{}", "{}.0", "{:.2f}", "{:.15e}", "{:,}.0"]


@given(
    data=st.data(),
    ids=st.lists(NAMES, min_size=1, max_size=5, unique=True),
    features=st.lists(NAMES, min_size=2, max_size=5, unique=True),
    delimiter=st.sampled_from(",;\t"),
    spelling=st.sampled_from(SPELLINGS),
    european=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.booleans(),
    transposed=st.booleans(),
)
def test_any_written_table_is_read_back(
    read, data, ids, features, delimiter, spelling, european, encoding, title, transposed
):
    cells = st.lists(st.integers(0, 10**7), min_size=len(features), max_size=len(features))
    counts = data.draw(st.lists(cells, min_size=len(ids), max_size=len(ids)))
    marks = str.maketrans(".,", ",.") if european else {}
    rows = [["gene" if transposed else "sample", *features]] + [
        [name, *(spelling.format(count).translate(marks) for count in row)]
        for name, row in zip(ids, counts, strict=True)
    ]
    text = io.StringIO()
    body = zip(*rows, strict=True) if transposed else rows
    csv.writer(text, delimiter=delimiter).writerows([["A title"]] * title + list(body))
    found = read(text.getvalue().encode(encoding))
    assert found.X.toarray().tolist() == counts
    assert (found.sample_ids.tolist(), found.feature_names.tolist()) == (ids, features)


def test_thousands_commas_are_not_taken_for_the_delimiter(read):
    found = read("gene;s1\na;1,000,000.0\nb;2,000,000.0\n")
    assert found.X.toarray().tolist() == [[1_000_000, 2_000_000]]


@given(st.lists(st.sampled_from([*',,,;\t\n\n\n" #0125.-', "id", "label", "a", "Total"])))
def test_any_text_gives_counts_or_a_message(read, pieces):
    try:
        data = read("".join(pieces), format="table")
    except ValueError as error:
        assert "counts.csv" in str(error) or "label" in str(error)  # noqa: PT017
    else:
        assert (data.X.data > 0).all()
        assert data.sample_ids is None or len(set(data.sample_ids)) == data.X.shape[0]
