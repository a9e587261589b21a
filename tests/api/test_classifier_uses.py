import itertools
import pickle
from pathlib import Path

import dask
import dask.array
import dask.bag
import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline

import distmle
from distmle import CountClassifier
from distmle.backends.namespace import to_host
from distmle.core.distributions import MODELS

RNG = np.random.default_rng(0)
MEANS = RNG.dirichlet(np.full(30, 0.7), 3)
CODES = RNG.integers(0, 3, 90)
X = np.array([RNG.multinomial(RNG.integers(5, 40), RNG.dirichlet(9 * MEANS[c])) for c in CODES])
X[:, 7], X[3] = 0, 0
Y = np.array(["art", "law", "<b>$x$"])[CODES]
TEXTS = [", ".join(f"W{i}" for i in RNG.permutation(np.repeat(range(30), row))) for row in X]


@pytest.fixture(autouse=True)
def _in_this_process():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.mark.parametrize("ngrams", [1, 2])
def test_texts_are_classified_as_by_a_pipeline(ngrams, tmp_path):
    peer = make_pipeline(CountVectorizer(ngram_range=(1, ngrams)), CountClassifier())
    expected = peer.fit(TEXTS[:60], Y[:60]).predict_proba(TEXTS[60:])
    bags = (dask.bag.from_sequence(values[:60], npartitions=3) for values in (TEXTS, Y.tolist()))
    for data in ((iter(TEXTS[:60]), iter(Y[:60])), bags):
        distmle.save(CountClassifier(ngrams=ngrams).fit(*data), tmp_path / "model")
        clf = distmle.load(tmp_path / "model")
        np.testing.assert_allclose(clf.predict_proba(TEXTS[60:]), expected, rtol=1e-7)
    lazy = clf.predict(dask.bag.from_sequence(TEXTS[60:], npartitions=2))
    assert lazy.compute().tolist() == peer.predict(TEXTS[60:]).tolist()
    assert clf.score(pd.Series(TEXTS[60:]), Y[60:]) == peer.score(TEXTS[60:], Y[60:])
    assert clf.predict([]).shape == (0,)


@pytest.mark.parametrize("model", ["dm", "blm"])
def test_partial_fit_takes_new_words(model):
    texts, labels = [*TEXTS, "zebra w1 zebra aardvark"], [*Y, "zoo"]
    whole, parts = CountClassifier(model).fit(texts, labels), CountClassifier(model)
    for start, stop in itertools.pairwise([0, 2, 50, 91]):
        parts.partial_fit(texts[start:stop], labels[start:stop])
    assert parts.feature_names_in_.tolist() == whole.feature_names_in_.tolist()
    np.testing.assert_allclose(parts.predict_proba(texts), whole.predict_proba(texts), rtol=1e-9)


def test_a_model_of_the_first_release_takes_texts():
    joblib = pytest.importorskip("joblib")
    clf = joblib.load(Path(__file__).parents[1] / "fixtures/pickles-1.0.0/trained-on-text.joblib")
    words = clf.feature_names_in_
    expected = clf.predict_proba(2 * np.eye(len(words), dtype=int))
    np.testing.assert_allclose(clf.predict_proba([f"{word} {word}" for word in words]), expected)


def test_text_that_the_model_cannot_split_is_refused_or_remarked_on():
    names = [f"w{i}" for i in range(30)]
    with pytest.raises(ValueError, match="trained on counts"):
        CountClassifier().fit(X, Y, feature_names=names).predict(TEXTS)
    with pytest.raises(ValueError, match="apply to raw texts"):
        CountClassifier(ngrams=2).fit(X, Y)
    clf = CountClassifier(tokenizer="unicode").fit(X, Y, feature_names=names)
    np.testing.assert_allclose(clf.predict_proba(TEXTS), clf.predict_proba(X))
    with pytest.raises(ValueError, match="single text"):
        clf.predict("w1")
    assert (clf.predict(pd.DataFrame({"text": TEXTS})) == clf.predict(TEXTS)).all()
    with pytest.warns(UserWarning, match="keeps capitals"):
        clf.set_params(tokenizer="whitespace").fit(X, Y, feature_names=names).predict(TEXTS)


@pytest.mark.parametrize("labels", [Y, CODES], ids=["texts", "recoded"])
def test_labels_left_among_the_text_columns_are_warned_of(labels):
    frame = pd.DataFrame({"body": TEXTS, "title": TEXTS[::-1], "desk": Y})
    with pytest.warns(UserWarning, match=r"\(body, title, desk\) holds the labels"):
        CountClassifier().fit(frame, labels)
    with pytest.warns(UserWarning, match="holds the labels"):
        distmle.evaluate(CountClassifier(), frame, labels, cv=2)
    assert CountClassifier().fit(frame[["body", "title"]], labels).score(frame, labels) < 1


def test_a_study_that_was_read_from_another_text_column_is_warned_of(tmp_path):
    frame = pd.DataFrame({"title": TEXTS, "text": TEXTS[::-1]}).drop([3, 86])
    frame.to_csv(tmp_path / "new.csv", index=False)
    clf = CountClassifier().fit(frame[["title"]], Y[frame.index])
    with pytest.warns(UserWarning, match="trained on the text in"):
        clf.predict(distmle.read(tmp_path / "new.csv"))
    found = clf.predict(distmle.read(tmp_path / "new.csv", text_column=["title"]))
    assert found.tolist() == clf.predict(frame).tolist()


SETTINGS = [
    *itertools.product(MODELS, ["marginal"], ["auto", "laplace"]),
    ("dm", "naive_bayes", "auto"),
    ("blm", "naive_bayes", 0.3),
]


@pytest.mark.parametrize("objective", ["generative", "discriminative"])
@pytest.mark.parametrize(("model", "rule", "smoothing"), SETTINGS)
def test_contributions_add_up_to_the_score(model, rule, smoothing, objective):
    clf = CountClassifier(model, rule, smoothing, objective=objective).fit(X[:60], Y[:60])
    joint = clf.predict_joint_log_proba(X)
    np.testing.assert_allclose(softmax(joint, axis=1), clf.predict_proba(X), atol=1e-12)
    second, best = np.sort(joint, axis=1)[:, -2:].T
    few, everything = clf.explain(X, n=2), clf.explain(X, n=30)
    for frame in (few, everything):
        rows = frame.groupby("row")
        np.testing.assert_allclose(rows["contribution"].sum(), best - second, atol=1e-9)
        np.testing.assert_allclose(rows["score"].first(), best - second, atol=1e-12)
        assert rows["label"].first().tolist() == clf.predict(X).tolist()
    few, everything = few.dropna(), everything.dropna()
    assert (
        everything["count"].tolist() == X[everything.row, everything.feature.astype(int)].tolist()
    )
    largest = everything.contribution.abs().groupby(everything.row).nlargest(2)
    assert few.contribution.abs().tolist() == largest.tolist()


def test_naive_bayes_contributions_are_counts_times_log_ratios():
    clf = CountClassifier("multinomial", "naive_bayes", "laplace", "uniform").fit(X, Y)
    single = clf.predict_joint_log_proba(np.eye(30, dtype=int))
    lines = clf.explain(X[:5], n=30).dropna()
    features, code = lines.feature.astype(int), clf.classes_.searchsorted
    ratios = single[features, code(lines.label)] - single[features, code(lines.against)]
    np.testing.assert_allclose(lines.contribution, ratios * lines["count"].astype(int), atol=1e-12)


def test_explanations_are_the_same_on_any_backend_and_chunking(place):
    clf = CountClassifier("blm").fit(X, Y)
    expected = clf.explain(X, 3)
    for other in (place.put(X), dask.array.from_array(X, chunks=(40, -1))):
        pd.testing.assert_frame_equal(clf.explain(other, 3), expected)
    joint = to_host(clf.predict_joint_log_proba(place.put(X)))
    np.testing.assert_allclose(joint, clf.predict_joint_log_proba(X))


def test_a_fitted_classifier_shows_itself():
    clf = CountClassifier()
    assert "distinctive" not in clf._repr_mimebundle_()["text/html"]
    clf = pickle.loads(pickle.dumps(clf.fit(pd.Series(TEXTS), Y)))
    top = clf.top_features(3)
    frame = clf.to_frame(3)
    assert frame.feature.tolist() == [name for found in top.values() for name, _ in found]
    assert ", ".join(name for name, _ in top["law"]) in clf.summary(3)
    for html in (clf._repr_html_(), clf._repr_mimebundle_()["text/html"]):
        assert "&lt;b&gt;" in html
        assert "<b>" not in html
    bars = [bar.get_width() for axes in clf.plot(3).axes for bar in axes.patches]
    assert bars == frame.score.tolist()
    assert clf.explain(pd.Series(TEXTS[:2], ["a", "b"]))["id"].unique().tolist() == ["a", "b"]


def test_unknown_words_raise_novelty_whichever_way_the_text_comes(tmp_path):
    clf = CountClassifier().fit([*TEXTS, "w1 once"], [*Y, "art"])
    new = [TEXTS[0], f"{TEXTS[0]} ganz fremde worte", "", TEXTS[1]]
    found = clf.novelty(new)
    assert found[0] < found[1] < found[2]
    words = CountVectorizer().fit([*TEXTS, "once", *new])
    wide = CountClassifier().fit(words.transform([*TEXTS, "w1 once"]), [*Y, "art"])
    np.testing.assert_allclose(found, wide.novelty(words.transform(new)))
    np.testing.assert_allclose(clf.novelty(dask.bag.from_sequence(new, 2)).compute(), found)
    (tmp_path / "new.txt").write_text("\n".join(new))
    read = distmle.read(tmp_path / "new.txt", format="text", tokenizer="unicode")
    np.testing.assert_allclose(clf.novelty(read), found)


def test_a_threshold_needs_the_rows_and_is_saved(tmp_path):
    clf = CountClassifier(novelty_share=0.2).fit(X[:60], Y[:60])
    assert 0.05 < np.mean(clf.novelty(X[60:]) > clf.novelty_threshold_) < 0.45
    distmle.save(clf, tmp_path / "model")
    assert distmle.load(tmp_path / "model").novelty_threshold_ == clf.novelty_threshold_
    with pytest.raises(ValueError, match="novelty_share= scores each training row"):
        clf.partial_fit(X, Y)


def test_unlabelled_texts_teach_words_that_no_labelled_one_has():
    labelled, labels = ["cat dog", "cat cat", "rice egg", "rice rice"], ["pets"] * 2 + ["food"] * 2
    more = ["cat dog hamster", "rice egg noodle", "dog cat cat hamster", "noodle rice rice"] * 5
    expected = None
    for unlabelled in (more, dask.bag.from_sequence(more, npartitions=2)):
        clf = CountClassifier().fit(labelled, labels, unlabelled=unlabelled)
        assert clf.predict(["hamster", "noodle"]).tolist() == ["pets", "food"]
        expected = clf.predict_proba(more) if expected is None else expected
        np.testing.assert_allclose(clf.predict_proba(more), expected, rtol=1e-6)
    with pytest.raises(ValueError, match="in unlabelled: X has 29 features"):
        CountClassifier().fit(X, Y, unlabelled=X[:, 1:])
