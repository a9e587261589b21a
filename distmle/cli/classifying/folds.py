"""Stratified cross-validation folds over batches that stay where they are."""

import operator
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distmle.cli import terminal
from distmle.core.data.batch import Batch
from distmle.parallel.batches import Batches


def split(batches: Batches, n_folds: int, seed: int) -> Iterator[tuple[Batches, Batches]]:
    """Yield each fold's training and test rows: those of scikit-learn's ``StratifiedKFold``."""
    labels = batches.reduce(_collect_labels, operator.add, title="reading labels")
    names = np.unique(np.concatenate([seen for seen, _ in labels]))
    codes = [np.searchsorted(names, seen)[places] for seen, places in labels]
    folds = _assign(np.concatenate(codes), n_folds, seed)
    per_batch = np.split(folds, np.cumsum([len(part) for part in codes])[:-1])
    if batches.lazy:
        from distmle.parallel import graphs

        per_batch = graphs.share_each(per_batch)

    def rows(fold: int, held_out: bool) -> Batches:
        calls = [(*pair, fold, held_out) for pair in zip(batches.parts, per_batch, strict=True)]
        parts = [graphs.task(_take_fold, *c) if batches.lazy else _take_fold(*c) for c in calls]
        return replace(batches, parts=parts)

    for fold in range(n_folds):
        yield rows(fold, held_out=False), rows(fold, held_out=True)


def _assign(classes: np.ndarray, n_folds: int, seed: int) -> np.ndarray:
    from sklearn.model_selection import StratifiedKFold

    sizes = np.bincount(classes, minlength=1)
    if sizes.max() < n_folds:
        raise ValueError(
            f"--cv {n_folds} needs a class of at least {n_folds} samples, "
            f"and the largest has {sizes.max()}"
        )
    if sizes.min() < n_folds:
        small = terminal.counted(int(np.sum(sizes < n_folds)), "class")
        terminal.note(f"{small} with fewer than {n_folds} samples cannot be in every fold")
    folds = np.empty(len(classes), dtype=np.min_scalar_type(n_folds))
    splitter = StratifiedKFold(n_folds, shuffle=True, random_state=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class|The number of unique classes")
        for fold, (_, test) in enumerate(splitter.split(classes, classes)):
            folds[test] = fold
    return folds


def _collect_labels(batch: Batch) -> list[tuple[np.ndarray, np.ndarray]]:
    seen, places = np.unique(np.asarray(batch.labels, dtype=str), return_inverse=True)
    return [(seen, places.astype(np.min_scalar_type(len(seen))))]


def _take_fold(batch: Batch, folds: np.ndarray, fold: int, held_out: bool) -> Batch:
    return batch.take_rows(np.flatnonzero((folds == fold) == held_out))
