import numpy as np
import pytest
from scipy import special
from sklearn.naive_bayes import MultinomialNB

from distmle import CountClassifier
from distmle.api.classifier import trained_of
from distmle.backends.namespace import to_host
from distmle.core.classification import scoring
from tests.corpora import correlated
from tests.oracles import blm_logpmf, dm_logpmf

X, y = correlated()
PRIORS = np.log(np.bincount(y) / len(y))
SETTINGS = [
    {"model": model, "rule": rule}
    for model in ("multinomial", "dm", "blm")
    for rule in ("marginal", "naive_bayes")
]


def pooled_by_hand(clf):
    """Return the classes' means, their numbers of fresh draws, and the pooled precision."""
    correlations = [1 / (1 + fit.distribution.precision) for fit in clf.fits_]
    precision = 1 / np.average(correlations, weights=np.bincount(y)) - 1
    fresh = [sum(precision / (precision + i) for i in range(n)) for n in X.sum(axis=1)]
    means = np.array([fit.distribution.proportions for fit in clf.fits_])
    return means, np.bincount(y, fresh), precision


def test_a_number_is_the_weight_of_the_common_mean():
    clf = CountClassifier(smoothing=0.25).fit(X, y)
    means, draws, precision = pooled_by_hand(clf)
    means = 0.75 * means + 0.25 * (np.average(means, axis=0, weights=draws) + 1 / 60) / 2
    joint = np.transpose([dm_logpmf(X, precision * mean) for mean in means]) + PRIORS
    np.testing.assert_allclose(clf.predict_proba(X), special.softmax(joint, axis=1), atol=1e-10)


def test_auto_follows_the_documented_formulas():
    clf = CountClassifier().fit(X, y)
    means, draws, precision = pooled_by_hand(clf)
    pooled = np.average(means, axis=0, weights=draws)
    observed, expected = draws[:, None] * means, np.outer(draws, pooled)
    statistic = ((observed - expected) ** 2 / expected).sum(axis=0) / 2
    believed = pooled + statistic / (statistic + 1) * (means - pooled)
    novelty = np.count_nonzero(means) / (np.count_nonzero(means) + draws.sum())
    means = (1 - novelty) * believed + novelty / 60
    precision *= 2 ** (4 * draws.sum() / X.sum() - 1)
    likelihoods = np.transpose([dm_logpmf(X, precision * mean / mean.sum()) for mean in means])
    scores = 4 / np.sqrt(np.count_nonzero(X) / len(X)) * likelihoods
    lead = (scores.max(axis=1, keepdims=True) - scores).sum(axis=1) / 2
    excess = 1 / (1 + precision * len(X) / X.sum())
    trusted = max(35 * 2, (np.count_nonzero(X) / len(X) / 400 / (excess + 0.01)) ** 2)
    confidence = (1 + (lead * (np.count_nonzero(X, axis=1) - 1) / trusted) ** 2) ** -0.25
    joint = confidence[:, None] * (scores + PRIORS)
    np.testing.assert_allclose(clf.predict_proba(X), special.softmax(joint, axis=1), atol=1e-10)


def test_a_blm_shares_both_precisions():
    clf = CountClassifier("blm", smoothing=0.25, reference=20).fit(X, y)
    scorer = trained_of(clf).scorer
    assert len(set(scorer.dispersion)) == len(set(scorer.reference_dispersion)) == 1
    inner, split = 1 / scorer.dispersion[0], 1 / scorer.reference_dispersion[0]
    joint = [
        blm_logpmf(
            X, inner * np.delete(m, 20) / (1 - m[20]), split * (1 - m[20]), split * m[20], 20
        )
        for m in scorer.means().T
    ]
    expected = special.softmax(np.transpose(joint) + PRIORS, axis=1)
    np.testing.assert_allclose(clf.predict_proba(X), expected, atol=1e-10)


def test_the_weight_one_leaves_the_priors():
    found = CountClassifier(smoothing=1).fit(X, y).predict_log_proba(X)
    np.testing.assert_allclose(found, np.tile(PRIORS, (len(X), 1)), atol=1e-10)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("cells", [2**23, 50])
def test_features_that_no_class_saw_change_nothing(settings, cells, monkeypatch):
    monkeypatch.setattr(scoring, "_TABLE_CELLS", cells)
    clf = CountClassifier(**settings, reference=20)
    expected = clf.fit(X, y).predict_proba(X)
    clf.fit(np.pad(X, ((0, 0), (0, 40))), y)
    found = clf.predict_proba(np.pad(X, ((0, 0), (0, 40)), constant_values=3))
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_every_backend_gives_the_same(place, settings):
    clf = CountClassifier(**settings)
    expected = clf.fit(X[:40], y[:40]).predict_proba(X[:9])
    found = clf.fit(place.put(X[:40]), y[:40]).predict_proba(place.put(X[:9]))
    np.testing.assert_allclose(to_host(found), expected, atol=1e-7)


@pytest.mark.parametrize("objective", ["generative", "discriminative"])
@pytest.mark.parametrize("smoothing", ["auto", 0.5, "laplace"])
@pytest.mark.parametrize("model", ["multinomial", "dm", "blm", "gdm"])
@pytest.mark.parametrize(
    ("rows", "labels"),
    [
        ([[0, 0, 0], [0, 0, 0]], [0, 1]),
        ([[0, 0, 0], [1, 2, 0], [3, 0, 0]], [0, 1, 1]),
        ([[0, 0, 4], [0, 0, 2], [0, 0, 1]], [0, 1, 1]),
        ([[0, 0, 4], [0, 0, 2], [1, 2, 0], [2, 2, 0]], [0, 0, 1, 1]),
        ([[5, 0, 0], [0, 5, 0], [0, 0, 5], [0, 5, 0]], [0, 0, 1, 1]),
        ([[1, 2, 3], [3, 2, 1]], [0, 0]),
        ([[1, 2, 3], [1, 2, 3]], [0, 1]),
        ([[10**12, 1, 7], [10**11, 0, 9], [3, 10**12, 1], [1, 10**9, 0]], [0, 0, 1, 1]),
    ],
)
def test_degenerate_data_give_probabilities(rows, labels, model, smoothing, objective):
    depth = {"depth": 2} if model == "gdm" else {}
    clf = CountClassifier(model, smoothing=smoothing, objective=objective, **depth).fit(
        rows, labels
    )
    found = clf.predict_log_proba([[0, 0, 0], [1, 1, 1], [0, 0, 9], [10**9, 0, 2]])
    assert np.isfinite(found).all()
    np.testing.assert_allclose(np.exp(found).sum(axis=1), 1)
    assert list(clf.top_features()) == sorted(set(labels))


def test_auto_shrinks_less_as_rows_are_added():
    def shrinkage(n_rows):
        clf = CountClassifier().fit(*correlated(n_rows))
        return np.abs(
            trained_of(clf).scorer.means()[:, 0] - clf.fits_[0].distribution.proportions
        ).sum()

    assert shrinkage(30) > 3 * shrinkage(300) > 9 * shrinkage(3000)


def test_auto_beats_naive_bayes_on_overdispersed_tables():
    rng = np.random.default_rng(0)
    labels = np.arange(1000) % 2
    alpha = np.exp(rng.normal(size=150) + 0.3 * rng.normal(size=(2, 150))) / 8
    counts = rng.multinomial(5000, [rng.dirichlet(alpha[label]) for label in labels])
    ours, theirs = (
        clf.fit(counts[:100], labels[:100]).score(counts[100:], labels[100:])
        for clf in (CountClassifier(), MultinomialNB())
    )
    assert ours > theirs + 0.05
