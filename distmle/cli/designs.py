"""What the commands with a formula share: their options, and reading counts with metadata."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from distmle.cli import options, terminal


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="the counts: files, folders, globs or URLs")
    add(
        "--metadata",
        required=True,
        metavar="FILE",
        help="a table with a header and a row for each sample, joined by sample id",
    )
    add(
        "--formula",
        required=True,
        metavar="F",
        help="the covariates, such as '~ age + diagnosis': columns (`in backticks` if need be), "
        "a:b and a*b, C(x) for a factor, C(x, base='level'), log, log2, log10, log1p, sqrt, exp, "
        "center, scale, poly(x, 2), and arithmetic inside I()",
    )
    options.add_reading(parser, hide=("--labels",))


@contextmanager
def opened(
    args: Namespace, also: Sequence[str] = (), writes: Sequence[str | None] = ()
) -> Iterator[tuple[Any, dict[str, int]]]:
    """Yield the designed batches, and the size of what was read for ``--json``."""
    from distmle.cli import reading
    from distmle.core.regression.design import Design, build_design, columns_in
    from distmle.data.joining import join_metadata, open_metadata
    from distmle.parallel.designed import Survey, pair

    columns_in(args.formula)  # a faulty formula is refused before any reading
    file = open_metadata(args.metadata, None, args.encoding)
    size: dict[str, int] = {}

    def make_design(survey: Survey) -> Design:
        n_samples = len(survey.totals)
        n_counts = sum(survey.totals.tolist())
        size.update(reading.announce(args.data, n_samples, batches.n_features, n_counts))
        ids = None if survey.ids is None else list(map(str, survey.ids))
        table, notes = join_metadata(file, ids, n_samples, args.id_column)
        for remark in notes:
            terminal.note(remark)
        return build_design(args.formula, table, also, survey.totals > 0)

    with reading.prepared(args, args.data, writes=writes, also_reads=[args.metadata]):
        source = _oriented(args, file)
        for remark in source.notes:
            terminal.note(remark)
        batches = source.batches
        yield pair(batches, make_design), size


def _oriented(args: Namespace, file: Any) -> Any:
    """Open the data, and the other way round if the metadata list its features, not its samples."""
    from distmle.cli import reading
    from distmle.data.joining import count_matches

    source = reading.open_data(args, args.data, quiet=True)
    features = source.batches.feature_names or ()
    if args.samples_in is not None or not (listed := count_matches(file, features)):
        return source
    ids = source.ids
    if ids is None:
        ids = reading.open_data(args, args.data, quiet=True, need_ids=True).ids
    matched = 0 if ids is None else count_matches(file, list(ids))
    if ids is None or listed <= 2 * matched or 2 * matched >= len(ids):
        return source
    for side in ("columns", "rows"):
        turned = reading.open_data(args, args.data, quiet=True, samples_in=side)
        if turned.batches.feature_names != features:
            remark = f"{args.data[0]}: samples in {side}, as the metadata's ids match its {side}"
            return replace(turned, notes=(remark, *turned.notes))
    return source
