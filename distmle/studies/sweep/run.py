"""Running a sweep: the cells as Dask tasks, then the table, then the figures as tasks too."""

import functools
import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distmle.io.bytes.atomic import atomic_write
from distmle.io.csv_output import write_csv
from distmle.parallel import execute, graphs
from distmle.report.plots.figures import FORMATS
from distmle.settings.declaration import Setting, choice
from distmle.studies.classifiers import CLASSIFIERS
from distmle.studies.sweep import figures, trials
from distmle.studies.sweep.folder import RESULTS, SERIES_RESULTS, open_folder, record
from distmle.studies.sweep.grid import Grid

STUCK_BELOW = 0.05
"""A chain that accepts a smaller share of its proposals repeats each row many times over."""


@dataclass(frozen=True)
class Score:
    """One classifier's micro-F1 over all data sets of one generator and overdispersion."""

    generator: str
    overdispersion: float
    model: str
    rule: str
    micro_f1: float


@dataclass(frozen=True)
class Outcome:
    """What a sweep found and wrote. ``statuses`` counts the DM and BLM fits, factor by factor."""

    scores: tuple[Score, ...]
    statuses: dict[str, int]
    acceptance_rate: float | None
    results: Path
    figures: tuple[Path, ...]


def run_sweep(
    grid: Grid, folder: str | os.PathLike[str], plots: str | None = "png", series: bool = True
) -> Outcome:
    """Run the cells that ``folder`` lacks, on the active Dask client or else in this process.

    ``plots`` is the figures' format. ``series`` adds ``grid.series``, for ``overdispersion.csv``.

    Examples
    --------
    >>> import tempfile
    >>> grid = Grid("multinomial", sigma=[10], draws=[500], observations=[26], replicates=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_sweep(grid, folder, plots=None, series=False).scores[0].micro_f1
    1.0
    """
    Setting("plots", choice(*FORMATS), optional=True).check(plots)
    finished = open_folder(folder, grid)
    folder = Path(folder)

    series_cells = grid.series.cells if series else []
    missing = [cell for cell in dict.fromkeys(grid.cells + series_cells) if cell not in finished]
    # Behind a partial, Dask does not take the dataclasses apart to search them for tasks.
    calls = [functools.partial(trials.run_cell, grid, cell) for cell in missing]
    tasks = [graphs.task(call, name="sweep-cell") for call in calls]
    for cell, found in execute.as_finished(tasks, "simulating and classifying"):
        record(folder, cell, found)
        finished[cell] = found
    results = {cell: finished[cell] for cell in grid.cells}
    series_results = {cell: finished[cell] for cell in series_cells}

    write_csv(folder / RESULTS, trials.COLUMNS, trials.tidy_rows(results))
    if series:
        write_csv(folder / SERIES_RESULTS, trials.COLUMNS, trials.tidy_rows(series_results))
    drawn: tuple[Path, ...] = ()
    if plots is not None:
        plan = figures.plan_figures(grid, results, series_results)
        drawn = _draw({f"{name}.{plots}": draw for name, draw in plan}, folder)
    _warn_of_trouble(results | series_results)
    rate = _acceptance_rate(trials.trials_where(results, generator="blm"))
    return Outcome(_scores(grid, results), _count_statuses(results), rate, folder / RESULTS, drawn)


def _draw(plan: dict[str, Callable[[Path], None]], folder: Path) -> tuple[Path, ...]:
    tasks = [graphs.task(draw_figure, name, draw) for name, draw in plan.items()]
    for name, picture in execute.as_finished(tasks, "drawing figures"):
        with atomic_write(folder / name) as file:
            file.write(picture)
    return tuple(sorted(folder / name for name in plan))


def draw_figure(name: str, draw: Callable[[Path], None]) -> tuple[str, bytes]:
    """Return the file's contents, since a worker may not see the folder."""
    with tempfile.TemporaryDirectory() as scratch:
        draw(Path(scratch, name))
        return name, Path(scratch, name).read_bytes()


def _scores(grid: Grid, results: trials.Results) -> tuple[Score, ...]:
    scores = []
    for generator in grid.generator:
        for overdispersion in grid.overdispersions_of(generator):
            own = trials.trials_where(results, generator=generator, overdispersion=overdispersion)
            for each, value in zip(CLASSIFIERS, trials.micro_f1(own).mean(axis=0), strict=True):
                scores.append(Score(generator, overdispersion, each.model, each.rule, float(value)))
    return tuple(scores)


def _count_statuses(results: trials.Results) -> dict[str, int]:
    statuses = Counter(
        status
        for trial in trials.trials_where(results)
        for of_class in (*trial.statuses["dm"], *trial.statuses["blm"])
        for status in of_class
        if status is not None
    )
    return dict(statuses.most_common())


def _acceptance_rate(some: list[trials.Trial]) -> float | None:
    rates = [rate for trial in some for rate in trial.acceptance_rates if rate is not None]
    return float(np.mean(rates)) if rates else None


def _warn_of_trouble(results: trials.Results) -> None:
    if "max_iter" in _count_statuses(results):
        message = "some fits ran out of Newton steps: see the status 'max_iter' in the tables"
        warnings.warn(message, stacklevel=3)
    rates = [_acceptance_rate(some) for some in results.values()]
    if stuck := sum(rate is not None and rate < STUCK_BELOW for rate in rates):
        warnings.warn(
            f"in {stuck:,} of {len(results):,} cells the Metropolis-Hastings chains accepted under "
            f"{STUCK_BELOW:.0%} of their proposals, so their rows are far from a BLM sample: use "
            "the generator blm_exact",
            stacklevel=3,
        )
