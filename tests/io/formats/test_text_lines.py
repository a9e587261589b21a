import gzip
import pickle
import subprocess
import sys
import zipfile
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmle.io.formats.text_lines import open_text
from distmle.io.source import ReadOptions
from distmle.io.tables.contents import looks_like_text
from tests.io.collected import collect, written

WORDS = st.text("abZé中😀\u200b", min_size=1, max_size=3)
LABELS = st.sampled_from(["007", "NA", "sci fi", "é"])
CORPUS = st.lists(st.tuples(LABELS, st.lists(WORDS, max_size=6)), max_size=8)


@given(
    CORPUS,
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n \n"]),
    st.sampled_from([bytes, gzip.compress]),
    st.integers(5, 200),
)
def test_any_saving_and_chunking_gives_the_counts(tmp_path, corpus, encoding, end, pack, size):
    corpus = [("x", ["a"]), *corpus]
    text = end.join(f"{label}\t{' '.join(words)}" for label, words in corpus)
    path = written(tmp_path / "x", pack(text.encode(encoding)))
    found = collect(open_text, path, block_size=size)
    assert found.rows == [Counter(words) for _, words in corpus]
    assert found.labels == [label for label, _ in corpus]
    assert list(found.features) == sorted({word for _, words in corpus for word in words})


@given(CORPUS, st.integers(1, 3), st.integers(1, 5), st.integers(10, 200))
def test_the_vocabulary_is_bounded_with_ties_broken_by_name(tmp_path, corpus, least, most, size):
    corpus = [("x", ["a"] * 3), *corpus]
    path = written(tmp_path / "x", "".join(f"{y}\t{' '.join(words)}\n" for y, words in corpus))
    totals = Counter(word for _, words in corpus for word in words)
    kept = sorted((w for w in totals if totals[w] >= least), key=lambda w: (-totals[w], w))[:most]
    found = collect(open_text, path, min_count=least, max_features=most, block_size=size)
    assert list(found.features) == sorted(kept)
    assert found.dropped == totals.total() - sum(totals[word] for word in kept)


def test_a_models_features_are_the_columns(tmp_path):
    features = ("z", "two words", "", "line\nend", "a", "z", "unseen")
    path = written(tmp_path / "x", "p\ta a two z\nq\twords\n")
    found = collect(open_text, path, features=features, need_labels=True)
    assert (found.features, found.rows, found.dropped) == (features, [{"a": 2, "z": 1}, {}], 2)
    assert found.labels == ["p", "q"]


def test_unlabelled_lines_are_all_documents(tmp_path):
    path = written(tmp_path / "x", "a b\n\nb\ta\n\ta\nb b\n")
    found = collect(open_text, path, features=("a", "b"))
    assert found.rows == [{"a": 1, "b": 1}, {}, {"a": 1, "b": 1}, {"a": 1}, {"b": 2}]
    assert found.labels is None


def test_labels_are_not_words_when_predicting(tmp_path):
    found = collect(open_text, written(tmp_path / "x", "a\tb\na\tb b\n\tb\n"), features=("a", "b"))
    assert found.rows == [{"b": 1}, {"b": 2}, {"b": 1}]


def test_with_a_label_file_distinct_first_fields_are_ids(tmp_path):
    options = {"labels": "labels.csv", "need_labels": True}
    found = collect(open_text, written(tmp_path / "x", "007\ta\n1.10\tb\n"), **options)
    assert (found.ids, found.labels, found.features) == (["007", "1.10"], None, ("a", "b"))
    assert collect(open_text, written(tmp_path / "x", "p\ta\np\tb\n"), **options).ids is None


def test_quotes_around_every_field_are_not_text(tmp_path):
    found = collect(open_text, written(tmp_path / "x", '"p"\t"a b"\n"q"\t""\n1\t"b"\n'))
    assert (found.labels, found.rows) == (["p", "q", "1"], [{"a": 1, "b": 1}, {}, {"b": 1}])
    assert collect(open_text, written(tmp_path / "x", 'p\t"a"\nq\tb\n')).features == ('"a"', "b")


def test_labels_that_look_alike_are_merged_or_reported(tmp_path):
    path = written(tmp_path / "x", "caf\xe9\ta\n\ufeffcafe\u0301 \ta\nCaf\xe9\ta\n")
    found = collect(open_text, path, block_size=5)
    assert found.labels == ["café", "café", "Café"]
    assert found.notes[0].endswith("separate classes: 'Café', 'café'")


def test_a_first_line_like_a_heading_is_pointed_out(tmp_path):
    body = "p\ta\nq\tb\n" * 3
    assert collect(open_text, written(tmp_path / "x", body)).notes == ()
    (note,) = collect(open_text, written(tmp_path / "x", "kind\twords\n" + body)).notes
    assert "'kind\\twords' was read as a document" in note


def test_an_empty_document_is_kept_with_or_without_its_tab(tmp_path):
    found = collect(open_text, written(tmp_path / "x", "p\ta\nq\t\np\n"))
    assert (found.labels, found.rows) == (["p", "q", "p"], [{"a": 1}, {}, {}])
    assert found.notes == ("documents without a word: 2",)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (b"no tab here", "no tab in 'no tab here'"),
        (b"stray", "no tab"),
        (b"\ta b", "label before the tab is empty"),
        (b"p\ta\0", "binary data"),
        (b"p\ta\xff", "not valid utf-8"),
    ],
)
def test_a_bad_line_deep_in_a_file_is_reported_by_number(tmp_path, pack, bad, message):
    lines = [b"p\t" + b"word " * 20] * 30_000
    lines[28_122] = bad
    path = written(tmp_path / "big.txt", pack(b"\r\n".join(lines)))
    with pytest.raises(ValueError, match=rf"big\.txt, line 28123: .*{message}"):
        collect(open_text, path, encoding="utf-8")


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        ("\n \n", {}, "is empty"),
        ("p\t\nq\t\n", {}, "has no features"),
        ("p\ta\n", {"min_count": 2}, "occur 2 times or more"),
        ("p\ta\n", {"tokenizer": "later"}, "unknown tokenizer 'later'"),
        ("a b\nc d\n", {"need_labels": True}, "has no labels"),
    ],
)
def test_unusable_input_is_explained(tmp_path, contents, options, message):
    with pytest.raises(ValueError, match=message):
        collect(open_text, written(tmp_path / "x", contents), **options)


def test_many_small_files_share_a_block_and_keep_their_own_encodings(tmp_path):
    for i, encoding in enumerate(["latin-1", "utf-16", "utf-8"] * 4):
        written(tmp_path / f"{i:02}.txt", f"c{i}\tação w{i}".encode(encoding))
    written(tmp_path / "empty.txt", "")
    found = collect(open_text, tmp_path / "*.txt")
    assert found.rows == [{"ação": 1, f"w{i}": 1} for i in range(12)]
    assert "likewise 3 more" in found.notes[0]
    assert len(open_text([str(tmp_path / "*.txt")], ReadOptions()).batches.parts) == 1


def test_a_file_adds_few_bytes_to_the_graph(tmp_path):
    for i in range(400):
        written(tmp_path / f"part-{i}.txt", "p\ta\nq\tb\n")
    parts = open_text([str(tmp_path / "*.txt")], ReadOptions()).batches.parts
    assert len(pickle.dumps(parts)) < 400 * 40


def test_labelled_and_unlabelled_files_do_not_mix(tmp_path):
    paths = written(tmp_path / "x", "p\ta\n"), written(tmp_path / "y", "a b\n")
    with pytest.raises(ValueError, match=r"x has labels, but .*y has no labels"):
        collect(open_text, *paths)


def test_files_inside_an_archive_are_read_through_fsspec(tmp_path):
    with zipfile.ZipFile(tmp_path / "x.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.txt", "p\ta b\n" * 20)
        archive.writestr("b.txt", "q\tb\n")
    found = collect(open_text, f"zip://*.txt::{tmp_path / 'x.zip'}", block_size=50)
    assert found.labels == ["p"] * 20 + ["q"]


def test_raw_text_gets_a_hint_and_can_be_tokenised(tmp_path):
    path = written(tmp_path / "x", "ham\tSee you at noon, then. Bye!\n")
    assert "tokenizer='unicode'" in collect(open_text, path).notes[0]
    found = collect(open_text, path, tokenizer="unicode")
    assert (found.features, found.notes) == (("at", "bye", "noon", "see", "then", "you"), ())


def test_the_graph_holds_no_data_and_ten_megabytes_make_several_blocks(tmp_path):
    path = written(tmp_path / "x", ("p\t" + "word " * 200 + "\n") * 10_000)
    parts = open_text([str(path)], ReadOptions()).batches.parts
    assert len(parts) >= 4
    assert len(pickle.dumps(parts)) < 20_000


def test_workers_read_what_one_process_reads(tmp_path, client):
    numbers = np.random.default_rng(0).zipf(1.5, (4000, 200))
    text = "".join(f"c{row[0] % 3}\t{' '.join(map(str, row))}\n" for row in numbers.tolist())
    path = written(tmp_path / "x.gz", gzip.compress(text.encode(), 1))
    found = collect(open_text, path, scheduler=client, block_size=200_000)
    assert found.rows == [Counter(map(str, row)) for row in numbers.tolist()]


def test_reading_imports_nothing_heavy(tmp_path):
    script = (
        "import sys, dask; from distmle.io import source, formats;"
        "found = formats.text_lines.open_text(sys.argv[1:], source.ReadOptions());"
        "dask.compute(*found.batches.parts);"
        "print([name for name in ('sklearn', 'pandas', 'dask.array') if name in sys.modules])"
    )
    command = [sys.executable, "-c", script, written(tmp_path / "x", "p\ta\n")]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        ("p\ta b\nq\t\nq\tc\n", True),
        ("1\t12 7 7\n0\t3 4\n", True),
        ("Just a sentence, with a comma.\nAnd another\n", True),
        ("id\ta\tb\ns1\t1\t2\ns2\t0\t3\n", False),
        ("id,a\ns1,1\ns2,0\n", False),
        ("1 2 3\n4 5 6\n", False),
        ("", False),
    ],
)
def test_sniffing(head, expected):
    assert looks_like_text(head) == expected


@pytest.mark.parametrize(
    ("name", "rows", "classes"),
    [
        ("paper/train/r8-train-stemmed.txt", 5485, 8),
        ("paper/test/20ng-test-stemmed.txt", 7528, 20),
        ("paper/train/webkb-train-stemmed.txt", 2803, 4),
        ("text/r52/test.txt", 2568, 52),
        ("text/trec/train.txt", 5452, 6),
        ("text/mr/train.txt", 7108, 2),
    ],
)
def test_real_corpora(data_dir, name, rows, classes):
    found = collect(open_text, data_dir / name)
    assert (len(found.rows), len(set(found.labels))) == (rows, classes)
    lines = (data_dir / name).read_text("utf-8").split("\n")[:-1]
    assert found.rows == [Counter(line.partition("\t")[2].split()) for line in lines]
