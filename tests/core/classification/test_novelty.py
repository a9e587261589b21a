import dask.array as da
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import distmle
from distmle.api.summary import summary_of
from distmle.backends.namespace import Place, to_host
from distmle.core.classification.novelty import Moments, Novelty, novelty_threshold
from distmle.core.data.containers import as_block
from distmle.data.inputs import as_dataset

MEANS = np.random.default_rng(0).dirichlet(np.full(400, 0.3), 4)


def documents(n_rows, n_classes=3, seed=1):
    labels = np.arange(n_rows) % n_classes
    shares = (MEANS[labels] + MEANS.mean(axis=0)) / 2
    return np.random.default_rng(seed).multinomial(40, shares), labels


X, y = documents(150)


def summary(rows=X, labels=y):
    return summary_of(distmle.summarize(rows, labels))


def measure(of):
    return Novelty.of(Moments.of(of, 1), 3.0)


def novelty(rows, of):
    return measure(of).scores(as_block(rows))


@pytest.mark.parametrize("n_known", [1, 2, 3])
def test_a_class_that_was_left_out_scores_higher(n_known):
    rows, labels = documents(400, n_known + 1, seed=2)
    found = distmle.CountClassifier().fit(*documents(150, n_known)).novelty(rows)
    assert roc_auc_score(labels == n_known, found) > 0.9


def test_memberships_are_those_of_ridge_regression_with_a_diagonal_scatter():
    seen = X[:, X.any(axis=0)]
    rarity = 1 + np.log(151 / (np.count_nonzero(seen, axis=0) + 1))
    rows = (np.log(seen.clip(1)) + (seen > 0)) * rarity
    groups = [rows[y == c] / np.sqrt((rows[y == c] ** 2).sum(axis=1).mean()) for c in range(3)]
    means = np.array([group.mean(axis=0) for group in groups])
    matrix = np.diag(0.5 + sum(50 * group.var(axis=0) for group in groups)) + 50 * means.T @ means
    found = measure(summary(seen))
    expected = np.linalg.solve(matrix, 50 * means.T)
    np.testing.assert_allclose(found.matches @ found.unmixing, expected, atol=1e-12)


def test_features_that_no_class_saw_raise_it_and_an_empty_row_is_highest():
    known = summary(np.pad(X, ((0, 0), (0, 5))))
    plain, foreign = (
        novelty(np.pad(X, ((0, 0), (0, 5)), constant_values=v), known) for v in (0, 2)
    )
    np.testing.assert_allclose(plain, novelty(X, summary()))
    assert (foreign > plain).all()
    assert novelty(np.zeros((1, 405), int), known)[0] > foreign.max()


def test_classes_without_counts_change_nothing():
    np.testing.assert_allclose(novelty(X, summary().with_classes([-1, 9])), novelty(X, summary()))
    assert np.isfinite(novelty(X, summary(0 * X))).all()


def test_every_backend_gives_the_same(place):
    found = measure(summary().to(place)).scores(as_block(X[:9]).to(place))
    assert Place.of(found) == place
    np.testing.assert_allclose(to_host(found), novelty(X[:9], summary()))


def test_taking_rows_out_equals_never_adding_them():
    out = (y == 2) | (np.arange(150) < 20)
    left = Moments.of(summary(), 1).without(Moments.of(summary(X[out], y[out]), 1))
    expected = novelty(X, summary(X[~out], y[~out]))
    np.testing.assert_allclose(Novelty.of(left, 3.0).scores(as_block(X)), expected)


def test_the_threshold_flags_the_share_asked_for_among_new_rows():
    rows, labels = documents(450)
    known = summary(rows, labels)
    threshold = novelty_threshold(as_dataset(rows, labels).batches, known, 0.1, 3.0)
    assert np.mean(novelty(documents(3000, seed=5)[0], known) > threshold) == pytest.approx(
        0.1, abs=0.035
    )
    lazy = as_dataset(da.from_array(rows, chunks=(200, -1)), labels).batches
    assert novelty_threshold(lazy, known, 0.1, 3.0) == pytest.approx(threshold)


def test_a_threshold_needs_two_rows():
    with pytest.raises(ValueError, match="at least 2"):
        distmle.CountClassifier(novelty_share=0.05).fit(X[:1], y[:1])


def test_monocytes_are_flagged_by_a_model_of_lymphocytes_and_progenitors(data_dir):
    cells = distmle.read(
        data_dir / "formats/anndata/pbmc68k_counts.h5ad", label_column="bulk_labels"
    )
    known = ~np.isin(cells.y.tolist(), ["CD14+ Monocyte", "Dendritic"])
    clf = distmle.CountClassifier(novelty_share=0.05).fit(cells.X[known], cells.y[known])
    assert np.mean(clf.novelty(cells.X[cells.y == "CD14+ Monocyte"]) > clf.novelty_threshold_) > 0.9
