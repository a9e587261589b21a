"""The options that say where the work runs."""

import argparse

from distmle.cli.options.values import at_least, size


def add_cluster(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "cluster", "Without these, a local cluster starts only for work big enough to gain by it."
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=at_least(1), metavar="N", help="start N local workers")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask scheduler")
    group.add_argument(
        "--memory-limit", type=size, metavar="SIZE", help="memory per local worker, such as 4GB"
    )
    group.add_argument(
        "--dashboard-address",
        metavar="[HOST:]PORT",
        help="where the local dashboard listens, or 'none' (default: 127.0.0.1:8787)",
    )
