"""Reproduce Figure 2 of Lakin and Abdo (2020): CPU seconds per Newton step, as CSV and a plot."""

import argparse
import statistics
from dataclasses import astuple, fields
from pathlib import Path

from studies import runtime

from distmle.cli import exit_status, options, terminal
from distmle.cli.outputs import check_output
from distmle.core.estimation.fitting import METHODS
from distmle.io.csv_output import write_csv
from distmle.report.plots import figures
from distmle.settings.declaration import whole


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("-o", "--output", default="runtime", metavar="DIR", help="the folder (default: runtime)")
    add("--sizes", type=options.reader(whole(2)), nargs="+", default=runtime.SIZES, metavar="N")
    add("--repeats", type=options.reader(whole(1)), default=runtime.REPEATS, metavar="N")
    add("--plots", choices=("png", "pdf", "svg", "none"), default="png")
    args = parser.parse_args()
    folder = Path(args.output)
    table, plot = folder / "runtime.csv", folder / f"runtime.{args.plots}"
    if args.plots != "none":
        figures.check_plot(plot)
    folder.mkdir(parents=True, exist_ok=True)
    check_output(str(table))

    timings = list(runtime.measure(args.sizes, args.repeats))
    write_csv(table, [field.name for field in fields(runtime.Timing)], map(astuple, timings))
    if args.plots != "none":
        runtime.draw_runtime(timings, plot)

    largest: dict[tuple[str, str], dict[str, list[float]]] = {}
    for each in timings:
        if getattr(each, each.varied) == max(args.sizes):
            row = largest.setdefault((f"{max(args.sizes):,} {each.varied}", each.model), {})
            row.setdefault(each.method, []).append(1000 * each.seconds_per_step)
    rows = [
        (*key, *(f"{statistics.median(row[method]):.3f}" for method in METHODS))
        for key, row in largest.items()
    ]
    print("median milliseconds per step")
    print(terminal.table(("size", "model", *METHODS), rows, left=(0, 1)))
    print(f"wrote {table}" + (f" and {plot}" if args.plots != "none" else ""))


if __name__ == "__main__":
    raise SystemExit(exit_status.run(main))
