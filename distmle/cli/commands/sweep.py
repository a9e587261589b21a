"""Run the power analysis of Lakin and Abdo (2020): simulate a grid of four-class tasks and try
five classifiers on each. Writes results.csv and the figures; run it again to resume.

Example:
  distmle sweep -o study --quick
"""

import argparse
import time
from dataclasses import asdict, fields, replace
from typing import TYPE_CHECKING, Any

from distmle.cli import options, runner, terminal, workers
from distmle.report.page import Page, Table
from distmle.report.result import Report
from distmle.studies.sweep.grid import GENERATORS, PAPER_OVERDISPERSION, QUICK, Grid

if TYPE_CHECKING:
    from distmle.studies.sweep.run import Outcome

WORTH_A_CLUSTER = 200
"""Data sets: fewer are done in about the time that a cluster takes to start."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    runner.add_outputs(parser)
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
    paper = Grid()

    def setting(name: str, kind: Any, metavar: str, meaning: str) -> None:
        default = getattr(paper, name.replace("-", "_"))
        axis = isinstance(default, tuple)
        shown = " ".join(map(_shown, default if axis else [default]))
        more: dict[str, Any] = {"nargs": "+", "action": "extend"} if axis else {}
        text = f"{meaning} (default: {shown})"
        group.add_argument(f"--{name}", type=kind, metavar=metavar, help=text, **more)

    setting(
        "generator",
        lambda text: text.replace("-", "_"),
        "NAME",
        f"{', '.join(GENERATORS)}; blm is the Metropolis-Hastings sampler",
    )
    setting("sigma", options.positive, "X", "how far each class spreads over the categories")
    setting("draws", options.at_least(1), "M", "the mean total of a row")
    setting("observations", options.at_least(1), "N", "training rows per class")
    setting(
        "overdispersion",
        _overdispersion,
        "X",
        "1/(1 + precision) of the BLM generators, from 0 to below 1, or paper for 1/2101",
    )
    setting("replicates", options.at_least(1), "N", "data sets per cell")
    setting("test-rows", options.at_least(1), "N", "test rows per class")
    setting("burn-in", options.at_least(0), "N", "states that a chain drops at its start")
    setting("thinning", options.at_least(1), "N", "a chain keeps one state in N")
    setting("seed", options.at_least(0), "N", "with the cell, it fixes a data set")


def _overdispersion(text: str) -> float:
    try:
        return PAPER_OVERDISPERSION if text == "paper" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor paper") from None


def _shown(value: Any) -> str:
    if value == PAPER_OVERDISPERSION:
        return "paper"
    return str(value).removesuffix(".0")


def run(args: argparse.Namespace) -> Report:
    from distmle.studies.sweep.folder import open_folder
    from distmle.studies.sweep.run import run_sweep

    given = {field.name: getattr(args, field.name) for field in fields(Grid)}
    chosen = {name: value for name, value in given.items() if value is not None}
    grid = replace(QUICK if args.quick else Grid(), **chosen)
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
