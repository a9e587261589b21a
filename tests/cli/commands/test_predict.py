import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline

import distmle

TABLE = "sample,label,x,y,z\n007,=cmd,9,1,0\n=a,=cmd,8,0,1\nc,100%d,0,7,2\nd,100%d,1,9,1\n"


def rows_of(text):
    header, *rows = csv.reader(io.StringIO(text))
    assert header == ["id", "label", "probability"]
    return rows


@pytest.fixture
def table_model(cli):
    Path("table.csv").write_text(TABLE)
    result = cli("train", "table.csv", "--label-column", "label", "-o", "model")
    assert "4 samples x 3 features, 39 counts" in result.err


def test_predictions_equal_those_of_a_pipeline(cli, corpus):
    (labels, texts), (_, new_texts) = (zip(*part, strict=True) for part in corpus)
    pipeline = make_pipeline(CountVectorizer(), distmle.CountClassifier()).fit(texts, labels)
    assert cli("train", "train.txt", "-o", "model", "--json").json["n_samples"] == 120

    result = cli("predict", "model", "test.txt", "--block-size", 500)
    ids, predicted, probabilities = zip(*rows_of(result.out), strict=True)
    assert ids == tuple(map(str, range(1, 61)))
    assert list(predicted) == pipeline.predict(new_texts).tolist()
    expected = pipeline.predict_proba(new_texts).max(axis=1)
    np.testing.assert_allclose(np.array(probabilities, dtype=float), expected, rtol=1e-5)
    assert "60 counts" in result.err

    Path("bare.txt").write_text("\n".join(new_texts))
    report = cli("predict", "model", "bare.txt", "-o", "out.csv", "--json").json
    assert (report["n_samples"], report["n_unknown_counts"]) == (60, 60)
    assert Path("out.csv").read_text() == result.out

    records = cli("predict", "model", "test.txt", "--json").json["predictions"]
    assert [(record["id"], record["label"]) for record in records] == list(
        zip(ids, predicted, strict=True)
    )


def test_features_match_by_name_and_text_stays_text(cli, table_model):
    Path("new.csv").write_text("sample,z,new,y,x\n007,0,1,0,9\n=a,1,1,8,0\n")
    rows = rows_of(cli("predict", "model", "new.csv").out)
    assert [row[:2] for row in rows] == [["007", "'=cmd"], ["'=a", "100%d"]]


def test_numbered_rows_keep_labels_with_percent_signs(cli):
    Path("data.txt").write_text('100%d\ta a\n"x",%s\tb b\n')
    cli("train", "data.txt", "-o", "model")
    rows = rows_of(cli("predict", "model", "data.txt").out)
    assert [row[:2] for row in rows] == [["1", "100%d"], ["2", '"x",%s']]


@pytest.mark.parametrize("output", [(), ("-o", "out.csv")])
def test_text_of_another_vocabulary_is_refused(cli, corpus, output):
    cli("train", "train.txt", "-o", "model")
    Path("out.csv").write_text("earlier")
    Path("other.txt").write_text("w1 " + "ganz andere worte\n" * 100)
    assert "match" in cli("predict", "model", "other.txt", "--block-size", 300, *output).refusal
    assert Path("out.csv").read_text() == "earlier"


def test_a_table_of_other_features_is_refused(cli, table_model):
    Path("new.csv").write_text("sample,p,q,r\na,1,2,3\nb,4,5,6\n")
    assert "match" in cli("predict", "model", "new.csv").refusal


def test_a_model_of_a_few_markers_is_not_refused(cli, table_model):
    Path("new.csv").write_text("sample,x,y,z,other\na,9,1,1,5000\n")
    assert rows_of(cli("predict", "model", "new.csv").out)[0][1] == "'=cmd"


def test_the_model_is_never_the_output(cli, table_model):
    assert "overwrite" in cli("predict", "model", "table.csv", "-o", "model").refusal


def test_a_model_without_names_matches_by_position(cli):
    distmle.save(distmle.CountClassifier().fit([[9, 1], [1, 9]], [10, 2]), "model")
    Path("two.csv").write_text("sample,p,q\na,0,5\nb,5,0\n")
    Path("three.csv").write_text("sample,p,q,r\na,0,5,1\n")
    assert [row[1] for row in rows_of(cli("predict", "model", "two.csv").out)] == ["2", "10"]
    assert "2 columns" in cli("predict", "model", "three.csv").refusal


def test_a_summary_is_not_a_classifier(cli, corpus):
    distmle.save(distmle.summarize([[1, 2]]), "summary")
    assert "not a classifier" in cli("predict", "summary", "test.txt").refusal


def test_inspect_names_each_class_s_features(cli, table_model):
    classes = cli("inspect", "model", "--top", 1, "--json").json["classes"]
    assert {c["label"]: c["top_features"][0]["feature"] for c in classes} == {
        "=cmd": "x",
        "100%d": "y",
    }
    assert "=cmd" in cli("inspect", "model").out


def test_more_columns_equal_what_python_gives(cli, corpus):
    cli("train", "train.txt", "--ngrams", 2, "-o", "model")
    clf, texts = distmle.load("model"), [text for _, text in corpus[1]]
    assert "w1 w2" in clf.feature_names_in_
    proba, reasons = clf.predict_proba(texts), clf.explain(texts, 5).groupby("row")
    words = ("predict", "model", "test.txt", "--top", 9, "--probabilities", "--explain")
    table = pd.read_csv(io.StringIO(cli(*words, "--block-size", 2000).out))
    np.testing.assert_allclose(table[["p_art", "p_law", "p_sport"]], proba, rtol=1e-5)
    ranked = clf.classes_[np.argsort(-proba)].tolist()
    assert table[["label", "label_2", "label_3"]].to_numpy().tolist() == ranked
    np.testing.assert_allclose(table["probability_3"], proba.min(axis=1), rtol=1e-5)
    assert table["against"].tolist() == table["label_2"].tolist()
    terms = [[term.rsplit(" ", 1) for term in text.split("; ")] for text in table["explanation"]]
    assert [row[0][0] for row in terms] == reasons["feature"].first().tolist()
    sums = [sum(float(value) for _, value in row) for row in terms]
    np.testing.assert_allclose(sums, table["score"], atol=0.004)

    for record, row in zip(cli(*words, "--json").json["predictions"], proba, strict=True):
        assert list(record["probabilities"].values()) == pytest.approx(row)
        why, (best, second, _) = record["explanation"], record["top"]
        listed = sum(entry["contribution"] for entry in why["features"])
        log_odds = np.log(best["probability"] / second["probability"])
        assert listed + why["other_features"] + why["baseline"] == pytest.approx(log_odds)


def test_swapped_arguments_are_named(cli, table_model):
    assert "distmle predict model table.csv" in cli("predict", "table.csv", "model").refusal
    assert "swapped" in cli("evaluate", "table.csv", "model").refusal


def test_capitals_are_named_as_the_cause(cli, corpus):
    cli("train", "train.txt", "-o", "model")
    Path("loud.txt").write_text("W1 W2 W3\n")
    Path("prose.txt").write_text("W1 w2 w3, w4\n")
    assert "keeps capitals" in cli("predict", "model", "loud.txt").refusal
    assert "keeps capitals" in cli("predict", "model", "prose.txt").err
    Path("names.txt").write_text("Oslo w2 w3 w4\n")
    assert "capitals" not in cli("predict", "model", "names.txt").err


def test_novelty_flags_foreign_text_instead_of_refusing_it(cli, corpus):
    cli("train", "train.txt", "--novelty-share", 0.05, "-o", "model")
    clf, texts = distmle.load("model"), [corpus[0][0][1], "ganz andere worte " * 500]
    Path("new.txt").write_text("\n".join(texts))
    table = pd.read_csv(io.StringIO(cli("predict", "model", "new.txt", "--novelty").out))
    np.testing.assert_allclose(table["novelty"], clf.novelty(texts), rtol=1e-5)
    assert table["novel"].tolist() == [False, True]


def test_a_slip_in_a_label_of_text_gets_a_note(cli, corpus):
    Path("slip.txt").write_text(Path("train.txt").read_text() + "spart\tw1 w2\n")
    assert "a letter away" in cli("train", "slip.txt", "-o", "model", "--block-size", 4000).err


def test_inspect_shows_lineages(cli):
    Path("otus.txt").write_text(
        "#OTU ID\ts1\ts2\ttaxonomy\n11\t9\t1\tk__A; p__B; c__C; o__D; f__\n12\t0\t7\tk__A; p__E\n"
    )
    Path("map.csv").write_text("sample,label\ns1,gut\ns2,soil\n")
    cli("train", "otus.txt", "--labels", "map.csv", "-o", "model")
    shown = cli("inspect", "model", "--plot", "marks.svg").out
    assert shown.splitlines()[-2].split(maxsplit=3) == ["gut", "1", "11", "p__B; c__C; o__D"]
    assert Path("marks.svg").stat().st_size


def test_a_mixture_predicts_and_is_inspected(cli, corpus):
    texts = [text for _, text in corpus[1]]
    mixture = distmle.CountMixture(2, random_state=0).fit(texts)
    distmle.save(mixture, "mixture")
    table = pd.read_csv(io.StringIO(cli("predict", "mixture", "test.txt", "--probabilities").out))
    np.testing.assert_allclose(table[["p_0", "p_1"]], mixture.predict_proba(texts), rtol=1e-5)
    assert cli("inspect", "mixture", "--json", "--plot", "m.svg").json["kind"] == "mixture"
    assert "needs a classifier" in cli("predict", "mixture", "test.txt", "--explain").refusal


def test_a_regression_is_inspected_and_does_not_classify(cli, corpus):
    counts = distmle.DirichletMultinomial([1, 2, 3]).rvs(40, 20, 0)
    distmle.save(distmle.regress(counts, np.c_[np.ones(20), np.arange(20) % 2]), "fit")
    assert cli("inspect", "fit", "--json", "--plot", "r.svg").json["kind"] == "regression"
    assert "predict(metadata)" in cli("predict", "fit", "test.txt").refusal


def test_a_pipe_gets_no_terminal_escapes_and_a_file_gets_the_text_whole(cli):
    Path("t.csv").write_text("id,label,x,y\n\x1b[2Ja,\x9b1m\u200cred,9,1\nb,blue,0,7\n", "utf-8")
    cli("train", "t.csv", "-o", "model")
    assert rows_of(cli("predict", "model", "t.csv").out)[0][:2] == [r"\x1b[2Ja", "\\x9b1m\u200cred"]
    cli("predict", "model", "t.csv", "-o", "out.csv")
    assert "\x1b[2Ja,\x9b1m" in Path("out.csv").read_text("utf-8")


@pytest.mark.parametrize("name", ["out.tsv", "out.xlsx", "out.parquet"])
def test_the_output_is_what_its_suffix_names(cli, corpus, name):
    cli("train", "train.txt", "--novelty-share", "0.1", "-o", "model")
    words = ("predict", "model", "test.txt", "--top", "2", "--novelty", "--explain")
    expected = pd.read_csv(io.StringIO(cli(*words).out))
    assert cli(*words, "-o", name, "--json").json["n_samples"] == 60
    read = {"tsv": pd.read_table, "xlsx": pd.read_excel, "parquet": pd.read_parquet}[name[4:]]
    pd.testing.assert_frame_equal(read(name).astype({"id": int}), expected, check_dtype=False)


def test_a_model_reads_the_text_columns_that_it_was_trained_on(cli):
    Path("t.csv").write_text("title,text,label\ncat dog,rice egg,pets\nrice egg,cat dog,food\n")
    cli("train", "t.csv", "--text-column", "title", "-o", "model")
    assert cli("evaluate", "model", "t.csv", "--json").json["accuracy"] == 1
    frame = pd.read_csv("t.csv")
    assert distmle.load("model").predict(frame).tolist() == ["pets", "food"]
    frame.drop(columns="title").to_csv("other.csv", index=False)
    assert "trained on the text in 'title'" in cli("predict", "model", "other.csv").err
