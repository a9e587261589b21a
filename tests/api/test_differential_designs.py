"""Designs that are built to break a test of single features."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import distmle

M = 1500
EFFECTS = np.resize([0, 0, 0, 1, 0, 0, 0, -1], M)


def counts(logs, depth=3e5, seed=0, spread=1.5, noise=0.6):
    """A lognormal community, of which the rarer features have zeros."""
    rng = np.random.default_rng(seed)
    shares = np.exp(rng.normal(0, spread, M) + logs + noise * rng.normal(size=(len(logs), M)))
    return rng.poisson(np.reshape(depth, (-1, 1)) * shares / shares.sum(axis=1, keepdims=True))


def labels(*sizes):
    return np.repeat(list("abcd")[: len(sizes)], sizes)


def assert_null(X, formula, samples, term="x", among=slice(None), **options):
    """The p-values are neither too small, in the middle or the tail, nor useless."""
    p = distmle.differential(X, formula, samples, term, **options).to_frame().p_value[among]
    p = p.dropna()
    for alpha in (0.05, 0.003, 1e-4):
        assert (p <= alpha).sum() <= stats.binom.ppf(0.998, len(p), alpha)
    assert (p <= 0.05).mean() > 0.01


@pytest.mark.parametrize("depth", [3e4, 3e6])
def test_a_feature_that_doubles_each_decade_does_not_differ_in_older_cases(depth):
    age = np.random.default_rng(1).normal(np.repeat([35, 65], 30), 10)
    X = counts(np.outer(age - 50, EFFECTS) * np.log(2) / 10, depth)
    assert_null(X, "~ age + x", {"age": age, "x": labels(30, 30)}, among=EFFECTS != 0)


@pytest.mark.parametrize("depth", [3e4, 3e6])
def test_effects_that_multiply_do_not_interact(depth):
    a, b = np.arange(60) // 30, np.arange(60) % 2
    X = counts(np.outer(a + b - 1, EFFECTS) * np.log(4), depth)
    samples = pd.DataFrame({"a": a, "b": b}).astype(str)
    assert_null(X, "~ a * b", samples, "a:b", among=EFFECTS != 0)


@pytest.mark.parametrize("sizes", [(40, 6), (50, 10), (20, 20, 6)])
@pytest.mark.parametrize("wide", [EFFECTS != 0, True])
def test_a_small_group_that_only_varies_more_does_not_differ(sizes, wide):
    x = labels(*sizes)
    X = counts(np.zeros((len(x), 1)), 3e6, noise=0.4 + 0.8 * np.outer(x == x[-1], wide))
    assert_null(X, "~ x", {"x": x})


@pytest.mark.parametrize("contrasts", [None, "pairs"])
def test_a_factor_may_vary_within_and_between_subjects(contrasts):
    subject, rng = np.arange(48) // 2, np.random.default_rng(2)
    x = np.array(list("abcd"))[subject % 2 * 2 + np.arange(48) % 2]
    X = counts(rng.normal(size=(24, M))[subject] * rng.lognormal(0, 0.5, M), noise=0.3)
    assert_null(X, "~ x", {"x": x, "id": subject}, subject="id", contrasts=contrasts)


def test_an_effect_that_varies_by_subject_is_not_overstated():
    subject, second = np.arange(96) // 8, np.arange(96) % 2
    own = np.random.default_rng(3).normal(size=(12, 2, M))[subject, second]
    assert_null(counts(own), "~ x", {"x": second, "id": subject}, subject="id")


@pytest.mark.parametrize("least", [1, 2, 5])
def test_depth_is_no_difference_where_small_counts_were_removed(least):
    X = counts(np.zeros((120, 1)), np.repeat([2e4, 1e5], 60), spread=2)
    assert_null(X * (least <= X), "~ x", {"x": labels(60, 60)})


def test_three_replicates_show_a_silenced_gene_and_most_fourfold_changes():
    X = counts(np.outer(np.arange(6) >= 3, EFFECTS) * np.log(4), 3e6, noise=0.2)
    silenced = np.argmax(X[0] * (EFFECTS == 0))
    X[3:, silenced] = 0
    found = distmle.differential(X, "~ x", {"x": labels(3, 3)}).to_frame().q_value <= 0.05
    assert found.pop(silenced)
    changed = EFFECTS[found.index] != 0
    assert found[changed].mean() > 0.9
    assert found[~changed].sum() < 0.1 * found.sum()


def test_four_pairs_are_enough():
    subject, second = np.arange(8) // 2, np.arange(8) % 2
    own = np.random.default_rng(4).normal(size=(4, M))[subject]
    X = counts(own + np.outer(second, EFFECTS) * np.log(2), 1e7, noise=0.15)
    samples = {"x": labels(1, 1)[second], "id": list(map(str, subject))}
    for formula in ("~ x + (1|id)", "~ id + x"):
        found = distmle.differential(X, formula, samples, "x").to_frame().q_value <= 0.05
        assert found[EFFECTS != 0].mean() > 0.95
        assert found[EFFECTS == 0].sum() < 0.1 * found.sum()


def test_two_subjects_show_a_change_within_them_but_none_between():
    subject, second = np.repeat([0, 1], [9, 8]), np.arange(17) % 2
    own = np.random.default_rng(5).normal(size=(2, M))[subject]
    X = counts(own + np.outer(second, EFFECTS) * np.log(8))
    samples = {"x": labels(1, 1)[second], "id": subject, "sex": labels(9, 8)}
    result = distmle.differential(X, "~ x", samples, subject="id")
    assert (result.to_frame().q_value <= 0.05)[EFFECTS != 0].mean() > 0.9
    assert "these subjects only" in result.notes[0]
    assert_null(X, "~ x", samples, among=EFFECTS == 0, subject="id")
    with pytest.raises(ValueError, match=r"too few subjects \(2\)"):
        distmle.differential(X, "~ sex", samples, subject="id")


def test_a_design_that_cannot_reach_significance_says_so():
    subject = np.arange(12) // 4
    X = counts(2 * np.random.default_rng(6).normal(size=(3, M))[subject])
    result = distmle.differential(X, "~ x", {"x": labels(4, 8), "id": subject}, subject="id")
    assert "This design cannot reach significance" in result.summary()
    assert "0 of" not in result.summary()


def test_samples_whose_state_differs_from_their_subjects_change_little():
    subject, x = np.arange(80) // 2, labels(40, 40)
    own = np.random.default_rng(7).normal(size=(40, M))[subject]
    found = []
    for x[[0, -1]] in (["a", "b"], ["b", "a"]):
        X = counts(own + np.outer(x == "b", EFFECTS))
        result = distmle.differential(X, "~ x + (1|id)", {"x": x, "id": subject})
        found.append(result.to_dict()["n_discoveries"])
    assert 50 < found[0] < 1.1 * found[1]


def test_one_more_pair_of_samples_never_moves_the_reference_by_a_switch():
    """Two fifths of the features rise, so there are two candidates for the typical one."""
    second = np.arange(40) % 2
    X = counts(np.outer(second, np.arange(M) % 5 < 2) * np.log(8), 3e4)
    changes = [
        distmle.differential(X[:n], "~ x", {"x": second[:n]}).to_frame().log2_fold_change
        for n in range(20, 41, 2)
    ]
    assert pd.DataFrame(changes).diff().median(axis=1).abs().max() < 0.1
    assert abs(changes[-1][np.arange(M) % 5 >= 2].median()) < 0.15


def test_yeast_at_three_replicates_agrees_with_all_of_them(data_dir):
    X, samples = (
        pd.read_csv(data_dir / "covariates/yeast" / name, index_col=0)
        for name in ("counts.csv.gz", "samples.csv")
    )
    whole, three, twenty = (
        distmle.differential(X.loc[own.index], "~ strain", own).to_frame()
        for own in (samples.groupby("strain").head(n) for n in (99, 3, 20))
    )
    clear = whole.q_value <= 0.05
    assert (three.q_value <= 0.05)[clear & (whole.log2_fold_change.abs() > 1)].mean() > 0.75
    opposite = whole.log2_fold_change * twenty.log2_fold_change < 0
    assert (clear & (twenty.q_value <= 0.05) & opposite).sum() <= 5
