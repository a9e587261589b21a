"""Test the multinomial, the DM and the BLM against each other; with labels, the groups too."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from distmle.cli import options, settings
from distmle.cli.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="files, folders, globs or URLs")
    add(
        "--reference",
        metavar="FEATURE",
        help="the BLM's reference: a name, else an index from 0, or auto (default: auto)",
    )
    add(
        "--permutations",
        type=options.at_least(0),
        metavar="N",
        help="shuffle the labels N times; 0 uses chi-square where that is valid "
        "(default: up to 999, or 99 for a large table)",
    )
    add("--seed", type=options.at_least(0), default=0, metavar="N", help="for them (default: 0)")
    options.add_device(add)
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    from distmle.api.comparing import compare
    from distmle.api.fit import estimate_of
    from distmle.cli import reading
    from distmle.report.fits import fit_record

    with reading.prepared(args, args.data):
        batches = reading.open_data(args, args.data).batches
        chosen = settings.for_fit(args, batches.feature_names)
        result = compare(batches, permutations=args.permutations, random_state=args.seed, **chosen)
    rows = estimate_of(result.dm).data
    n_counts = int(rows.row_totals.grand_total())
    size = reading.announce(
        args.data, int(rows.n_rows), batches.n_features, n_counts, len(result.group_fits)
    )
    tests = {name: getattr(result, name) for name in ("multinomial_vs_dm", "dm_vs_blm", "groups")}
    data = {
        **size,
        "fits": {model: fit_record(estimate_of(fit)) for model, fit in result.fits.items()},
        "group_fits": [
            {"label": label, **fit_record(estimate_of(fit))}
            for label, fit in result.group_fits.items()
        ],
        **{name: test and asdict(test) for name, test in tests.items()},
        "best": result.best,
        "notes": result.notes,
    }
    return Report(data, str(result))
