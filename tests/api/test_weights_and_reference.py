"""Whole weights equal repeated rows, and reference="auto" equals trying each by hand."""

import dask.array as da
import numpy as np
import pytest

import distmle

BLM = distmle.BetaLiouvilleMultinomial([9.0, 6.0, 3.0, 0.5], 2.0, 0.6, reference=2)
X = np.pad(BLM.rvs(np.arange(30, 60), random_state=0), ((0, 0), (1, 0)))
X[0, 0] = 7  # a category that only a row of weight zero has
Y, WEIGHTS = np.arange(30) % 3, np.arange(30) % 4


@pytest.mark.parametrize("method", ["histogram", "sklar", "vectorized"])
@pytest.mark.parametrize("model", ["multinomial", "dm", "blm"])
def test_weighted_fits(model, method):
    options = {"method": method, "reference": "auto"}
    expected = distmle.fit(X.repeat(WEIGHTS, axis=0), model, **options)
    for rows in (X, da.from_array(X, chunks=(16, 6))):
        fit = distmle.fit(rows, model, sample_weight=WEIGHTS, **options)
        np.testing.assert_allclose(fit.standard_errors, expected.standard_errors, rtol=1e-7)
        assert (fit.aic, fit.bic) == pytest.approx((expected.aic, expected.bic), rel=1e-12)
        assert fit.summary() == expected.summary()


@pytest.mark.parametrize(
    "options",
    [{}, {"smoothing": "laplace"}, {"model": "blm", "reference": "auto"}, {"model": "multinomial"}],
)
def test_weighted_classifiers(options):
    rows, labels = X.repeat(WEIGHTS, axis=0), Y.repeat(WEIGHTS)
    expected = distmle.CountClassifier(**options).fit(rows, labels)
    whole = distmle.CountClassifier(**options).fit(X, Y, WEIGHTS)
    parts = distmle.CountClassifier(**options)
    for part in (slice(0, 12), slice(12, 30)):
        parts.partial_fit(X[part], Y[part], sample_weight=WEIGHTS[part])
    for classifier in (whole, parts):
        np.testing.assert_allclose(classifier.predict_proba(X), expected.predict_proba(X))
        assert classifier.score(X, Y, WEIGHTS) == pytest.approx(expected.score(rows, labels))


def test_auto_takes_the_most_likely_reference():
    def value(reference, groups):
        fits = [distmle.fit(rows, "blm", reference=reference) for rows in groups]
        return sum(fit.log_likelihood for fit in fits)

    best = max(range(6), key=lambda reference: value(reference, [X]))
    assert distmle.fit(X, "blm", reference="auto").distribution.reference == best
    best = max(range(6), key=lambda reference: value(reference, [X[k == Y] for k in range(3)]))
    fits = distmle.CountClassifier("blm", reference="auto").fit(X, Y).fits_
    assert [fit.distribution.reference for fit in fits] == [best] * 3


@pytest.mark.parametrize(
    "work",
    [
        lambda rows, reference: distmle.fit(rows, "blm", reference=reference),
        lambda rows, reference: distmle.CountClassifier("blm", reference=reference).fit(rows, Y),
    ],
)
@pytest.mark.parametrize(("reference", "passes"), [(0, 1), ("auto", 2)])
def test_auto_costs_one_more_pass(work, reference, passes):
    reads = []

    def read(block):
        reads.append(len(block))
        return block

    work(da.from_array(X, chunks=(10, 6)).map_blocks(read, meta=X[:0]), reference)
    assert sum(reads) == passes * len(X)
    reads.clear()  # the GDM's order takes a pass in any case, and so do the sandwich errors
    lazy = da.from_array(X, chunks=(10, 6)).map_blocks(read, meta=X[:0])
    distmle.compare(lazy, Y, reference=reference, permutations=0)
    assert sum(reads) == 3 * len(X)


@pytest.mark.parametrize(
    ("folder", "name", "log_likelihood"),
    [
        ("twins/Twins.csv", "Bacteroides", -38381.369188),
        ("ravel/otutable.txt", "137580", -64791.7976),
    ],
)
def test_auto_on_real_tables(data_dir, folder, name, log_likelihood):
    data = distmle.read(data_dir / "tables" / folder)
    fit = distmle.fit(data.X, "blm", reference="auto")
    assert data.feature_names[fit.distribution.reference] == name
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)


def test_weighted_discriminative_classifiers():
    options = {"objective": "discriminative"}
    expected = distmle.CountClassifier(**options).fit(X.repeat(WEIGHTS, axis=0), Y.repeat(WEIGHTS))
    found = distmle.CountClassifier(**options).fit(X, Y, WEIGHTS)
    np.testing.assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=1e-6)
