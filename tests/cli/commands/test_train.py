import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distmle


@pytest.mark.parametrize("blocks", [(), ("--block-size", 100)])
def test_unlabelled_files_give_what_python_gives(cli, blocks):
    texts, labels = ["cat dog", "cat cat", "rice egg", "rice rice"], ["pets"] * 2 + ["food"] * 2
    more = ["cat dog hamster", "rice egg noodle", "dog cat cat hamster", "noodle rice rice"] * 5
    Path("few.txt").write_text("\n".join(map("\t".join, zip(labels, texts, strict=True))))
    Path("more.txt").write_text("\n".join(more))
    Path("test.txt").write_text("pets\thamster\nfood\tnoodle\n")
    words = ("--unlabelled", "more.txt", "--json", *blocks)
    assert cli("train", "few.txt", "-o", "model", *words).json["n_samples"] == 24
    expected = distmle.CountClassifier().fit(texts, labels, unlabelled=more).predict_proba(more)
    np.testing.assert_allclose(distmle.load("model").predict_proba(more), expected, rtol=1e-6)
    assert cli("evaluate", "few.txt", "test.txt", *words).json["accuracy"] == 1


@pytest.mark.filterwarnings("ignore:the unlabelled rows were not used")
def test_bounds_on_words_count_both_kinds_of_sample(cli):
    Path("few.csv").write_text("kind,text\nx,A a b\ny,c c d\n")
    Path("more.jsonl").write_text("\n".join(json.dumps({"text": t}) for t in ("b e e", "f")))
    words = ("few.csv", "--label-column", "kind", "--unlabelled", "more.jsonl", "--min-count", 2)
    assert cli("train", *words, "-o", "model").status == 0
    assert distmle.load("model").feature_names_in_.tolist() == ["a", "b", "c", "e"]


def test_an_unlabelled_table_is_matched_by_name(cli):
    rng = np.random.default_rng(0)
    shares = np.array([[0.8, 0.15, 0.05], [0.1, 0.3, 0.6]])
    few, more = (rng.multinomial(60, np.tile(shares, (n, 1))) for n in (8, 20))
    labels = ["left", "right"] * 8
    pd.DataFrame(few, columns=[*"abc"]).assign(kind=labels).to_csv("few.csv", index=False)
    pd.DataFrame(more[:, ::-1], columns=[*"cba"]).to_csv("more.csv", index=False)
    words = ("few.csv", "--label-column", "kind", "--unlabelled", "more.csv", "-o", "model")
    assert cli("train", *words, "--json").json["n_samples"] == 56
    expected = distmle.CountClassifier().fit(few, labels, unlabelled=more).predict_log_proba(more)
    np.testing.assert_allclose(distmle.load("model").predict_log_proba(more), expected, atol=1e-6)


def test_a_files_labels_are_taken_as_the_numbers_that_a_model_was_trained_on(cli):
    texts, labels = ["cat dog", "rice egg", "dog dog", "egg ham"], [2, 10, 2, 10]
    pd.DataFrame({"text": texts, "label": labels})[2:].to_csv("more.csv", index=False)
    distmle.save(first := distmle.CountClassifier().fit(texts[:2], labels[:2]), "model")
    assert first.score(distmle.read("more.csv")) == 1
    assert cli("train", "more.csv", "--update", "model", "-o", "newer").status == 0
    whole = distmle.CountClassifier().fit(texts, labels)
    for found in (distmle.load("newer"), first.partial_fit(distmle.read("more.csv"))):
        assert found.classes_.tolist() == [2, 10]
        np.testing.assert_allclose(found.predict_proba(texts), whole.predict_proba(texts))
