"""What the commands with a formula share: their options, and reading counts with metadata."""

from argparse import ArgumentParser, Namespace
from typing import Any

from distmle.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="the counts: files, folders, globs or URLs")
    add(
        "--formula",
        required=True,
        metavar="F",
        help="the covariates, such as '~ age + diagnosis': columns (`in backticks` if need be), "
        "a:b and a*b, C(x) for a factor, C(x, base='level'), (1|subject), log, log2, log10, log1p, "
        "sqrt, exp, center, scale, poly(x, 2), and arithmetic inside I()",
    )
    options.add_reading(parser, hide=("--labels",))


def open_study(args: Namespace) -> tuple[Any, dict[str, int]]:
    """Return the data set with its metadata, and its size for ``--json``."""
    from distmle.cli import reading
    from distmle.core.regression.design import columns_in

    named = [getattr(args, setting, None) for setting in ("subject", "by")]
    columns = [*columns_in(args.formula), *filter(None, named)]
    data = reading.open_data(args, args.data, columns=columns)
    depths = data.depths().tolist()
    return data, reading.announce(args.data, len(depths), data.batches.n_features, sum(depths))
