from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distmle
from distmle import CountClassifier

RNG = np.random.default_rng(0)
LABELS = ["art", "law"] * 30 + ["art", "gym", "law"] * 20
TEXTS = [" ".join(f"w{k + 2 * len({*y, 'a'})}" for k in RNG.zipf(1.4, 15) % 400) for y in LABELS]


@pytest.fixture
def files(cli):
    lines = [f"{label}\t{text}\n" for label, text in zip(LABELS, TEXTS, strict=True)]
    Path("first.txt").write_text("".join(lines[:60]))
    Path("more.txt").write_text("".join(lines[60:]))


def assert_alike(first, second, X):
    first, second = distmle.load(first), distmle.load(second)
    assert first.feature_names_in_.tolist() == second.feature_names_in_.tolist()
    np.testing.assert_allclose(first.predict_proba(X), second.predict_proba(X), atol=1e-9)


@pytest.mark.parametrize("flags", ["", "--model blm --ngrams 2", "--max-features 5000"])
def test_an_update_equals_training_at_once_with_new_classes_and_words(cli, files, flags):
    cli("train", "first.txt", *flags.split(), "-o", "first")
    found = cli("train", "more.txt", "--update", "first", "-o", "newer", "--json")
    cli("train", "first.txt", "more.txt", *flags.split(), "-o", "whole")
    assert found.json["classes"] == ["art", "gym", "law"]
    assert_alike("newer", "whole", TEXTS)


def test_an_update_of_a_table_brings_its_new_features(cli):
    table = pd.DataFrame(RNG.poisson(5, (120, 5)), columns=[*"edcba"]).assign(label=LABELS)
    table[:60].drop(columns="a").to_csv("first.csv", index=False)
    table[60:].drop(columns="d").to_csv("more.csv", index=False)
    cli("train", "first.csv", "-o", "first")
    cli("train", "more.csv", "--update", "first", "-o", "newer")
    cli("train", "first.csv", "more.csv", "-o", "whole")
    assert_alike("newer", "whole", table.drop(columns="label"))


@pytest.mark.parametrize(
    ("trained", "asked", "message"),
    [
        ("--calibrate", "", "cannot be updated, since --calibrate"),
        ("--objective discriminative", "", "cannot be updated, since --objective discriminative"),
        ("--novelty-share 0.1", "", "cannot be updated"),
        ("--model blm", "--model dm", "--model cannot change"),
        ("", "--ngrams 2", "--ngrams cannot change"),
    ],
)
def test_what_cannot_be_updated_says_why(cli, files, trained, asked, message):
    cli("train", "first.txt", *trained.split(), "-o", "first")
    found = cli("train", "more.txt", "--update", "first", *asked.split(), "-o", "newer")
    assert found.status == 2
    assert message in found.err


@pytest.mark.parametrize("source", ["python", "read", "command", "names"])
def test_partial_fit_keeps_the_bound_through_a_file(cli, files, source):
    words = distmle.read("first.txt", max_features=20).feature_names.tolist()
    if source == "command":
        cli("train", "first.txt", "--max-features", "20", "-o", "model")
    elif source == "read":
        distmle.save(CountClassifier().fit(distmle.read("first.txt", max_features=20)), "model")
    else:
        most, names = (20, None) if source == "python" else (None, words)
        clf = CountClassifier(max_features=most).fit(TEXTS[:60], LABELS[:60], feature_names=names)
        distmle.save(clf, "model")
    found = distmle.load("model").partial_fit(TEXTS[60:], LABELS[60:])
    expected = CountClassifier().fit(TEXTS, LABELS, feature_names=words)
    assert found.feature_names_in_.tolist() == words
    np.testing.assert_allclose(found.predict_proba(TEXTS), expected.predict_proba(TEXTS), atol=1e-9)


def test_new_words_get_in_by_min_count_as_far_as_there_is_room():
    clf = CountClassifier(min_count=2, max_features=4).fit(["a a b", "c c"], [0, 1])
    assert clf.partial_fit(["d d e"], [0]).feature_names_in_.tolist() == [*"acd"]
    assert clf.partial_fit(["f f g g g"], [1]).feature_names_in_.tolist() == [*"acdg"]
