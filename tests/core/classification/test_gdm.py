import dask.array as da
import numpy as np
import pytest
from scipy import special, stats

import distmle
from distmle import CountClassifier
from distmle.api.classifier import trained_of
from distmle.backends.namespace import to_host
from distmle.core.classification.discriminative.scorer import TemperedScorer
from distmle.core.data.containers import as_block
from tests.corpora import correlated
from tests.oracles import dm_logpmf

X, y = correlated(150)
ORDER = [7, 2, 40, 11, 3]
OBJECTIVES = ["generative", "discriminative"]


def gdm(order=ORDER, **settings):
    return CountClassifier("gdm", depth=len(order), order=order, **settings)


@pytest.mark.parametrize("smoothing", ["laplace", 0.2])
def test_scores_are_beta_binomials_and_then_a_dm(smoothing):
    clf = gdm(smoothing=smoothing, class_prior="uniform").fit(X, y)
    scorer, joint = trained_of(clf).scorer, []
    for mean, steps, inner in zip(
        scorer.means().T, scorer.split_dispersion, scorer.dispersion, strict=True
    ):
        left, share, terms = X.sum(axis=1), 1.0, 0.0
        for feature, step in zip(ORDER, steps, strict=True):
            own, counts = mean[feature] / share, X[:, feature]
            level = stats.betabinom(left, own / step, (1 - own) / step) if step else None
            terms += (level or stats.binom(left, own)).logpmf(counts)
            left, share = left - counts, share - mean[feature]
        rest = dm_logpmf(np.delete(X, ORDER, axis=1), np.delete(mean, ORDER) / share / inner)
        joint.append(terms + rest)
    expected = special.softmax(np.transpose(joint), axis=1)
    np.testing.assert_allclose(clf.predict_proba(X), expected, atol=1e-9)


def test_naive_bayes_uses_the_means_alone():
    clf = gdm(rule="naive_bayes", smoothing=0.2, class_prior="uniform").fit(X, y)
    expected = special.softmax(X @ np.log(trained_of(clf).scorer.means()), axis=1)
    np.testing.assert_allclose(clf.predict_proba(X), expected, atol=1e-10)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("depth", "model"), [(0, "dm"), (1, "blm")])
def test_the_first_depths_are_the_dm_and_the_blm(depth, model, objective):
    found = CountClassifier("gdm", depth=depth, order=ORDER, objective=objective).fit(X, y)
    expected = CountClassifier(model, reference=7, objective=objective).fit(X, y)
    np.testing.assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=1e-7)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_features_that_no_class_saw_change_nothing(objective):
    expected = gdm(objective=objective).fit(X, y).predict_proba(X)
    clf = gdm([61, *ORDER[:2], 60, *ORDER[2:]], objective=objective)
    clf.fit(np.pad(X, ((0, 0), (0, 3))), y)
    found = clf.predict_proba(np.pad(X, ((0, 0), (0, 3)), constant_values=2))
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_chunks_backends_and_saving_change_nothing(place, objective, tmp_path):
    clf = gdm(objective=objective).fit(da.from_array(X, chunks=(70, -1)), y)
    assert isinstance(trained_of(clf).scorer, TemperedScorer) == (objective == "discriminative")
    distmle.save(clf, tmp_path / "model")
    found = distmle.load(tmp_path / "model").predict_proba(place.put(X[:9]))
    expected = gdm(objective=objective).fit(X, y).predict_proba(X[:9])
    np.testing.assert_allclose(to_host(found), expected, atol=1e-6)


def test_a_split_cell_contributes_its_own_rising_sum():
    scorer = trained_of(gdm(smoothing=0.2).fit(X, y)).scorer
    row = np.zeros((1, 60), int)
    row[0, [0, 2]] = 2, 3
    mean = scorer.means()[:, 1]
    steps = (
        scorer.dispersion[1] * (1 - mean[ORDER].sum()),
        scorer.split_dispersion[1, 1] * (1 - mean[7]),
    )
    expected = [np.log(mean[d] + np.arange(row[0, d]) * steps[d > 0]).sum() for d in (0, 2)]
    np.testing.assert_allclose(scorer._cell_scores(as_block(row), np.array([1, 1])), expected)
