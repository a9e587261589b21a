"""One table, read from CSV, Excel and Parquet, whole and in pieces."""

import csv

import dask
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distmle
from tests.io.collected import says

STUDY = pd.DataFrame(
    {
        "tube": ["a", "b", "c", "d"],
        "diet": ["x", "y", "x", "y"],
        "shade": [0.5, 1, -2, 3],
        "cage": [2, 1, 1, 2],
        "oak": [3, 0, 5, 1],
        "ash": [1, 4, 0, 2],
    }
)
COUNTS = STUDY[["oak", "ash"]].to_numpy().tolist()
REVIEWS = pd.DataFrame(
    {"title": ["Good", None], "body": ["a good film", "dull"], "label": ["p", "q"]}
)
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
}


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture(params=["csv", "large csv", "xlsx", "parquet"])
def read(request, tmp_path):
    def read(frame, own=False, **options):
        path = tmp_path / f"t.{request.param.removeprefix('large ')}"
        WRITERS[path.suffix[1:]](frame, path)
        options |= {"metadata": path} if own else {}
        return distmle.read(path, block_size=32 if "large" in request.param else None, **options)

    return read


def test_columns_beside_the_counts_are_metadata(read):
    study = read(STUDY, own=True, where="cage > 0")
    assert (study.X.toarray().tolist(), study.sample_ids.tolist()) == (COUNTS, [*"abcd"])
    assert says(study, "counted 'oak' to 'ash'")
    assert study.metadata.to_dict("list") == STUDY[["diet", "shade", "cage"]].to_dict("list")


def test_a_first_column_that_is_summed_by_is_no_id(read):
    study = read(STUDY[["diet", "oak", "ash"]], sum_by="diet")
    assert study.X.toarray().tolist() == [[8, 1], [1, 6]]


def test_a_gap_among_the_counts_is_not_taken_for_metadata(read):
    with pytest.raises(ValueError, match="column 'elm': the cell is empty"):
        read(STUDY.assign(elm=[1, None, 2, 2], fir=1), own=True)


def test_the_metadata_orients_the_table_and_finds_numeric_ids(read):
    sheet = pd.DataFrame({"id": [31, 7, 12, 5], "diet": STUDY.diet})
    wide = pd.DataFrame({"mouse": sheet.id, "oak": STUDY.oak, "ash": STUDY.ash})
    assert read(wide, metadata=sheet).X.toarray().tolist() == COUNTS
    turned = STUDY.set_index("tube")[["oak", "ash"]].T.reset_index(names="tree")
    assert read(turned, metadata=STUDY[["tube", "diet"]]).X.toarray().tolist() == COUNTS


def test_a_row_of_measurements_among_the_metadata_is_not_counted(read):
    turned = STUDY.drop(columns="shade").rename(columns={"cage": "run"}).set_index("tube").T
    study = read(turned.astype(str).reset_index(names="id"), where="diet in ('x', 'y')")
    assert (study.X.toarray().tolist(), study.metadata.run.tolist()) == (COUNTS, [2, 1, 1, 2])


def test_numbered_samples_in_columns_are_known_by_the_metadata(write):
    path = write("t.tsv", [["id", *range(1, 9)], *([i, *[i] * 8] for i in (1, 2, 3))])
    sheet = write("m.tsv", [["id", "diet"], *([i, "pq"[i % 2]] for i in range(1, 9))])
    assert distmle.read(path, metadata=sheet).X.toarray().tolist() == [[1, 2, 3]] * 8


def test_a_taxonomy_orients_a_table(write):
    path = write("t.csv", ",a,b,c\noak,1,2,3\nash,4,5,6\n")
    study = distmle.read(path, taxonomy=write("m.csv", "id,Genus\noak,Quercus\nash,Fraxinus\n"))
    assert study.X.toarray().tolist() == [[1, 4], [2, 5], [3, 6]]


def test_a_taxonomy_gives_any_format_its_ranks(write):
    rows = [
        ["label", "Group", "numOtus", "Otu1", "Otu2"],
        [0.03, "a", 2, 1, 2],
        [0.03, "b", 2, 3, 4],
    ]
    taxa = [
        ["OTU", "Size", "Taxonomy"],
        *([f"Otu{i}", 5, "Bacteria(100);Bacillota(99);"] for i in (1, 2)),
    ]
    study = distmle.read(
        write("x.shared", rows), taxonomy=write("x.cons.taxonomy", taxa), rank="phylum"
    )
    assert study.X.toarray().tolist() == [[3], [7]]


def test_rows_above_the_counts_are_metadata(read):
    turned = STUDY.drop(columns="shade").set_index("tube").T.astype(str)
    study = read(turned.reset_index(names="id"), where="cage > 0")
    assert study.X.toarray().tolist() == COUNTS
    assert study.metadata.to_dict("list") == STUDY[["diet", "cage"]].to_dict("list")


@pytest.mark.parametrize(
    ("title", "options"),
    [("Sheet2", {"metadata_sheet": "Sheet2"}), ("Sheet2", None)],
)
def test_counts_and_metadata_on_sheets_of_one_workbook(tmp_path, title, options):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        STUDY[["tube", "diet", "cage"]].to_excel(book, sheet_name=title, index=False)
        STUDY[["tube", "oak", "ash"]].to_excel(book, sheet_name="Trees", index=False)
    options = {"metadata_sheet": title, "layer": "Trees"} if options is None else options
    study = distmle.read(path, metadata=path, **options)
    assert study.X.toarray().tolist() == COUNTS
    assert study.metadata.cage.tolist() == STUDY.cage.tolist()


def test_a_sheet_titled_as_metadata_is_not_the_counts(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        STUDY[["tube", "diet", "cage"]].to_excel(book, sheet_name="Sample data", index=False)
        STUDY[["tube", "oak", "ash"]].to_excel(book, sheet_name="Trees", index=False)
    assert distmle.read(path).X.toarray().tolist() == COUNTS
    assert distmle.read(path, labels=path, label_column="diet").y.tolist() == [*"xyxy"]


@pytest.mark.parametrize("kind", WRITERS)
def test_several_columns_of_text(tmp_path, kind):
    WRITERS[kind](REVIEWS, path := tmp_path / f"t.{kind}")
    data = distmle.read(path, text_column=["title", "Body"])
    assert data.feature_names.tolist() == ["a", "dull", "film", "good"]
    assert (data.X.toarray().tolist(), data.y.tolist()) == ([[1, 0, 1, 2], [0, 1, 0, 0]], [*"pq"])
    assert (data.text_columns, distmle.read(path).text_columns) == (("title", "body"), ("body",))


@pytest.mark.parametrize("line", ["{}\t{}\n", "__label__{} {}\n"])
def test_text_without_spaces_is_not_one_token(write, line):
    texts = [
        "这部电影非常好看",
        "这部电影一点也不好看",
        "อาหารร้านนี้อร่อยมาก",
        "この映画はとても良かった",
    ]
    path = write("t.txt", "".join(line.format("pq"[i % 2], it) for i, it in enumerate(texts)))
    data = distmle.read(path)
    assert says(data, "tokenizer='unicode' was used")
    assert data.to_frame()["电影"].tolist() == [1, 1, 0, 0]
    assert distmle.read(path, tokenizer="whitespace").X.shape == (4, 4)
    spaced = write("u.txt", line.format("p", "这部 电影 非常 好看") + line.format("q", "难看"))
    assert distmle.read(spaced).tokenizer == "whitespace"


def test_tokens_that_no_tokenizer_splits_are_pointed_out(write):
    with pytest.warns(UserWarning, match="nearly every token"):
        distmle.read(write("t.txt", "".join(f"{'pq'[i % 2]}\tacgt{'a' * i}\n" for i in range(30))))


CELLS = st.sampled_from(
    [
        *("", "0", "1", "2", "007", "1.5", "1,234", "-1", "1e999", "NA", "٣", "²", "#", "# x", '"'),
        *("id", "sample", "label", "text", "gene", "Total", "taxonomy", "start", "end", "chr", "n"),
        *("a", "b", "OTU1", "k__B;p__F", "__no_feature", "one two three", "{x}", "a\nb", "age"),
    ]
)
OPTIONS = st.sampled_from(
    [
        *({}, {}, {"block_size": 8}, {"long": ("a", "b")}, {"long": ("sample", "a", "n")}),
        *(
            {"label_column": "a"},
            {"id_column": "a"},
            {"text_column": "1"},
            {"features": ["a", "b"]},
        ),
        *({"samples_in": "columns"}, {"empty_as_zero": True, "round": True}, {"where": "a > 0"}),
    ]
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=300, derandomize=True)
@given(st.data(), st.integers(1, 4), st.sampled_from([*",\t ", "xlsx", "parquet"]), OPTIONS)
def test_any_table_is_read_or_refused_by_name(tmp_path, data, width, kind, options):
    shortest = width - (kind != "parquet" and data.draw(st.booleans()))
    rows = data.draw(st.lists(st.lists(CELLS, min_size=shortest, max_size=width), max_size=6))
    path = tmp_path / f"table.{kind if len(kind) > 1 else 'txt'}"
    if kind == "parquet":
        header = dict.fromkeys(rows[0] if rows else ())
        pd.DataFrame(
            {name: [row[j] for row in rows[1:]] for j, name in enumerate(header)}
        ).to_parquet(path)
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        with path.open("w", newline="") as file:
            csv.writer(file, delimiter=kind).writerows(rows)
    try:
        study, message = distmle.read(path, **options), ""
    except ValueError as error:
        message = str(error)
    if message:
        assert any(word in message for word in ("table.", "label", "where", "column", "feature"))
    else:
        assert (study.X.data > 0).all()
        assert study.metadata is None or len(study.metadata) == study.X.shape[0]
