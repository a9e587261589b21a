import functools

import numpy as np
import pytest
from scipy import optimize, special

from distmle import CountClassifier
from distmle.api.classifier import trained_of
from distmle.api.summary import summary_of
from distmle.core.classification.discriminative import objective as module
from distmle.core.classification.discriminative.objective import (
    Objective,
    Style,
    loss_sums,
    slabs_of,
)
from distmle.core.data.containers import as_block
from distmle.core.data.sample import Rows
from tests.corpora import correlated
from tests.oracles import blm_logpmf, dm_logpmf

X, y = correlated(60)
X[:5, 13] = 500
WEIGHTS = np.linspace(0.5, 2, 60)


def set_up(model="dm", damped=True, counts=X, labels=y):
    clf = CountClassifier(model, reference=13).fit(counts, labels, WEIGHTS)
    style = Style(2.0 if damped else 0.0, 0.3)
    objective = Objective.around(trained_of(clf).scorer, summary_of(clf.summary_), style)
    slabs = slabs_of(Rows(as_block(counts), labels, WEIGHTS), objective.start)
    moves = np.random.default_rng(0).normal(size=len(objective.curvature))
    return objective, functools.partial(loss_sums, slabs), moves


@pytest.mark.parametrize(("model", "damped"), [("dm", True), ("blm", True), ("dm", False)])
def test_the_gradient_matches_finite_differences(model, damped):
    objective, one_pass, moves = set_up(model, damped)

    def value(point):
        return objective.value_and_gradient(point, 0.3, one_pass)[0]

    expected = [(value(moves + h) - value(moves - h)) / 2e-4 for h in 1e-4 * np.eye(len(moves))]
    found = objective.value_and_gradient(moves, 0.3, one_pass)[1]
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("model", ["dm", "blm"])
def test_scores_are_tempered_log_likelihoods_of_the_model(model):
    objective, _, moves = set_up(model)
    scorer = objective.scorer(5 * moves)
    alphas = np.exp(scorer.shifts.reshape(-1, 3).T) / scorer.dispersion
    padded = np.pad(X, ((0, 0), (0, 2)))  # categories that never occur

    def logpmf(alpha):
        if model == "dm":
            return dm_logpmf(padded[:, :-1], np.append(alpha, 100 - alpha.sum()))
        others, split = np.delete(alpha[:60], 13), [alpha[60], alpha[13]]
        spare = 100 - sum(split)
        inner = np.append(others, 100 - others.sum())
        # Topping the split up to a common precision changes only the term of the total.
        total = X.sum(axis=1)
        topped = special.betaln(sum(split) + total, spare) - special.betaln(sum(split), spare)
        return blm_logpmf(padded[:, :-1], inner, *split, 13) + topped

    counts = X if model == "dm" else np.column_stack([X, X.sum(axis=1) - X[:, 13]])
    lengths = (np.log(counts.clip(1)) + (counts > 0)) ** 2 @ scorer.lengths**2
    joint = scorer.power * np.transpose([logpmf(a) for a in alphas]) / np.sqrt(lengths)[:, None]
    expected = special.log_softmax(joint + scorer.offsets, axis=1)
    np.testing.assert_allclose(scorer.log_proba(as_block(X)), expected, atol=1e-8)


def test_the_search_nears_the_optimum_of_another_method(monkeypatch):
    monkeypatch.setattr(module, "_TOLERANCE", 1e-5)
    objective, one_pass, moves = set_up()
    function = functools.partial(objective.value_and_gradient, penalty=0.5, one_pass=one_pass)
    best = optimize.minimize(function, 0 * moves, jac=True, method="CG")
    assert function(objective.minimise(0.5, one_pass, 20))[0] == pytest.approx(best.fun, rel=1e-3)


def test_rows_may_be_scored_a_few_at_a_time(monkeypatch):
    objective, one_pass, moves = set_up("blm")
    expected = one_pass(objective.scorer(moves), 0.3)
    monkeypatch.setattr(module, "_SCORES_AT_ONCE", 21)
    monkeypatch.setattr(module, "thread_count", lambda work: 3)
    monkeypatch.setattr("distmle.backends.threads.thread_count", lambda work: 3)
    in_slabs = set_up("blm")[1]
    assert len(in_slabs.args[0]) == 9
    np.testing.assert_allclose(in_slabs(objective.scorer(moves), 0.3), expected, atol=1e-9)


def test_parameters_follow_the_data_and_not_classes_times_features():
    counts = np.kron(np.eye(30, dtype=int), np.ones((2, 20), dtype=int))
    objective, _, _ = set_up(counts=counts, labels=np.arange(60) // 2)
    assert len(objective.start.shifts) == 600


def test_moves_carry_over_by_feature_and_class():
    objective, _, moves = set_up()
    fewer = np.where(np.arange(60) == 0, 0, X)
    other, _, _ = set_up(counts=fewer)
    np.testing.assert_array_equal(other.carried_over(objective, moves), moves[3:])
    back = objective.carried_over(other, moves[3:])
    np.testing.assert_array_equal(back, np.append([0, 0, 0], moves[3:]))
