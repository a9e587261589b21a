import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import special
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import distmle
from distmle import CountClassifier
from distmle.backends.namespace import Place, to_host
from distmle.core.classification import scoring
from distmle.core.data import batch
from tests.oracles import blm_logpmf, dm_logpmf, overdispersed

X, y = overdispersed()
FIVE = [("multinomial", "naive_bayes")]
FIVE += [(model, rule) for model in ("dm", "blm") for rule in ("naive_bayes", "marginal")]


def expected_failures(estimator):
    checks = [
        "check_sample_weight_equivalence_on_dense_data",
        "check_sample_weight_equivalence_on_sparse_data",
        "check_classifiers_one_label_sample_weights",
    ]
    return dict.fromkeys(checks, "feeds fractions whatever the tags say, and they are not counts")


@parametrize_with_checks(
    [CountClassifier(), CountClassifier("blm", smoothing="laplace")],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("smoothing", ["auto", "laplace"])
def test_the_checks_that_feed_fractions_hold_for_counts(smoothing):
    weights = np.arange(60) % 4
    clf = CountClassifier("blm", smoothing=smoothing)
    repeated = clf.fit(X.repeat(weights, axis=0), y.repeat(weights)).predict_proba(X)
    for container in (np.asarray, scipy.sparse.csr_array):
        np.testing.assert_array_equal(clf.fit(container(X), y, weights).predict_proba(X), repeated)
    assert (clf.fit(X, y, sample_weight=y == 1).predict(X) == 1).all()


def laplace_scores(rows, model, rule, test):
    """One class's scores by the recipe of the paper, on dense arrays."""
    fitted = distmle.fit(rows, model, reference=2).distribution
    mean = fitted.proportions + 1 / (rows.shape[1] + rows.sum())
    mean /= mean.sum()
    if rule == "naive_bayes":
        return test @ np.log(mean)
    if model == "dm":
        return dm_logpmf(test, mean * fitted.precision)
    alpha_d = np.delete(mean, 2) / (1 - mean[2]) * fitted.alpha_d.sum()
    split = fitted.alpha + fitted.beta
    return blm_logpmf(test, alpha_d, (1 - mean[2]) * split, mean[2] * split, 2)


@pytest.mark.parametrize("table_cells", [2**23, 8])
@pytest.mark.parametrize(("model", "rule"), FIVE)
def test_the_papers_classifiers_on_each_backend(model, rule, table_cells, place, monkeypatch):
    monkeypatch.setattr(scoring, "_TABLE_CELLS", table_cells)
    train = np.insert(X, 4, 0, axis=1)  # a word that training never saw
    test = np.random.default_rng(0).poisson([0.5, 1, 2, 0, 1, 40, 0.2, 1], (20, 8))
    test[0] = 0
    priors = [0.2, 0.5, 0.3]
    scores = np.column_stack([laplace_scores(train[y == c], model, rule, test) for c in range(3)])
    expected = special.log_softmax(scores + np.log(priors), axis=1)

    clf = CountClassifier(model, rule, "laplace", priors, reference=2)
    clf.fit(place.put(train), place.put(y))
    found = [f(place.put(test)) for f in (clf.predict_log_proba, clf.predict_proba, clf.predict)]
    assert all(Place.of(result) == place for result in found)
    np.testing.assert_allclose(to_host(found[0]), expected, atol=1e-9)
    np.testing.assert_allclose(to_host(found[1]), np.exp(expected), atol=1e-9)
    np.testing.assert_array_equal(to_host(found[2]), expected.argmax(axis=1))
    np.testing.assert_allclose(clf.predict_log_proba(test), expected, atol=1e-9)


@pytest.mark.parametrize("smoothing", ["auto", "laplace"])
@pytest.mark.parametrize(("model", "rule"), FIVE)
def test_partial_fit_equals_fit(model, rule, smoothing):
    order = np.argsort(y, kind="stable")  # so that classes first appear in later batches
    whole = CountClassifier(model, rule, smoothing).fit(X, y)
    parts = CountClassifier(model, rule, smoothing)
    for rows in np.split(order, [1, 15, 45]):
        parts.partial_fit(X[rows], y[rows])
    np.testing.assert_array_equal(parts.predict_log_proba(X), whole.predict_log_proba(X))


@pytest.mark.parametrize("class_prior", ["empirical", "uniform"])
def test_a_declared_class_without_rows_is_never_predicted(class_prior):
    clf = CountClassifier(class_prior=class_prior).partial_fit(X, y, classes=[0, 1, 2, 9])
    assert clf.classes_.tolist() == [0, 1, 2, 9]
    expected = CountClassifier(class_prior=class_prior).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(clf.predict_proba(X), np.insert(expected, 3, 0, axis=1))


AWKWARD = {
    "one row": [[3, 1, 0, 2]],
    "empty rows": [[0, 0, 0, 0]] * 2,
    "zero precision": [[5, 0, 0, 0], [0, 5, 0, 0], [0, 0, 0, 4]],
    "no reference": [[5, 1, 0, 0], [1, 7, 0, 0]],
    "only reference": [[0, 0, 0, 3]],
    "single draws": [[1, 0, 0, 0], [0, 1, 0, 0]],
}


@pytest.mark.parametrize("smoothing", ["auto", "laplace", 1.0])
@pytest.mark.parametrize(("model", "rule"), FIVE)
def test_no_row_is_impossible_under_an_awkward_class(model, rule, smoothing):
    test = [[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 10**6, 0], [0, 0, 0, 77]]
    for names in [list(AWKWARD), *([name] for name in AWKWARD)]:
        rows = [row for name in names for row in AWKWARD[name]]
        labels = [name for name in names for _ in AWKWARD[name]]
        log_proba = (
            CountClassifier(model, rule, smoothing).fit(rows, labels).predict_log_proba(test)
        )
        assert np.isfinite(log_proba).all()
        np.testing.assert_allclose(np.exp(log_proba).sum(axis=1), 1)


def test_an_empty_row_gets_the_prior():
    clf = CountClassifier("blm", smoothing="laplace").fit(X[:7], list("aabbbbb"))
    np.testing.assert_allclose(clf.predict_proba(np.zeros((1, 7))), [[2 / 7, 5 / 7]])
    assert clf.predict(np.zeros((0, 7))).shape == (0,)


def test_grid_search_over_a_text_pipeline():
    words = np.array(["ant", "bee", "cat", "dog", "eel", "fox", "gnu"])
    texts = [" ".join(words.repeat(row)) for row in X]
    grid = {"countclassifier__model": ["dm", "blm"], "countclassifier__smoothing": ["auto", 0.2]}
    pipeline = make_pipeline(CountVectorizer(), CountClassifier())
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(texts, y)
    assert search.best_score_ > 0.6
    expected = search.best_estimator_[-1].predict(X)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict(texts), expected)


def test_columns_in_another_order_are_refused():
    frame = pd.DataFrame(X, columns=list("abcdefg"))
    clf = CountClassifier("blm", reference="c").fit(frame, y)
    assert clf.fits_[0].distribution.reference == 2
    with pytest.raises(ValueError, match="same order"):
        clf.predict(frame[list("gfedcba")])


def test_a_summary_is_enough():
    found = CountClassifier("blm").fit(distmle.summarize(X, y)).predict_proba(X)
    np.testing.assert_array_equal(found, CountClassifier("blm").fit(X, y).predict_proba(X))


def test_score_is_weighted_accuracy():
    clf, weights = CountClassifier().fit(X, y), np.arange(60.0)
    assert clf.score(X, y, weights) == pytest.approx(
        np.average(clf.predict(X) == y, weights=weights)
    )
    with pytest.raises(ValueError, match="both be text"):
        clf.score(X, y.astype(str))


@pytest.mark.parametrize("method", ["histogram", "vectorized"])
def test_device_moves_each_block_and_brings_the_answer_back(method, place, monkeypatch):
    asked = []
    monkeypatch.setattr(batch, "place_of_device", lambda device: asked.append(device) or place)
    matrix = scipy.sparse.csr_array(X)
    found = (
        CountClassifier("blm", method=method, device="cuda").fit(matrix, y).predict_proba(matrix)
    )
    assert set(asked) == {"cuda"}
    assert isinstance(found, np.ndarray)
    np.testing.assert_allclose(found, CountClassifier("blm").fit(X, y).predict_proba(X), atol=1e-9)


def test_cuda_without_cupy_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ValueError, match="needs CuPy"):
        CountClassifier(device="cuda").fit(X, y)


def test_cupyx_sparse_input():
    cupy = pytest.importorskip("cupy", reason="cupy is not installed")
    if not cupy.cuda.is_available():
        pytest.skip("there is no GPU")
    matrix = pytest.importorskip("cupyx.scipy.sparse").csr_matrix(cupy.asarray(X, dtype=float))
    found = CountClassifier().fit(matrix, y).predict_proba(matrix)
    np.testing.assert_allclose(found.get(), CountClassifier().fit(X, y).predict_proba(X))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "DM"}, "model must be one of"),
        ({"rule": "bayes"}, "rule must be one of"),
        ({"smoothing": 0}, "smoothing must be"),
        ({"class_prior": "flat"}, "class_prior must be one of"),
        ({"class_prior": [0.5, 0.5]}, "each of the 3 classes"),
        ({"class_prior": [1, -1, 1]}, "not negative"),
        ({"method": "fast"}, "method must be one of"),
        ({"model": "blm", "reference": 7}, "out of range"),
        ({"model": "blm", "reference": "cat"}, "have no names"),
        ({"max_iter": 0}, "max_iter"),
        ({"device": "gpu"}, "device must be one of"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        CountClassifier(**settings).fit(X, y)


@pytest.mark.parametrize(
    ("labels", "weights", "message"),
    [
        (["a", "b"], None, "3 rows but y has 2"),
        (["a", None, "b"], None, "label of row 1"),
        (["a", "b", float("nan")], None, "label of row 2"),
        (["a", 1, "b"], None, "text or all be numbers"),
        ([0, 1, 0], [1, -1, 1], "row 1 is -1"),
        ([0, 1, 0], [0, 0, 0], "weight is zero"),
    ],
)
def test_bad_labels_and_weights(labels, weights, message):
    with pytest.raises(ValueError, match=message):
        CountClassifier().fit(X[:3], labels, weights)
