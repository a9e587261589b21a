import dataclasses
import itertools
import math
import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays
from hypothesis.strategies import sampled_from
from scipy import stats

import distmle
from distmle.core.inference import group_tests, permutations

DM = distmle.DirichletMultinomial([6.0, 3.0, 2.0, 2.0])
X, Y = DM.rvs(np.arange(40, 64), random_state=0), np.arange(24) % 2
ZIPF = 1 / np.arange(1, 301) / (1 / np.arange(1, 301)).sum()


def outcome(result):
    tests = (result.multinomial_vs_dm, result.dm_vs_blm, result.groups)
    numbers = [value for test in tests for value in (test.statistic, test.df, test.p_value)]
    return pytest.approx([*numbers, *(fit.bic for fit in result.fits.values())], nan_ok=True)


def test_statistics_are_ratios_of_scipy_likelihoods():
    def dm(rows):
        alpha = distmle.fit(rows).distribution.alpha
        return stats.dirichlet_multinomial.logpmf(rows, alpha, rows.sum(axis=1)).sum()

    result = distmle.compare(X, Y, permutations=0)
    multinomial = stats.multinomial.logpmf(X, X.sum(axis=1), X.sum(axis=0) / X.sum()).sum()
    assert result.multinomial_vs_dm.statistic == pytest.approx(2 * (dm(X) - multinomial))
    assert result.dm_vs_blm.statistic == pytest.approx(
        2 * (result.blm.distribution.logpmf(X).sum() - dm(X))
    )
    assert result.groups.statistic == pytest.approx(2 * (dm(X[::2]) + dm(X[1::2]) - dm(X)))
    assert (result.multinomial_vs_dm.df, result.dm_vs_blm.df, result.groups.df) == (1, 1, 4)


@pytest.mark.parametrize(
    ("truth", "best"),
    [
        (distmle.Multinomial([0.4, 0.3, 0.2, 0.1]), "multinomial"),
        (DM, "dm"),
        (distmle.BetaLiouvilleMultinomial([20.0, 10.0, 10.0], 2.0, 1.0, reference=1), "blm"),
    ],
)
def test_the_true_model_is_chosen(truth, best):
    result = distmle.compare(truth.rvs(100, 80, random_state=1))
    assert result.best == best
    assert str(result).count(f"level: {best}") == 1


def test_overdispersion_that_the_slope_misses_is_found():
    result = distmle.compare([[9, 0], [0, 9]] * 20 + [[50_000, 50_000]] * 3)
    assert result.multinomial_vs_dm.p_value < 1e-6


def rejected(p_values):
    return int(np.sum(np.array(p_values) <= 0.1))


def at_most_the_level(p_values):
    return stats.binomtest(rejected(p_values), len(p_values), 0.1, "greater").pvalue > 0.01


@pytest.mark.parametrize(("rows", "draws", "p"), [(30, 50, DM.proportions), (5, 200, ZIPF)])
def test_level_against_the_dm(rows, draws, p):
    tables = distmle.Multinomial(p).rvs(draws, (200, rows), random_state=0)
    p_values = [distmle.compare(table, reference=0).multinomial_vs_dm.p_value for table in tables]
    assert stats.binomtest(rejected(p_values), 200, 0.1).pvalue > 0.01


def test_level_against_the_blm_with_a_search():
    tests = [distmle.compare(table).dm_vs_blm for table in DM.rvs(80, (120, 12), random_state=0)]
    assert at_most_the_level([test.p_value for test in tests])
    assert not at_most_the_level([stats.chi2.sf(test.statistic, 1) for test in tests])


def test_a_search_counts_every_category_that_might_have_been_a_candidate():
    def searched(alpha):
        rows = distmle.DirichletMultinomial(alpha).rvs(200, 100, random_state=0)
        return int(distmle.compare(rows).dm_vs_blm.method.split()[-2])

    assert searched([5.0] * 20 + [0.05] * 80) == 20
    assert searched([1.0] * 100) > 90


def test_level_of_the_group_test_on_sparse_tables():
    tables = distmle.DirichletMultinomial(30 * ZIPF).rvs(30, (40, 12), random_state=0)
    tests = [
        distmle.compare(table, Y[:12], reference=0, permutations=9, random_state=seed).groups
        for seed, table in enumerate(tables)
    ]
    assert at_most_the_level([test.p_value for test in tests])
    assert not at_most_the_level([stats.chi2.sf(test.statistic, test.df) for test in tests])
    withheld = distmle.compare(distmle.summarize(tables[0], Y[:12]))
    assert math.isnan(withheld.groups.p_value)
    assert any("use permutations" in note for note in withheld.notes)


def test_permutations_approach_the_exact_p_value():
    rows = X[:6]

    def value(chosen):
        inside = np.isin(np.arange(6), chosen)
        return sum(distmle.fit(rows[mask]).log_likelihood for mask in (inside, ~inside))

    values = np.array([value(pair) for pair in itertools.combinations(range(6), 2)])
    pair = list(itertools.combinations(range(6), 2))[np.argsort(-values)[3]]
    test = distmle.compare(rows, np.isin(np.arange(6), pair), permutations=299).groups
    assert test.p_value == pytest.approx(4 / 15, abs=0.07)


def test_the_default_stops_early_only_without_a_difference():
    test = distmle.compare(X, Y).groups
    done = int(test.method.split()[0])
    assert done < 400
    assert test.p_value == 20 / done
    different = np.where(Y[:, None], X, X[:, ::-1])
    assert distmle.compare(different, Y, permutations=39).groups.p_value == 1 / 40


def test_a_summary_gives_the_same_comparison():
    rows, labels = DM.rvs(60, 200, random_state=0), np.arange(200) % 2
    result = distmle.compare(distmle.summarize(rows, labels, reference="auto", depth="auto"))
    assert outcome(result).expected == outcome(distmle.compare(rows, labels, permutations=0))
    assert result.groups.p_value == pytest.approx(stats.chi2.sf(result.groups.statistic, 4))


def test_a_summary_without_candidates_uses_its_own_reference():
    result = distmle.compare(distmle.summarize(X, reference=1))
    assert result.dm_vs_blm == distmle.compare(X, reference=1).dm_vs_blm
    assert "no candidates" in result.notes[0]


@pytest.mark.parametrize("run", [2**16, 7])
def test_chunks_and_whole_weights_change_nothing(run, monkeypatch):
    monkeypatch.setattr(permutations, "_RUN", run)
    weights = np.array([0] * 5 + [3, 1, 2] * 5 + [1] * 4)
    repeated = distmle.compare(X.repeat(weights, axis=0), Y.repeat(weights), permutations=29)
    for rows in (X, da.from_array(X, chunks=(5, 3))):
        result = distmle.compare(rows, Y, sample_weight=weights, permutations=29)
        assert outcome(result).expected == outcome(repeated)
        assert str(result) == str(repeated)


def test_shuffles_keep_the_sizes_and_are_uniform(monkeypatch):
    monkeypatch.setattr(permutations, "_RUN", 3)
    deals = [
        tuple(np.concatenate(list(permutations.LabelShuffle((3, 2), (0, seed)).runs(0, 5))))
        for seed in range(1000)
    ]
    assert set(deals) == set(itertools.permutations([0, 0, 0, 1, 1]))
    assert stats.chisquare(np.unique(deals, axis=0, return_counts=True)[1]).pvalue > 0.01


def test_on_a_cluster(client):
    result = distmle.compare(da.from_array(X, chunks=(7, 4)), Y, permutations=19)
    assert outcome(result).expected == outcome(distmle.compare(X, Y, permutations=19))


def test_on_every_backend(place):
    options = {"reference": 0, "permutations": 1}
    result = distmle.compare(place.put(X[:6]), Y[:6], **options)
    assert outcome(result).expected == outcome(distmle.compare(X[:6], Y[:6], **options))


def test_fractional_weights_are_not_permuted():
    weights = np.full(24, 0.5)
    assert distmle.compare(X, Y, sample_weight=weights).groups.method == "chi-square"
    with pytest.raises(ValueError, match="whole weights"):
        distmle.compare(X, Y, sample_weight=weights, permutations=9)


def test_the_result_is_frozen_and_travels():
    result = distmle.compare(X, ["\x1b[1m", "b"] * 12, permutations=0)
    assert "\x1b" not in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.groups = None


@settings(max_examples=25)
@given(
    arrays(int, array_shapes(min_dims=2, max_dims=2), elements=sampled_from([0, 1, 2, 9, 10**6]))
)
def test_any_small_table_gets_valid_answers(rows):
    result = distmle.compare(rows, np.arange(len(rows)) % 2, permutations=2)
    for test in filter(None, (result.multinomial_vs_dm, result.dm_vs_blm, result.groups)):
        assert 0 <= test.p_value <= 1
        assert test.statistic >= 0
    for fit in result.fits.values():
        lower, upper = fit.overdispersion_interval()
        assert 0 <= lower <= upper <= 1
        assert "nan" not in fit.summary() + str(result)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X, Y), {"permutations": -1}, "whole number"),
        ((X, Y), {"random_state": "a"}, "random_state"),
        ((X,), {"permutations": 9}, "need labels"),
        ((distmle.summarize(X, Y),), {"permutations": 9}, "rows themselves"),
        ((distmle.summarize(X), Y), {}, "to summarize"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        distmle.compare(*arguments, **options)


@pytest.mark.parametrize("shift", [0, 0.3, 1])
def test_sparing_refits_leaves_the_p_value_as_it_is(shift, monkeypatch):
    alpha = np.exp(np.outer(Y, [shift, 0, -shift, 0])) * DM.alpha
    rows = np.array(
        [distmle.DirichletMultinomial(a).rvs(50, random_state=k) for k, a in enumerate(alpha)]
    )
    screened = distmle.compare(rows, Y, reference=0, permutations=199).groups
    monkeypatch.setattr(group_tests, "_MOST_SCREENED", 0)
    assert distmle.compare(rows, Y, reference=0, permutations=199).groups == screened


def test_groups_get_the_errors_of_their_own_fits_and_a_test_of_them():
    wide = distmle.DirichletMultinomial(DM.alpha / 6).rvs(50, 24, random_state=1)
    result = distmle.compare(np.vstack([X, wide]), ["a"] * 24 + ["b"] * 24, permutations=0)
    own = distmle.fit(wide, errors="sandwich").overdispersion_interval()
    assert result.group_fits["b"].overdispersion_interval() == pytest.approx(own, rel=1e-5)
    assert result.to_dict()["groups_overdispersion"]["p_value"] < 0.001
    assert distmle.compare(X, Y, permutations=0).groups_overdispersion.p_value > 0.05
    assert f"Does the {result.best} describe the data?" in str(result)


def test_copies_of_a_subjects_sample_add_no_evidence():
    rows, labels, subjects = (a.repeat(5, axis=0) for a in (X, Y, np.arange(24)))
    assert distmle.compare(rows, labels, permutations=99).groups.p_value == 0.01
    result, once = distmle.compare(rows, labels, subject=subjects), distmle.compare(X, Y)
    assert result.groups.p_value == pytest.approx(once.groups.p_value, abs=0.2)
    assert "of subjects" in result.groups.method
    errors = (each.dm.overdispersion_standard_error for each in (result, once))
    assert next(errors) == pytest.approx(next(errors))
    lazy = distmle.compare(da.from_array(rows, chunks=(33, 4)), labels, subject=subjects)
    assert str(lazy) == str(result)
