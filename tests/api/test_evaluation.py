import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold, cross_val_predict

from distmle import CountClassifier
from distmle.api.evaluation import evaluate
from distmle.core.classification import metrics as own_metrics

RNG = np.random.default_rng(0)
ALPHAS = RNG.lognormal(0, 0.3, (3, 25))
Y = RNG.choice(3, 300, p=[0.5, 0.3, 0.2])
X = RNG.multinomial(60, [RNG.dirichlet(ALPHAS[k]) for k in Y])
FITTED = CountClassifier().fit(X[:150], Y[:150])


def patients(seed):
    """Each has a community of its own, and a label drawn at random."""
    rng, who = np.random.default_rng(seed), np.repeat(np.arange(40), 6)
    shares = rng.dirichlet(np.full(200, 0.1), 40)
    return rng.multinomial(200, shares[who]), rng.permutation(np.arange(40) % 2)[who], who


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_measures_are_scikit_learns(n_classes):
    rows, y = X[n_classes > Y], Y[n_classes > Y]
    folds = StratifiedKFold(4, shuffle=True, random_state=3)
    proba = cross_val_predict(CountClassifier(), rows, y, cv=folds, method="predict_proba")
    found, called = evaluate(CountClassifier(), rows, y, cv=4, random_state=3), proba.argmax(1)
    scores = proba[:, 1] if n_classes == 2 else proba
    assert found.auc == pytest.approx(metrics.roc_auc_score(y, scores, multi_class="ovr"))
    assert found.balanced_accuracy == pytest.approx(metrics.balanced_accuracy_score(y, called))
    assert found.log_loss == pytest.approx(metrics.log_loss(y, proba))
    assert (found.accuracy, found.baseline) == (np.mean(called == y), np.mean(y == 0))
    wilson = stats.binomtest(found.n_correct, len(y)).proportion_ci(method="wilson")
    np.testing.assert_allclose(found.accuracy_interval, wilson, rtol=1e-6)


def test_lazy_rows_and_rounded_ranks_give_the_same(monkeypatch):
    expected = evaluate(FITTED, X[150:], Y[150:])
    lazy = da.from_array(X[150:], (40, -1))
    assert evaluate(FITTED, lazy, Y[150:]).auc == pytest.approx(expected.auc)
    monkeypatch.setattr(own_metrics, "_EXACT_RANKS", 200)
    found = evaluate(FITTED, lazy, Y[150:])
    assert 0 < abs(found.auc - expected.auc) < 0.002
    np.testing.assert_array_equal(found.confusion, expected.confusion)


@pytest.mark.filterwarnings("ignore:the accuracy")
def test_folds_by_subject_do_not_reward_recognising_the_patient():
    rows, y, who = patients(0)
    sheet = pd.DataFrame({"patient": [f"p{k}" for k in who]})
    with pytest.warns(UserWarning, match="looks like repeated subjects.*subject='patient'"):
        assert evaluate(CountClassifier(), rows, y, metadata=sheet).accuracy > 0.9
    found = evaluate(CountClassifier(), rows, y, metadata=sheet, subject="patient")
    folds = StratifiedGroupKFold(5, shuffle=True, random_state=0)
    called = cross_val_predict(CountClassifier(), rows, y, groups=sheet.patient, cv=folds)
    assert found.accuracy == np.mean(called == y) < 0.65
    assert np.ptp(found.accuracy_interval) > 0.2  # 240 independent rows would give 0.13


def test_the_interval_covers_when_subjects_are_right_or_wrong_together():
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        sizes = rng.integers(1, 12, 25)
        right = rng.binomial(sizes, rng.beta(0.7, 0.3, 25))
        low, high = own_metrics.accuracy_interval(
            right.sum(), sizes.sum(), np.array([right, sizes])
        )
        covered.append(low <= 0.7 <= high)
    assert 0.92 < np.mean(covered) < 0.98


def test_it_warns_when_guessing_does_better_and_names_settings():
    with pytest.warns(UserWarning, match="no better than the baseline.*objective='discrim"):
        found = evaluate(FITTED, X[150:], np.where(np.arange(150) < 20, 0, 2))
    assert "baseline           0.8667 (always guessing 2)" in found.summary()


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"cv": True}, "cv must be a whole number"),
        ({"cv": 200}, "cv=200 needs a class of at least 200"),
        ({"cv": 3, "subject": Y % 2}, "needs at least 3 subjects"),
        ({"subject": np.where(Y == 0, np.nan, Y)}, "gives no subject for"),
        ({"subject": "patient"}, "no metadata"),
    ],
)
def test_what_cannot_be_judged_is_refused(how, message):
    with pytest.raises(ValueError, match=message):
        evaluate(FITTED, X, Y, **how)
