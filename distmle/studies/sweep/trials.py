"""The work of one cell: simulate each data set, fit the three models, try the five classifiers."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np

from distmle.core.classification.metrics import class_metrics
from distmle.core.data.block import CountBlock
from distmle.core.data.containers import as_block
from distmle.core.data.summary import summarize_block
from distmle.core.estimation.fitting import Settings, fit_class
from distmle.studies.classifiers import CLASSIFIERS, MODEL_NAMES
from distmle.studies.sweep.generators import DataSet, Draw, simulate
from distmle.studies.sweep.grid import N_CATEGORIES, Cell, Grid

REFERENCE = N_CATEGORIES - 1
COLUMNS = (
    *(field.name for field in fields(Cell)),
    *("replicate", "model", "rule", "class"),
    *("precision", "recall", "specificity", "f1", "micro_f1"),
    *("status", "reference_status", "acceptance_rate"),
)


@dataclass(frozen=True)
class Trial:
    """What came of one data set, in types that JSON keeps as they are."""

    confusions: list[list[list[int]]]
    """One matrix for each of ``CLASSIFIERS``."""
    statuses: dict[str, list[list[str | None]]]
    """By model and class, the fit's status and reference status."""
    acceptance_rates: list[float | None]


Results = dict[Cell, list[Trial]]


def run_cell(grid: Grid, cell: Cell) -> tuple[Cell, list[Trial]]:
    replicates = range(1, grid.replicates + 1)
    return cell, [run_trial(simulate(grid, cell, replicate)) for replicate in replicates]


def run_trial(data: DataSet) -> Trial:
    summary = summarize_block(*_stacked(data.training), None, (REFERENCE,))
    fits = {}
    for model in MODEL_NAMES:
        settings = Settings(model, reference=REFERENCE if model == "blm" else None)
        fits[model] = [fit_class(part, N_CATEGORIES, settings) for part in summary.parts]
    test, truth = _stacked(data.test)
    return Trial(
        [each.confusion(summary, fits[each.model], test, truth).tolist() for each in CLASSIFIERS],
        {model: [[f.status, f.reference_status] for f in fits[model]] for model in fits},
        data.acceptance_rates,
    )


def _stacked(samples: Sequence[Draw]) -> tuple[CountBlock, np.ndarray]:
    classes = np.repeat(np.arange(len(samples)), [len(sample.rows) for sample in samples])
    return as_block(np.concatenate([sample.rows for sample in samples])), classes


def tidy_rows(results: Results) -> Iterator[tuple[Any, ...]]:
    """Yield the ``COLUMNS`` for each data set, classifier and class."""
    for cell, trials in results.items():
        place = astuple(cell)
        for replicate, trial in enumerate(trials, 1):
            for classifier, confusion in zip(CLASSIFIERS, trial.confusions, strict=True):
                found = class_metrics(np.array(confusion))
                rates = np.array([found.precision, found.recall, found.specificity, found.f1])
                for c, own_rates in enumerate(rates.T.tolist()):
                    yield (
                        *place,
                        *(replicate, classifier.model, classifier.rule, c + 1),
                        *(*own_rates, found.accuracy),
                        *trial.statuses[classifier.model][c],
                        trial.acceptance_rates[c],
                    )


def micro_f1(trials: Sequence[Trial]) -> np.ndarray:
    """Return the share of test rows that were classified correctly: trials by classifiers."""
    confusions = np.array([trial.confusions for trial in trials])
    return np.trace(confusions, axis1=2, axis2=3) / confusions.sum(axis=(2, 3))


def trials_where(results: Results, **values: object) -> list[Trial]:
    """Return the trials of the cells that have these values."""
    return [
        trial
        for cell, trials in results.items()
        if all(getattr(cell, name) == value for name, value in values.items())
        for trial in trials
    ]
