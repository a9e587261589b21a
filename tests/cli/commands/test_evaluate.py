import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.model_selection import StratifiedKFold, cross_val_predict

import distmle
from distmle.api.evaluation import evaluate

PAPER = ("--smoothing", "laplace", "--class-prior", "uniform")


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"model": "blm", "reference": "w3", "rule": "naive_bayes", "method": "sklar"},
        {"smoothing": 0.3, "class_prior": "uniform", "objective": "discriminative"},
        {"smoothing": "laplace"},
    ],
)
def test_metrics_equal_scikit_learn_s(cli, corpus, settings):
    (labels, texts), (truth, new_texts) = (zip(*part, strict=True) for part in corpus)
    both = settings.get("smoothing") == "laplace"
    words = CountVectorizer().fit(texts + new_texts if both else texts)
    train, test = (
        pd.DataFrame(words.transform(part).toarray(), columns=words.get_feature_names_out())
        for part in (texts, new_texts)
    )
    classifier = distmle.CountClassifier(**settings).fit(train, labels)
    predicted = classifier.predict(test)

    options = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    found = cli("evaluate", "train.txt", "test.txt", "--json", "--block-size=2kB", *options).json
    assert (found["n_train"], found["n_test"], found["n_features"]) == (120, 60, train.shape[1])
    assert found["confusion"] == metrics.confusion_matrix(truth, predicted).tolist()
    assert found["accuracy"] == pytest.approx(metrics.accuracy_score(truth, predicted))
    assert found["macro_f1"] == pytest.approx(metrics.f1_score(truth, predicted, average="macro"))
    expected_loss = metrics.log_loss(truth, classifier.predict_proba(test))
    assert found["log_loss"] == pytest.approx(expected_loss, rel=1e-4)


@pytest.mark.parametrize("reading", [(), ("--block-size", 700)])
def test_cross_validation_uses_scikit_learn_s_folds(cli, corpus, reading):
    labels, texts = zip(*corpus[0], strict=True)
    folds = StratifiedKFold(3, shuffle=True, random_state=7)
    counts = CountVectorizer().fit_transform(texts)
    proba = cross_val_predict(
        distmle.CountClassifier(), counts, np.array(labels), cv=folds, method="predict_proba"
    )
    found = cli("evaluate", "train.txt", "--cv", 3, "--seed", 7, "--json", *reading).json
    assert found["log_loss"] == pytest.approx(metrics.log_loss(labels, proba))
    assert (found["n_test"], len(found["fold_accuracies"])) == (120, 3)


def test_a_class_of_one_sample_does_not_stop_cross_validation(cli):
    Path("data.txt").write_text("a\tx x\n" * 4 + "b\ty y\n" * 4 + "c\tz z\n")
    result = cli("evaluate", "data.txt", "--cv", 2, "--json", "--block-size", 10)
    assert result.json["n_correct"] == 8
    assert "fewer than 2 samples" in result.err


def test_labels_that_training_lacks_count_as_wrong(cli):
    Path("train.txt").write_text("a\tx x\nb\ty y\n")
    Path("some.txt").write_text("a\tx\nnew\ty\n")
    Path("all.txt").write_text("A\tx\nB\ty\n")
    result = cli("evaluate", "train.txt", "some.txt", "--json")
    assert result.json["accuracy"] == 0.5
    assert "'new'" in result.err
    assert "none of the labels" in cli("evaluate", "train.txt", "all.txt").refusal


def test_odd_labels_reach_table_and_plot_as_text(cli):
    Path("data.txt").write_text("$\\bad{$\tx x\n\x1b[31m<b>\ty y\n" * 2)
    result = cli("evaluate", "data.txt", "data.txt", "--plot", "plot.png")
    assert "$\\bad{$" in result.out
    assert "\x1b" not in result.out + result.err
    assert all(word in result.out for word in ("specificity", "macro-F1", "calibration error"))
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("model", "rule", "expected"),
    [
        ("multinomial", "naive_bayes", {"20ng": 6208, "r8": 2116, "webkb": 1174}),
        ("dm", "naive_bayes", {"20ng": 6239, "r8": 2113, "webkb": 1201}),
        ("dm", "marginal", {"20ng": 6204, "r8": 2088, "webkb": 1216}),
    ],
)
def test_the_paper_s_protocol(cli, data_dir, model, rule, expected):
    for name, n_correct in expected.items():
        files = [data_dir / "paper" / part / f"{name}-*" for part in ("train", "test")]
        found = cli("evaluate", *files, "--model", model, "--rule", rule, *PAPER, "--json").json
        assert abs(found["n_correct"] - n_correct) <= 3


def test_a_saved_model_is_measured_as_one_trained_on_the_spot(cli, corpus):
    cli("train", "train.txt", "--ngrams", 2, "-o", "model")
    expected = cli("evaluate", "train.txt", "test.txt", "--ngrams", 2, "--json").json
    assert cli("evaluate", "model", "test.txt", "--json").json == expected
    assert "trained already" in cli("evaluate", "model", "test.txt", "--smoothing", 0.5).refusal
    assert "saved model" in cli("evaluate", "model", "--cv", 3).refusal


def test_the_command_prints_the_same_record(cli):
    rng, who = np.random.default_rng(0), np.repeat(np.arange(20), 4)
    rows, y = rng.multinomial(99, rng.dirichlet(np.ones(9), 20)[who]), (who % 4 == 0)
    ids = pd.Index([f"s{k}" for k in range(len(y))], name="id")
    pd.DataFrame(rows, ids).add_prefix("otu").to_csv("counts.csv")
    sheet = pd.DataFrame({"state": np.where(y, "ill", "well"), "patient": who}, ids)
    sheet.to_csv("samples.csv")
    study = distmle.read("counts.csv", metadata="samples.csv")
    with warnings.catch_warnings(action="ignore"):
        found = evaluate(distmle.CountClassifier(), study, "state", cv=5, subject="patient")
    words = "evaluate counts.csv --metadata samples.csv --label-column state --subject patient"
    printed = cli(*words.split(), "--cv", "5", "--json", "-o", "page.html")
    assert printed.json | {"notes": None} == found.to_dict() | {"notes": None}
    assert "--objective discriminative" in printed.err
    assert len(found.plot().axes) == 3
