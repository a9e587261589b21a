import csv
import gzip
import io
import json
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distmle.io.formats.text_table import looks_like_text_table, open_text_table
from distmle.io.source import ReadOptions
from tests.io.collected import collect, written

ROWS = [{"good": 2, "film": 1}, {"bad": 1}]
TEXTS = st.lists(st.text('ab é",;\t\n', max_size=15), max_size=8).map(lambda texts: ["a", *texts])


def read(tmp_path, contents, **options):
    return collect(open_text_table, written(tmp_path / "x", contents), **options)


@given(
    TEXTS,
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
    st.integers(3, 80),
)
def test_what_csv_writes_is_read_in_any_blocks(tmp_path, texts, mark, quoting, encoding, end, size):
    rows = [(f"0{i}", text, f"c{i % 2}") for i, text in enumerate(texts)]
    file = io.StringIO()
    csv.writer(file, delimiter=mark, quoting=quoting, lineterminator="\n").writerows(
        [("id", "text", "label"), *rows]
    )
    contents = file.getvalue().replace("\n", end).encode(encoding)
    found = read(tmp_path, contents, block_size=size, tokenizer="whitespace")
    assert found.rows == [Counter(text.split()) for text in texts]
    assert list(zip(found.ids, texts, found.labels, strict=True)) == rows


@settings(max_examples=150)
@given(st.text('a ",\n', max_size=30), st.integers(1, 12))
def test_chunking_changes_nothing_even_with_stray_quotes(tmp_path, tail, size):
    def outcome(block_size):
        try:
            return read(tmp_path, f"text\na\n{tail}", text_column="text", block_size=block_size)
        except ValueError as error:
            return "line" in str(error)

    assert outcome(size) == outcome(None)


@given(TEXTS, st.booleans(), st.integers(10, 200))
def test_what_json_writes_is_read_in_any_blocks(tmp_path, texts, escaped, size):
    records = [{"more": {"a": [1]}, "label": i % 2, "text": text} for i, text in enumerate(texts)]
    lines = "\n".join(json.dumps(record, ensure_ascii=escaped) for record in records)
    found = read(tmp_path, gzip.compress(lines.encode()), block_size=size, tokenizer="whitespace")
    assert found.rows == [Counter(text.split()) for text in texts]
    assert found.labels == [str(record["label"]) for record in records]


@pytest.mark.parametrize(
    "contents",
    [
        'label,text\np,"Good, good\nfilm"\nq,bad\n',
        'label, text\np, "Good, good film"\nq, bad\n',
        " TEXT ; Label \nGood, good film;p\nbad;q\n",
        "Reviews, 2024\n\nlabel,stars,text,\np,5,good good film,\n,,,\nq,1,bad,,\n",
        "Reviews,\nlabel,text\np,good good film\nq,bad\n",
        "sep=;\nlabel;text\np;good good film\nq;bad\n",
        '"label","text"\n"1","p","good good film"\n"2","q","bad"\n',
        ",sentiment,review\n0,p,good good film\n1,q,bad\n",
        'sentence\tlabel\n"good" good film\tp\n"bad\tq\n',
        '{"text": ["good", "good film"], "label": ["p"]}\n\n{"label": "q", "text": "bad\\ud83d"}',
    ],
)
def test_tables_as_people_save_them(tmp_path, contents):
    assert looks_like_text_table(contents, ReadOptions())
    found = read(tmp_path, contents, need_labels=True)
    assert (found.rows, found.labels) == (ROWS, ["p", "q"])


@pytest.mark.parametrize("header", ["v1,v2\n", ""])
def test_unknown_columns_are_found_by_their_contents_and_named(tmp_path, header):
    contents = header + "ham,see you at noon\nspam,win a big prize\n" * 3
    assert looks_like_text_table(contents, ReadOptions())
    found = read(tmp_path, contents)
    assert found.labels == ["ham", "spam"] * 3
    assert "2'" in found.notes[0]


def test_a_label_may_follow_its_text_without_a_header(tmp_path):
    contents = "See you at noon.\t0\nWin a big prize!\t1\n" * 3
    assert looks_like_text_table(contents, ReadOptions())
    assert read(tmp_path, contents).labels == ["0", "1"] * 3


def test_columns_can_be_named(tmp_path):
    contents = "key,text,Body Text,label,kind\nNA,x,good good film,x,p\n1.10,x,bad,x,q\n"
    found = read(tmp_path, contents, text_column="body text", label_column="kind", id_column="key")
    assert (found.rows, found.labels, found.ids) == (ROWS, ["p", "q"], ["NA", "1.10"])
    found = read(tmp_path, contents, labels="file.csv", label_column="its own", need_labels=True)
    assert found.labels is None


def test_json_numbers_stay_as_written(tmp_path):
    found = read(tmp_path, '{"id": 1.10, "text": "a", "label": true}\n')
    assert (found.ids, found.labels) == (["1.10"], ["true"])


@pytest.mark.parametrize("features", [None, ("a", "b", "c")])
def test_rows_without_a_label_and_repeated_ids_are_reported(tmp_path, features):
    contents = "id,label,text\n1,p,a\n2,,b\n1,q,c\n"
    found = read(tmp_path, contents, need_labels=True, features=features, block_size=6)
    assert (found.rows, found.labels) == ([{"a": 1}, {"c": 1}], ["p", "q"])
    assert "rows without a label, left out: 1" in found.notes
    assert "the first is '1'" in found.notes[-1]


def test_predicting_keeps_every_row(tmp_path):
    found = read(tmp_path, "label,text\np,a\n,b\nq,\n", features=("a", "b"))
    assert found.rows == [{"a": 1}, {"b": 1}, {}]


def test_each_file_has_its_own_header(tmp_path):
    first = written(tmp_path / "a", "label,text\np,good good film\n")
    second = written(tmp_path / "b", '{"text": "bad", "label": "q"}')
    found = collect(open_text_table, first, second)
    assert (found.rows, found.labels) == (ROWS, ["p", "q"])


@pytest.mark.parametrize("size", [None, 5])
@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        ('label,text\np,"a\nb"\nq,a,b\np,c\n', {}, "line 4: 3 fields"),
        ("label,text\np,a\nq\n", {}, "line 3: 1 field"),
        ('label,text\np,a\nq,"b\np,c\n', {}, "line 3: badly quoted"),
        ("id,text\n1,a\n,b\n", {}, "line 3: the id is empty"),
        ("label,text\n", {}, "has no rows"),
        ("label,text\np,a\n", {"text_column": "body"}, "no column 'body'; it has 'label', 'text'"),
        ("label,text\np,a\n", {"label_column": "text"}, "both the text and the label"),
        ("text,text\na,b\n", {}, "text_column="),
        ("text,a,b\nx,1,2\n", {"need_labels": True}, "label_column=.*'a', 'b'"),
        ("text\na\n", {"need_labels": True}, "no column of labels"),
        ('{"text": "a"}\n{"text": "b"\n', {}, "line 2: not valid JSON"),
        ('[{"text": "a"}]', {}, "one JSON array"),
        ('{"text": "a"}\n["b"]\n', {}, "line 2: expected one JSON object"),
        ('{"text": "a"}\n{"txet": "b"}\n', {}, "line 2: the record has no 'text'"),
        ('{"text": "a"}\n{"text": {}}\n', {}, "line 2: 'text' is neither"),
        ('{"text": "a", "label": [1, 2]}\n', {}, "line 1: 'label' holds several"),
    ],
)
def test_faults_are_named(tmp_path, contents, options, message, size):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, contents, block_size=size, **options)


@pytest.mark.parametrize(
    "head",
    [
        "review\tthis was a fine film\nnews\tshares fell again today\n",
        "spam\tmessage\nham\thello there\nspam\twin now\n",
        "p\tone two three\nq\tfour five six\nr\tone two six\ns\tsix five one\n",
        "Hello, how are you today\nWell, not so very bad\nYes, that is right\nNo, it is not\n",
        "doc,body,text,word\nd1,1,0,2\nd2,0,3,1\n",
        "otu\ts1\ts2\ttaxonomy\n" + "".join(f"o{i}\t1\t2\tsome long name\n" for i in range(5)),
        '{"id": null, "format": "Biological Observation Matrix 1.0.0", "rows": []}',
        '{\n "id": null,\n',
        "",
    ],
)
def test_other_formats_are_not_taken_for_tables_of_text(head):
    assert not looks_like_text_table(head, ReadOptions())


@given(st.lists(st.sampled_from([*'",;\t\n #{1', "text", "a b c", "label"]), max_size=25))
def test_any_input_is_read_or_refused_with_a_message(tmp_path, parts):
    looks_like_text_table("".join(parts), ReadOptions())
    try:
        message = str(tmp_path) if read(tmp_path, "".join(parts)).rows else ""
    except ValueError as error:
        message = str(error)
    assert str(tmp_path) in message
