"""The list of commands, and the frame that each runs in.

A command is a module in ``commands`` with ``add_arguments(parser)`` and ``run(args) -> Report``,
and a line in ``COMMANDS``. The frame gives it ``--json`` and the cluster options, which
``workers.running`` acts on. Heavy imports belong inside ``run``, so that ``--help`` stays quick.
"""

import argparse
import gc
import importlib
import sys
from collections.abc import Collection, Sequence
from typing import NoReturn

import distmle
from distmle.cli import endings, options, terminal

COMMANDS = {
    "demo": "compare the classifiers on simulated data; needs no files",
    "fit": "fit a distribution to counts, one per class where there are labels",
    "compare": "test the three models against each other, and whether groups differ",
    "cluster": "find which samples go together",
    "regress": "fit how the composition depends on covariates",
    "differential": "find which features differ with a covariate",
    "train": "train a classifier and save it",
    "predict": "classify samples with a saved model",
    "evaluate": "measure a classifier on test data or by cross-validation",
    "inspect": "show a saved model and the features that mark each class",
    "sweep": "run the paper's simulation study over a grid of settings",
}


class Parser(argparse.ArgumentParser):
    commands: dict[str, "Parser"]

    def error(self, message: str) -> NoReturn:
        terminal.note(f"distmle: error: {message} (see '{self.prog} --help')")
        self.exit(endings.BAD_INPUT)


def build_parser(complete: Collection[str] = COMMANDS) -> Parser:
    """Return the parser, with the options of the commands in ``complete``."""
    parser = Parser(
        prog="distmle",
        description="Fit Dirichlet-multinomial (DM) and Beta-Liouville multinomial (BLM) models "
        "to counts, and classify with them.",
        epilog="'distmle COMMAND --help' lists a command's options.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"distmle {distmle.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # Without abbreviations, a new option cannot break a user's script.
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        if name in complete:
            module = importlib.import_module(f"distmle.cli.commands.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            options.add_cluster(command)
            command.set_defaults(run=module.run)
    parser.commands = commands.choices
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    terminal.tolerate_any_text()
    status = endings.exit_status(lambda: _run(words))
    if argv is None:
        gc.freeze()  # the process is about to end, and collecting first takes a while
    return status


def _run(words: list[str]) -> None:
    parser = build_parser(words[:1])
    if words and words[0] in COMMANDS and "--" not in words:
        # Only a command's own parser can take options between its files.
        args = parser.commands[words[0]].parse_intermixed_args(words[1:])
    else:
        args = parser.parse_args(words)
    from distmle.parallel import progress

    with progress.watching(terminal.BAR if sys.stderr.isatty() else None):
        report = args.run(args)
    if args.json:
        print(report.as_json())
    elif report.text:
        print(report.text)
