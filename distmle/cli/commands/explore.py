"""Look at a study first: a map of its samples, the unusual ones, and what each column explains.

It ends with the commands to run next.

Example:
  distmle explore otus.biom --metadata samples.tsv -o report.html
  distmle explore otus.biom --metadata samples.tsv --subject patient --plot overview.pdf
"""

from argparse import ArgumentParser, Namespace

from distmle.cli import options, runner
from distmle.notes import flag_words
from distmle.report.result import Report, report_of
from distmle.settings.mixture import COLOR, EXPLORING
from distmle.settings.reading import READING


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA", help="files, folders, globs or URLs")
    runner.add_outputs(
        parser,
        table="each sample's depth and coordinates",
        plot="the map, columns, depths and features",
    )
    options.add(parser, (*EXPLORING, COLOR))
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    from distmle.api.explore import explore
    from distmle.cli import reading
    from distmle.io.bytes.credentials import concealed

    data = reading.open_data(args, args.data, columns=[*filter(None, [args.subject, args.color])])
    source, repeated = list(args.data), {setting.name for setting in READING if setting.repeated}
    for name, given in options.given(args, READING).items():
        for value in given if name in repeated else [given]:
            source += flag_words(name, value)
    seen = explore(data, **options.given(args, EXPLORING))
    return report_of(seen, color=args.color, source=list(map(concealed, source)))
