import numpy as np
import pytest
from sklearn.model_selection import StratifiedKFold, cross_val_score

import distmle
from distmle import CountClassifier
from distmle.api.classifier import trained_of
from distmle.backends.namespace import to_host
from distmle.core.data.containers import as_block
from tests.corpora import correlated

X, y = correlated()


def terms_of(scorer, rows, codes):
    """Return each cell's term of its row's log-likelihood, as a table like the rows."""
    block = as_block(rows)
    at, table = np.repeat(np.arange(len(rows)), np.diff(block.indptr)), np.zeros(rows.shape)
    table[at, block.indices] = scorer._cell_scores(block, codes[at])
    return table


@pytest.mark.parametrize("objective", ["generative", "discriminative"])
@pytest.mark.parametrize("rule", ["marginal", "naive_bayes"])
def test_the_cells_and_the_prior_are_the_whole_of_the_log_odds(objective, rule):
    clf = CountClassifier(rule=rule, class_prior=[0.2, 0.3, 0.5], objective=objective)
    scorer = trained_of(clf.fit(np.pad(X, ((0, 0), (0, 2))), y)).scorer
    rows = np.pad(X[:20], ((0, 1), (0, 2)))
    rows[:5, -1] = 3  # a feature that no class saw
    block, log_proba, every = as_block(rows), clf.predict_log_proba(rows), np.arange(21)
    best, second, gaps, cells = scorer.contrast(block)
    np.testing.assert_allclose(gaps, log_proba[every, best] - log_proba[every, second], atol=1e-9)
    sums = np.bincount(np.repeat(every, np.diff(block.indptr)), cells, 21)
    np.testing.assert_allclose(
        sums, gaps - (log_proba[-1, best] - log_proba[-1, second]), atol=1e-9
    )
    assert not cells[block.indices == 61].any()


@pytest.mark.parametrize("smoothing", ["laplace", 0.2])
def test_a_cell_of_a_blm_gets_its_own_rising_sum(smoothing):
    scorer = trained_of(CountClassifier("blm", smoothing=smoothing, reference=1).fit(X, y)).scorer
    row = np.zeros((1, 60), int)
    row[0, :2] = 3, 2
    table = terms_of(scorer, row, np.array([1]))
    mean = scorer.means()[:, 1]
    inner = np.log(mean[0] + np.arange(3) * scorer.dispersion[1] * (1 - mean[1])).sum()
    split = np.log(mean[1] + np.arange(2) * scorer.reference_dispersion[1]).sum()
    np.testing.assert_allclose(table[0, :2], [inner, split])


@pytest.mark.parametrize("objective", ["generative", "discriminative"])
def test_every_backend_gives_the_same_contributions(place, objective):
    scorer = trained_of(CountClassifier("blm", objective=objective).fit(X[:120], y[:120])).scorer
    block = as_block(X[:6])
    expected = scorer.contrast(block)
    for found, wanted in zip(scorer.contrast(block.to(place)), expected, strict=True):
        np.testing.assert_allclose(to_host(found), wanted, atol=1e-9)


def test_a_prior_of_ones_own_applies_in_full():
    prior = [0.98, 0.01, 0.01]
    expected = CountClassifier(class_prior="uniform").fit(X, y).predict_proba(X) * prior
    found = CountClassifier(class_prior=prior).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True), atol=1e-12)


def test_copies_of_the_features_add_no_confidence():
    once, often = (
        CountClassifier().fit(rows, y).predict_proba(rows).max(axis=1).mean()
        for rows in (X, np.tile(X, 20))
    )
    assert often <= once


def test_the_default_can_be_believed_on_single_cells(data_dir):
    data = distmle.read(
        data_dir / "formats/anndata/pbmc68k_counts.h5ad", label_column="bulk_labels"
    )
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    losses = cross_val_score(CountClassifier(), data.X, data.y, cv=folds, scoring="neg_log_loss")
    assert -losses.mean() < 1
