"""Measure the error of the paper's formulas f1 and f2, and of the fits that they give on data."""

import argparse
import itertools
from dataclasses import astuple
from pathlib import Path

import numpy as np
from studies.approximation import THETA_EDGES, FitError, fit_error, formula_error

import distmle
from distmle.cli import exit_status, terminal
from distmle.data.inputs import as_dataset

FORMULA_HEADER = ("theta", "f1 median", "f1 worst", "f2 median", "f2 worst")
FIT_HEADER = (
    *("data", "model", "classes", "converged", "warned", "exact precision"),
    *("precision / exact", "nats lost", "distance of means"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", metavar="FILE", help="each class in it is fitted")
    parser.add_argument("--samples-in", choices=("rows", "columns"), help="which way tables lie")
    args = parser.parse_args()
    ranges = [*itertools.pairwise(THETA_EDGES), (THETA_EDGES[0], THETA_EDGES[-1])]
    formulas = [
        (f"{low:g} to {high:g}", *(f"{100 * e:.3g}%" for e in astuple(formula_error(low, high))))
        for low, high in ranges
    ]
    print(terminal.table(FORMULA_HEADER, formulas))
    fits = []
    for path in args.data:
        data = distmle.read(path, samples_in=args.samples_in, lazy=False)
        batches = as_dataset(data.X, data.y).batches
        fits += [(Path(path).name, m, *cells(fit_error(batches, m))) for m in ("dm", "blm")]
    if fits:
        print(f"\n{terminal.table(FIT_HEADER, fits, left=(0, 1))}")


def cells(error: FitError) -> list[object]:
    with np.errstate(invalid="ignore"):  # both fits may be at the same limit
        same = error.precision == error.exact_precision
        ratio = np.where(same, 1.0, error.precision / error.exact_precision)
    spans = map(span, (error.exact_precision, ratio, error.loss, error.mean_distance))
    return [len(ratio), error.converged.sum(), error.warned.sum(), *spans]


def span(values: np.ndarray) -> str:
    ends = (f"{v:.3g}" if v < 100 else f"{v:,.0f}" for v in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


if __name__ == "__main__":
    raise SystemExit(exit_status.run(main))
