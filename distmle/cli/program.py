"""The list of commands, and the frame that each runs in.

A command is a module in ``commands`` with ``add_arguments(parser)`` and ``run(args) -> Report``,
and a line in ``COMMANDS``. Its docstring opens its help. The frame gives it ``--json`` and the
cluster options, which ``USES_CLUSTER = False`` hides; ``runner`` does the rest. Heavy imports
belong inside ``run``, so that ``--help`` stays quick.
"""

import gc
import importlib
import sys
from collections.abc import Collection, Sequence

import distmle
from distmle import progress
from distmle.cli import exit_status, options, runner, terminal
from distmle.cli.parser import Parser, suggestion

COMMANDS = {
    "explore": "what is in this study? Run this first",
    "compare": "which model fits, and do the groups differ?",
    "fit": "fit one model, and show its parameters with their intervals",
    "cluster": "which samples go together?",
    "differential": "which features differ with a covariate?",
    "regress": "how does the whole composition depend on covariates?",
    "train": "train a classifier and save it",
    "predict": "which class or cluster is this?",
    "evaluate": "how accurate is a classifier?",
    "inspect": "show a saved model and the features that mark each class",
    "demo": "compare the classifiers on simulated data; needs no files",
    "sweep": "run the paper's simulation study over a grid of settings",
}
_DESCRIPTION = """\
Fit Dirichlet-multinomial models to counts (words, microbes, genes), and cluster, test and classify
with them.

Example:
  distmle demo
  distmle explore otus.biom --metadata map.tsv -o report.html
"""


def build_parser(complete: Collection[str] = COMMANDS) -> Parser:
    """Return the parser, with the options of the commands in ``complete``."""
    parser = Parser(
        prog="distmle",
        usage="distmle COMMAND [options]",
        description=_DESCRIPTION,
        epilog="'distmle COMMAND --help' explains a command.",
    )
    parser.add_argument("--version", action="version", version=f"distmle {distmle.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, prog=f"distmle {name}")
        if name in complete:
            module = importlib.import_module(f"distmle.cli.commands.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            command.add_argument(
                "--json", action="store_true", help="print one JSON object instead of text"
            )
            options.add_cluster(command)
            if not getattr(module, "USES_CLUSTER", True):
                command.hide("cluster")
            command.set_defaults(command=module, table=None, save=None, plot=None)
            command.finish()
    parser.commands = commands.choices
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    terminal.tolerate_any_text()
    status = exit_status.run(lambda: _run(words))
    if argv is None:
        gc.freeze()  # the process is about to end, and collecting first takes a while
    return status


def _run(words: list[str]) -> None:
    name, *rest = words or ["--help"]
    if name.lower() == "help":
        name, *rest = [*rest[:1], "--help"]
    name = name.lower()
    parser = build_parser([name])
    if name not in COMMANDS:
        if not name.startswith("-"):
            parser.error(f"unknown command {words[0]!r}{suggestion(name, COMMANDS)}")
        parser.check_options([name])
        parser.parse_args([name, *rest])
    command = parser.commands[name]
    command.check_options(rest)
    # Options may come between the files, though argparse cannot have that together with "--".
    args = (command.parse_args if "--" in rest else command.parse_intermixed_args)(rest)
    with progress.watching(terminal.BAR):
        runner.run(name, args.command, args)
