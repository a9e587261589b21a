import dask.array as da
import numpy as np
import pytest
from sklearn.metrics import log_loss

import distmle
from distmle import CountClassifier
from distmle.api.summary import summary_of
from distmle.core.classification import calibration

RNG = np.random.default_rng(0)
ALPHAS = 2 * RNG.lognormal(0, 0.5, 200) * RNG.lognormal(0, 0.14, (4, 200))


def rows(n_rows):
    labels = RNG.choice(4, n_rows, p=[0.4, 0.3, 0.2, 0.1])
    return RNG.multinomial(400, [RNG.dirichlet(ALPHAS[k]) for k in labels]), labels


(X, y), (NEW, TRUTH) = rows(600), rows(3000)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"model": "multinomial", "smoothing": "laplace"},
        {"model": "blm"},
        {"model": "gdm", "depth": 3},
    ],
    ids=str,
)
def test_confidence_matches_accuracy_on_new_rows(settings):
    plain = CountClassifier(**settings).fit(X, y).predict_proba(NEW)
    found = CountClassifier(**settings, calibrate=True).fit(X, y).predict_proba(NEW)
    assert abs(found.max(axis=1).mean() - np.mean(found.argmax(axis=1) == TRUTH)) < 0.04
    assert log_loss(TRUTH, found) < log_loss(TRUTH, plain) - 0.03


def test_it_is_saved_and_depends_on_neither_order_nor_chunks(tmp_path):
    clf = CountClassifier(calibrate=True).fit(X, y)
    distmle.save(clf, tmp_path / "model")
    lazy = CountClassifier(calibrate=True).fit(da.from_array(X[::-1], (250, -1)), y[::-1])
    for other in (distmle.load(tmp_path / "model"), lazy):
        np.testing.assert_allclose(other.predict_proba(X), clf.predict_proba(X), atol=1e-5)
    with pytest.raises(ValueError, match="calibrate=True holds training rows out"):
        clf.partial_fit(X, y)


def test_a_prior_is_exchanged_by_bayes_rule():
    prior = np.array([0.1, 0.1, 0.3, 0.5])
    usual = CountClassifier(calibrate=True).fit(X, y).predict_proba(X) * prior / np.bincount(y)
    found = CountClassifier(calibrate=True, class_prior=prior).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(found, usual / usual.sum(axis=1, keepdims=True), atol=1e-9)


def test_taking_rows_out_equals_never_adding_them():
    def part(rows):
        found = distmle.summarize(rows, reference=5, depth=3, order="columns")
        return summary_of(found).parts[0]

    left, expected = calibration._less(part(X), part(X[:100])), part(X[100:])
    assert left.n_rows == 500
    for name in ("cells", "row_totals", "remainders"):
        np.testing.assert_equal(vars(getattr(left, name)), vars(getattr(expected, name)))
    np.testing.assert_equal(vars(left.totals_without(5)), vars(expected.totals_without(5)))


def test_too_few_rows_are_said_to_be():
    with pytest.warns(UserWarning, match="nothing was calibrated"):
        CountClassifier(calibrate=True).fit(X[:2], [0, 1])


def test_the_default_is_sure_of_wide_rows_that_are_clearly_apart():
    means = RNG.lognormal(0, 1.5, 4000) * RNG.lognormal(0, 0.3, (3, 4000))
    labels = np.arange(90) % 3
    counts = RNG.poisson(2 * means[labels] * RNG.gamma(30, 1 / 30, (90, 4000)))
    found = CountClassifier().fit(counts[:60], labels[:60]).predict_proba(counts[60:])
    assert found[np.arange(30), labels[60:]].min() > 0.95
