"""Standard errors, intervals and criteria, against dense computations and simulation."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats

import distmle
from distmle.backends.namespace import Place, to_host

ALPHA = np.array([3.0, 0.4, 1.5, 0.8])
X = distmle.DirichletMultinomial(ALPHA).rvs(np.arange(5, 35), random_state=1)


def dm_log_likelihood(rows, alpha):
    return sum(
        sum(mpmath.log(mpmath.rf(a, x)) for a, x in zip(alpha, row, strict=True))
        - mpmath.log(mpmath.rf(sum(alpha), sum(row)))
        for row in rows.tolist()
    )


def covariance(log_likelihood, at):
    """Invert a dense Hessian, taken by central differences in 50 digits."""
    with mpmath.workdps(50):
        steps, at = np.eye(len(at)) * mpmath.mpf(1e-12), np.array(list(map(mpmath.mpf, at)))
        hessian = [
            [
                sum(s * t * log_likelihood(at + s * a + t * b) for s in (1, -1) for t in (1, -1))
                for a in steps
            ]
            for b in steps
        ]
    return np.linalg.inv(-np.array(hessian, float) / 4e-24)


def test_dm_errors_invert_the_hessian():
    rows = np.column_stack([X[:10], X[9::-1, 1]])  # two categories with one histogram
    fit = distmle.fit(rows)
    expected = covariance(lambda alpha: dm_log_likelihood(rows, alpha), fit.distribution.alpha)
    np.testing.assert_allclose(fit.standard_errors, np.sqrt(np.diag(expected)), rtol=1e-7)
    slope = (1 + fit.distribution.precision) ** -2
    assert fit.overdispersion_standard_error == pytest.approx(slope * expected.sum() ** 0.5)


def test_blm_errors_invert_the_hessian():
    fit = distmle.fit(X[:12], "blm", reference="a", feature_names=list("abcd"))
    others, split = X[:12, 1:], np.column_stack([X[:12, 1:].sum(axis=1), X[:12, 0]])
    blm = fit.distribution
    np.testing.assert_array_equal(fit.parameters, [*blm.alpha_d, blm.alpha, blm.beta])
    assert fit.parameter_names == ("alpha_d[b]", "alpha_d[c]", "alpha_d[d]", "alpha", "beta[a]")
    expected = covariance(
        lambda v: dm_log_likelihood(others, v[:3]) + dm_log_likelihood(split, v[3:]), fit.parameters
    )
    np.testing.assert_allclose(fit.standard_errors, np.sqrt(np.diag(expected)), rtol=1e-7)


def test_proportions_get_wilson_intervals():
    fit = distmle.fit([[3, 0, 1], [2, 0, 6]], "multinomial")
    expected = [stats.binomtest(k, 12).proportion_ci(0.9, "wilson") for k in (5, 0, 7)]
    np.testing.assert_allclose(fit.confidence_intervals(0.9), expected, atol=1e-12)
    error = stats.binom.std(12, 5 / 12) / 12
    np.testing.assert_allclose(fit.standard_errors, [error, np.nan, error])


def test_twins_agree_with_dirmult(data_dir):
    fit = distmle.fit(distmle.read(data_dir / "tables/twins/Twins.csv").X)
    assert fit.overdispersion == pytest.approx(0.0394682, abs=5e-8)
    assert fit.overdispersion_standard_error == pytest.approx(0.000727, abs=5e-7)


@pytest.mark.parametrize(("model", "k"), [("multinomial", 3), ("dm", 4), ("blm", 5)])
def test_criteria_ignore_empty_rows_and_columns(model, k):
    fit = distmle.fit(np.pad(X, ((0, 3), (2, 0))), model)
    log_likelihood = fit.distribution.logpmf(np.pad(X, ((0, 0), (2, 0)))).sum()
    assert fit.n_parameters == k
    assert fit.aic == pytest.approx(2 * k - 2 * log_likelihood)
    assert fit.bic == pytest.approx(k * math.log(30) - 2 * log_likelihood)


def test_a_blm_of_two_categories_has_the_parameters_of_the_dm():
    assert distmle.fit(X[:, :2], "blm").n_parameters == 2


def test_an_unseen_category_has_an_upper_bound_and_no_error():
    fit = distmle.fit(np.pad(X, ((0, 0), (1, 0))))
    np.testing.assert_allclose(fit.standard_errors, [np.nan, *distmle.fit(X).standard_errors])
    lower, upper = fit.confidence_intervals()[0]
    stays_unseen = stats.betabinom.pmf(0, X.sum(axis=1), upper, fit.distribution.precision).prod()
    assert (lower, stays_unseen) == pytest.approx((0, 0.025), rel=0.03)
    assert "never occurred" in fit.summary()


@pytest.mark.parametrize(
    ("rows", "estimate", "ends", "reason"),
    [
        ([[5, 5]] * 4, 0.0, (True, False), "no more than multinomial"),
        ([[5, 0], [0, 5]], 1.0, (False, True), "single category"),
        ([[1, 0], [0, 1]], math.nan, (True, True), "flat in the precision"),
        ([[0, 0]], math.nan, (True, True), "flat in the precision"),
    ],
)
def test_boundaries_say_what_is_undefined(rows, estimate, ends, reason):
    fit = distmle.fit(rows)
    np.testing.assert_equal(fit.overdispersion, estimate)
    assert np.isnan([*fit.standard_errors, fit.overdispersion_standard_error]).all()
    assert np.isnan(fit.confidence_intervals()).all()
    lower, upper = fit.overdispersion_interval()
    assert (lower == 0, upper == 1) == ends
    assert reason in " ".join(fit.summary().split())


def test_an_unfinished_fit_has_no_errors():
    with pytest.warns(UserWarning, match="max_iter"):
        fit = distmle.fit(X, max_iter=1)
    assert np.isnan(fit.standard_errors).all()
    assert "stopped short" in fit.summary()


def test_with_many_rows_the_profile_interval_is_the_normal_one():
    fit = distmle.fit(X, sample_weight=np.full(30, 1e4))
    half = stats.norm.ppf(0.9) * fit.overdispersion_standard_error
    offsets = np.subtract(fit.overdispersion_interval(0.8), fit.overdispersion)
    np.testing.assert_allclose(offsets, [-half, half], rtol=0.01)


@pytest.mark.parametrize(("rows", "alpha"), [(60, ALPHA), (6, 17 / np.arange(1, 201))])
def test_intervals_cover(rows, alpha):
    rng, hits, alpha_hits = np.random.default_rng(0), 0, []
    for _ in range(150):
        counts = distmle.DirichletMultinomial(alpha).rvs(rng.integers(500, 3000, rows), None, rng)
        fit = distmle.fit(counts)
        lower, upper = fit.overdispersion_interval()
        hits += lower <= 1 / (1 + alpha.sum()) <= upper
        bounds = fit.confidence_intervals()
        alpha_hits.append((bounds[:, 0] <= alpha) & (alpha <= bounds[:, 1]))
    assert stats.binomtest(int(hits), 150, 0.95).pvalue > 0.01
    assert 0.92 < np.mean(alpha_hits) < 0.98


@pytest.mark.parametrize("model", ["multinomial", "dm", "blm"])
def test_every_backend_keeps_the_results(place, model):
    rows = np.pad(X[:8], ((0, 0), (1, 0)))
    fit, expected = distmle.fit(place.put(rows), model), distmle.fit(rows, model)
    for found, wanted in (
        (fit.standard_errors, expected.standard_errors),
        (fit.confidence_intervals(), expected.confidence_intervals()),
    ):
        assert Place.of(found) == place
        np.testing.assert_allclose(to_host(found), wanted, rtol=1e-6)
    if model == "dm":
        assert fit.summary() == expected.summary()


def test_a_loaded_fit_has_the_same_summary(tmp_path):
    fit = distmle.fit(X, "blm", reference="auto", feature_names=list("abcd"))
    distmle.save(fit, tmp_path / "fit")
    assert distmle.load(tmp_path / "fit").summary() == fit.summary()


def test_the_summary_is_short_and_harmless():
    names = ["\x1b[2Jred\nline", "lineage;" * 40 + "Genus", *map(str, range(100_000))]
    rows = np.pad(X, ((0, 0), (0, len(names) - 4)))
    text = distmle.fit(rows, feature_names=names).summary()
    assert repr(text) == text
    assert r"alpha[\x1b[2Jred\nline]" in text
    assert "Genus]" in text
    assert text.count("\n") < 25
    assert max(map(len, text.splitlines())) < 110


@pytest.mark.parametrize("level", [0, 1.0, 95, math.nan, "0.95"])
def test_a_bad_level_is_refused(level):
    fit = distmle.fit([[1, 0], [0, 1]])
    for method in (fit.confidence_intervals, fit.overdispersion_interval, fit.summary):
        with pytest.raises(ValueError, match="level must be between 0 and 1"):
            method(level)


def test_a_fit_still_pickles_after_its_errors_were_used():
    fit = distmle.fit(X)
    errors = fit.standard_errors
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).standard_errors, errors)
