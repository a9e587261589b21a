import dask
import dask.array as da
import numpy as np
import pytest
from scipy import special
from sklearn.metrics import log_loss

import distmle
from distmle import CountClassifier
from distmle.api.summary import summary_of
from distmle.core.classification import calibration
from distmle.core.classification.calibration import Calibration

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
        CountClassifier(calibrate=True).fit(X[:5], [0, 1, 0, 1, 1])


def test_the_default_is_sure_of_wide_rows_that_are_clearly_apart():
    means = RNG.lognormal(0, 1.5, 4000) * RNG.lognormal(0, 0.3, (3, 4000))
    labels = np.arange(90) % 3
    counts = RNG.poisson(2 * means[labels] * RNG.gamma(30, 1 / 30, (90, 4000)))
    found = CountClassifier().fit(counts[:60], labels[:60]).predict_proba(counts[60:])
    assert found[np.arange(30), labels[60:]].min() > 0.95


SHARES = np.log([0.7, 0.2, 0.1])


@pytest.mark.parametrize("slope", [1e-6, 0.05, 3.0])
def test_the_true_calibration_is_recovered(slope):
    rng = np.random.default_rng(0)
    scores = 2 * rng.normal(size=(20_000, 3)) / slope
    proba = special.softmax(slope * scores + 0.6 * SHARES, axis=1)
    codes = rng.multinomial(1, proba).argmax(axis=1)
    _, found = Calibration(1, 1).fitted(scores, codes, np.ones(len(codes)), SHARES)
    assert found.slope == pytest.approx(slope, rel=0.05)
    assert found.prior_weight == pytest.approx(0.6, abs=0.05)


def test_a_few_rows_all_right_do_not_make_it_certain():
    _, found = Calibration(1, 0).fitted(np.eye(3), np.arange(3), np.ones(3), SHARES)
    assert 1 < found.slope < 3


@pytest.mark.filterwarnings("ignore:the accuracy")
@pytest.mark.parametrize(
    "settings", [{"calibrate": True}, {"objective": "discriminative"}], ids=str
)
def test_knowing_a_patient_does_not_make_it_sure_of_new_patients(settings):
    rng, patients = np.random.default_rng(1), np.arange(40).repeat(5)
    counts = rng.multinomial(300, rng.dirichlet(np.ones(60), 40)[patients])
    lazy, labels = da.from_array(counts, (70, -1)), patients % 2
    with dask.config.set(scheduler="sync"):
        judged = distmle.evaluate(CountClassifier(**settings), lazy, labels, subject=patients, cv=2)
    assert judged.log_loss < 1.15 * np.log(2)
