"""Run the power analysis of Lakin and Abdo (2020): simulate a grid of four-class tasks and try
five classifiers on each. Writes results.csv and the figures; run it again to resume.

Example:
  distmle sweep -o study --quick
"""

import argparse
import time
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from distmle.cli import options, terminal, workers
from distmle.report.page import Page, Table
from distmle.report.result import Report
from distmle.settings.sweep import AXES, PAPER_OVERDISPERSION, SINGLE
from distmle.studies.sweep.grid import QUICK, Grid

if TYPE_CHECKING:
    from distmle.studies.sweep.run import Outcome

WORTH_A_CLUSTER = 200
"""Data sets: fewer are done in about the time that a cluster takes to start."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="DIR", help="the folder for the results")
    add("--quick", action="store_true", help="start from a small grid instead of the paper's")
    add(
        "--plots",
        choices=("png", "pdf", "svg", "none"),
        default="png",
        help="the format of the figures (default: png)",
    )
    add(
        "--no-series",
        action="store_true",
        help="leave out the few further data sets that show accuracy against overdispersion",
    )
    group = parser.add_argument_group("grid", "The defaults are the paper's: 1,250 data sets.")
    for setting in (*AXES, *SINGLE):
        default, is_axis = getattr(Grid(), setting.name), setting in AXES
        shown = " ".join(map(_shown, default if is_axis else [default]))
        more: dict[str, Any] = {"nargs": "+", "action": "extend"} if is_axis else {}
        options.add(group, [setting.but(help=f"{setting.help} (default: {shown})")], **more)


def _shown(value: Any) -> str:
    if value == PAPER_OVERDISPERSION:
        return "paper"
    return str(value).removesuffix(".0")


def run(args: argparse.Namespace) -> Report:
    from distmle.studies.sweep.folder import open_folder
    from distmle.studies.sweep.run import run_sweep

    grid = replace(QUICK if args.quick else Grid(), **options.given(args, (*AXES, *SINGLE)))
    if args.overdispersion and grid.generator == ("multinomial",):
        raise ValueError("--overdispersion needs a BLM generator: add --generator blm_exact")

    resumed = len(open_folder(args.output, grid).keys() & grid.cells) * grid.replicates
    size = terminal.counted(grid.n_data_sets, "data set")
    terminal.note(f"{size}, of which {resumed:,} are already done" if resumed else size)
    with workers.running(args, worthwhile=grid.n_data_sets - resumed >= WORTH_A_CLUSTER):
        started = time.perf_counter()
        plots = None if args.plots == "none" else args.plots
        outcome = run_sweep(grid, args.output, plots, series=not args.no_series)
        seconds = time.perf_counter() - started

    data = {
        "settings": asdict(grid),
        "n_data_sets": grid.n_data_sets,
        "n_resumed": resumed,
        "seconds": seconds,
        **asdict(outcome),
        "results": str(outcome.results),
        "figures": [str(path) for path in outcome.figures],
    }
    return Report(lambda: _page(outcome), lambda: data)


def _page(outcome: "Outcome") -> Page:
    from distmle.studies.classifiers import CLASSIFIERS, MODEL_NAMES

    rows: dict[tuple[str, str], list[str]] = {}
    for score in outcome.scores:
        key = (score.generator, _shown(score.overdispersion))
        rows.setdefault(key, []).append(f"{100 * score.micro_f1:.1f}")
    names = [
        f"{MODEL_NAMES[each.model]} {'NB' if each.rule == 'naive_bayes' else each.rule}"
        for each in CLASSIFIERS
    ]
    statuses = ", ".join(f"{count:,} {status}" for status, count in outcome.statuses.items())
    table = Table(["generator", "overdispersion", *names], [(*k, *v) for k, v in rows.items()])
    lines = [f"fitted factors: {statuses}"]
    if outcome.acceptance_rate is not None:
        lines.append(f"Metropolis-Hastings acceptance rate: {outcome.acceptance_rate:.1%}")
    drawn = f" and {terminal.counted(len(outcome.figures), 'figure')}" if outcome.figures else ""
    lines.append(f"wrote {outcome.results}{drawn}")
    return Page(["micro-F1 (%); NB is naive Bayes", table, lines])
