"""Measure distmle beside its peers, in one run, and check that their answers agree.

    python scripts/benchmark.py --data DIR [--only SECTION ...] [--plot FILE]

DIR holds the real data (see docs/methods/accuracy.md). Times are medians of warm runs, taken
in turn with the peer's. The exit status is 1 if a target is missed;
it needs two quiet cores.
"""

import argparse
import importlib
import pkgutil
import sys
import tempfile
from pathlib import Path

import benchmarks
from benchmarks.fitting import scaling
from scale import print_table

SECTIONS = {
    section.__name__: section
    for module in pkgutil.iter_modules(benchmarks.__path__, "benchmarks.")
    for section in getattr(importlib.import_module(module.name), "SECTIONS", ())
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data sets")
    everything = [*SECTIONS, "scaling"]
    parser.add_argument("--only", nargs="+", choices=everything, default=everything)
    parser.add_argument("--plot", help="where to draw the solver's scaling")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        chosen = [section for name, section in SECTIONS.items() if name in args.only]
        rows = [row for section in chosen for row in section(args.data, Path(folder))]
    header = ("Work", "distmle", "Peer", "Peer's figure", "Ratio", "Target, at most")
    print_table(header, [row.cells() for row in rows])
    if "scaling" in args.only:
        scaling(args.data, args.plot)
    return 0 if all(row.met for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
