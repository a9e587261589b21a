"""Find which model fits the counts best, and whether it describes them. With labels, also test
whether the groups differ.

Example:
  distmle compare otus.biom --labels map.tsv --plot fit.png
"""

import shlex
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from distmle.cli import options, settings, terminal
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
    add(
        "--seed",
        type=options.at_least(0),
        default=0,
        metavar="N",
        help="fixes the shuffles (default: 0)",
    )
    add("--plot", metavar="FILE", help="draw how well each model fits: .png, .pdf or .svg")
    options.add_device(add)
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    from distmle.api.comparing import compare
    from distmle.api.comparison import group_uncertainties, page_of
    from distmle.api.fit import estimate_of
    from distmle.cli import reading
    from distmle.core.inference.uncertainty import Uncertainty
    from distmle.report.comparison import fit_arguments
    from distmle.report.fits import fit_record
    from distmle.report.plots.figures import check_plot, save_figure

    if args.plot is not None:
        check_plot(args.plot)
    with reading.prepared(args, args.data, writes=[args.plot]):
        batches = reading.open_data(args, args.data).batches
        chosen = settings.for_fit(args, batches.feature_names)
        result = compare(batches, permutations=args.permutations, random_state=args.seed, **chosen)
    rows = estimate_of(result.dm).data
    n_counts = int(rows.row_totals.grand_total())
    size = reading.announce(
        args.data, int(rows.n_rows), batches.n_features, n_counts, len(result.group_fits)
    )
    if args.plot is not None:
        save_figure(result.plot(), args.plot)
        terminal.note(f"wrote {args.plot}")
    best = fit_arguments(estimate_of(result.fits[result.best]))
    command = _fit_command(args, best | {"pool": batches.labelled})
    if not args.json:
        return Report({}, page_of(result, command).text())
    tests = {name: getattr(result, name) for name in ("multinomial_vs_dm", "dm_vs_blm", "groups")}
    groups = group_uncertainties(result)
    data = {
        **size,
        "fits": {m: fit_record(Uncertainty.of(estimate_of(fit))) for m, fit in result.fits.items()},
        "group_fits": [{"label": label, **fit_record(known)} for label, known in groups.items()],
        **{name: test and asdict(test) for name, test in tests.items()},
        "best": result.best,
        "describes_data": result.describes_data,
        "fit_command": command,
        "notes": result.notes,
    }
    return Report(data, "")


def _fit_command(args: Namespace, chosen: dict[str, int | str]) -> str:
    """Return the command that reads the data as this one did, and fits the chosen model."""
    options.add_reading(reading := ArgumentParser())
    defaults = vars(reading.parse_args([]))
    given = {name: value for name in defaults if (value := getattr(args, name)) != defaults[name]}
    words = []
    for name, value in (given | chosen).items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            words += [flag] * value
        else:
            words += [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]
    return shlex.join(["distmle", "fit", *args.data, *words])
