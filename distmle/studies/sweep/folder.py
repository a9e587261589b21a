"""A sweep's folder: the settings that it was made with, and a journal of its finished cells."""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from distmle.io.bytes.atomic import atomic_write
from distmle.studies.sweep.grid import Cell, Grid
from distmle.studies.sweep.trials import Results, Trial

SETTINGS = "settings.json"
JOURNAL = "cells.jsonl"
RESULTS = "results.csv"
SERIES_RESULTS = "overdispersion.csv"
FORMAT = "distmle sweep 1"
"""Changes whenever the same settings would give other data or another journal."""


def open_folder(path: str | os.PathLike[str], grid: Grid) -> Results:
    """Make the folder, or check that it belongs to this grid, and return its finished cells."""
    if not os.fspath(path):
        raise ValueError("the name of the output folder is empty")
    folder = Path(path)
    wanted = json.loads(json.dumps({"format": FORMAT, **asdict(grid)}))
    try:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"cannot write to {folder}: it is a file, not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        if (folder / SETTINGS).exists():
            _check_settings(folder, wanted)
        else:
            _check_unused(folder)
            with atomic_write(folder / SETTINGS, "w") as file:
                file.write(json.dumps(wanted) + "\n")
        with open(folder / JOURNAL, "a+b") as journal:
            journal.seek(0)
            return _finished_cells(journal, grid)
    except OSError as error:
        raise ValueError(f"cannot write to {folder}: {error.strerror}") from error


def record(folder: Path, cell: Cell, trials: list[Trial]) -> None:
    """Append a finished cell to the journal, which outlives this process from then on.

    Nothing waits for the disk: what a power cut damages is skipped on reading, and done again.
    The line break comes first so that an entry that was cut short cannot spoil the next.
    """
    entry = {"cell": vars(cell), "trials": [vars(trial) for trial in trials]}
    with open(folder / JOURNAL, "ab") as journal:
        journal.write(b"\n" + json.dumps(entry, separators=(",", ":")).encode())


def _finished_cells(lines: Iterable[bytes], grid: Grid) -> Results:
    finished, cells = {}, {*grid.cells, *grid.series.cells}
    for line in lines:
        try:
            entry = json.loads(line)
            cell, trials = Cell(**entry["cell"]), [Trial(**trial) for trial in entry["trials"]]
            if cell in cells and len(trials) == grid.replicates:
                finished[cell] = trials
        except (ValueError, KeyError, TypeError):
            continue
    return finished


def _check_unused(folder: Path) -> None:
    for pattern in (RESULTS, JOURNAL, "figure1.*", "figure3-*.*", "overdispersion.*"):
        for found in folder.glob(pattern):
            raise ValueError(
                f"{folder} holds {found.name} but no {SETTINGS}, so a sweep could overwrite "
                "something that is not its own: choose another folder"
            )


def _check_settings(folder: Path, wanted: dict[str, Any]) -> None:
    try:
        found = json.loads((folder / SETTINGS).read_bytes())
    except ValueError:
        found = None
    if not isinstance(found, dict) or found.get("format") != FORMAT:
        raise ValueError(
            f"{folder / SETTINGS} is not from a sweep by this version of distmle: "
            "choose another folder"
        )
    changes = [
        f"{field.name} is {found.get(field.name)} there and {wanted[field.name]} here"
        for field in fields(Grid)
        if found.get(field.name) != wanted[field.name]
    ]
    if changes:
        raise ValueError(
            f"{folder} holds a sweep with other settings ({'; '.join(changes)}): "
            "repeat its settings to resume it, or choose another folder"
        )
