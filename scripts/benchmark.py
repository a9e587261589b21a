"""Measure distmle beside its peers, in one run, and check that their answers agree.

    python scripts/benchmark.py --data DIR [--only SECTION ...] [--update] [--plot FILE]

DIR holds the real data (see docs/methods/accuracy.md). Times are medians of warm runs, taken in
turn with the peer's, and need two quiet cores. The exit status is 1 if a target is missed. The
sections dirmult and dmn wait minutes for R, so they run only if they are named.
"""

import argparse
import importlib
import pkgutil
import sys
import tempfile
from pathlib import Path

import benchmarks
from benchmarks.fitting import scaling
from benchmarks.tables import print_table, update_rows

PAGE = Path(__file__).parents[1] / "docs/methods/speed.md"
SECTIONS = {
    section.__name__: section
    for module in pkgutil.iter_modules(benchmarks.__path__, "benchmarks.")
    for section in getattr(importlib.import_module(module.name), "SECTIONS", ())
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data sets")
    everything = [*SECTIONS, "scaling"]
    usual = [name for name in everything if name not in ("dirmult", "dmn")]
    parser.add_argument("--only", nargs="+", choices=everything, default=usual)
    parser.add_argument("--update", action="store_true", help=f"put the figures in {PAGE.name}")
    parser.add_argument("--plot", help="where to draw the solver's scaling")
    args = parser.parse_args()
    rows = []
    for name in filter(SECTIONS.__contains__, args.only):
        print(f"measuring: {name}", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            rows += SECTIONS[name](args.data, Path(folder))
        if args.update:
            update_rows(PAGE, [row.cells()[:-1] for row in rows])
    header = ("Work", "distmle", "Peer", "Peer's figure", "Ratio", "Target, at most")
    print_table(header, [row.cells() for row in rows])
    if "scaling" in args.only:
        scaling(args.data, args.plot)
    return 0 if all(row.met for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
