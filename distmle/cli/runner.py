"""Running a command: its outputs are checked before the work, and written from its report."""

import json
import os
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import distmle
from distmle.cli import terminal
from distmle.io.bytes.credentials import concealed
from distmle.notes import for_command

if TYPE_CHECKING:
    from distmle.report.result import Report

_TABLE_KINDS = ".csv, .tsv, .xlsx or .parquet; or .html, for the whole result as one page"


def add_outputs(
    parser: ArgumentParser, *, table: str = "", save: str = "", plot: str = "", model: str = ""
) -> None:
    """Add ``-o``, ``--save`` and ``--plot``, as far as they are described.

    With ``model``, ``-o`` is required and saves the model.
    """
    add = parser.add_argument
    if table:
        add("-o", "--output", dest="table", metavar="FILE", help=f"write {table}: {_TABLE_KINDS}")
    if model:
        add("-o", "--output", dest="save", required=True, metavar="MODEL", help=model)
    if save:
        add("--save", metavar="MODEL", help=f"save {save}")
    if plot:
        add("--plot", metavar="FILE", help=f"draw {plot}: .png, .pdf or .svg")


def run(name: str, command: Any, args: Namespace) -> None:
    from distmle.cli import outputs, workers
    from distmle.io.bytes import files
    from distmle.parallel import readings
    from distmle.report.result import plain

    with readings.reading(), ExitStack() as stack:
        vars(args).update({name: _concealed(value) for name, value in vars(args).items()})
        patterns = command.inputs(args) if hasattr(command, "inputs") else getattr(args, "data", [])
        written = [path for path in (args.table, args.save, args.plot) if path is not None]
        _check_names(args, written)
        stack.enter_context(files.protected(written))
        paths = files.expand_paths(patterns) if patterns else []
        for path in written:
            outputs.check_output(path, paths)
        if paths:
            stack.enter_context(workers.for_data(args, paths))
        with terminal.recording() as remarks:
            report = command.run(args)
        _write(report, args, f"distmle {distmle.__version__}: {name}", remarks)
        if args.json:
            text = json.dumps(plain(report.record(), for_command), allow_nan=False)
        else:
            text = report.page().worded(for_command).text()
    if text:
        print(text)


def _concealed(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_concealed, value))
    return concealed(value) if isinstance(value, str) else value


def _check_names(args: Namespace, written: list[str]) -> None:
    if len(set(map(os.path.realpath, written))) < len(written):
        raise ValueError("-o, --save and --plot must name different files")
    if args.plot is not None:
        from distmle.report.plots.figures import check_plot

        check_plot(args.plot)


def _write(report: "Report", args: Namespace, title: str, remarks: list[str]) -> None:
    from distmle.io import table_files
    from distmle.io.bytes.atomic import atomic_write

    if args.save is not None:
        distmle.save(report.model, args.save)
        terminal.note(f"wrote {args.save}")
    if args.table is not None:
        if table_files.kind_of(args.table) == "html":
            from distmle.report.document import document

            with atomic_write(args.table, "w") as file:
                file.write(document(report, title, for_command, remarks))
        else:
            table_files.write_tables(args.table, report.tables)
        terminal.note(f"wrote {args.table}")
    if args.plot is not None and report.figure is not None:
        from distmle.report.plots.figures import save_figure

        save_figure(report.figure(), args.plot)
        terminal.note(f"wrote {args.plot}")
