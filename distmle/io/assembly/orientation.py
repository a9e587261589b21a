"""Deciding from evidence whether the samples are a table's rows or its columns."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from distmle.io.source import ReadOptions
from distmle.notes import Note

OTHER = {"rows": "columns", "columns": "rows"}


class Axis(NamedTuple):
    size: int
    names: Sequence[str] | None = None


class Clue(NamedTuple):
    samples_in: str
    reason: str
    firm: bool = False
    """A clue that is not firm gives way to sample ids; a firm one that disagrees is a question."""


def samples_are_columns(
    path: str, rows: Axis, columns: Axis, options: ReadOptions, heading: Clue | None = None
) -> tuple[bool, list[str]]:
    """Return the decision, and a note that gives its reason; ``heading`` is the file's own clue."""
    if options.samples_in is not None:
        return options.samples_in == "columns", []
    axes = {"rows": rows, "columns": columns}
    hits = {side: times_listed(axis.names or (), options) for side, axis in axes.items()}
    side = _clear_winner(axes, hits)
    by_model = _by_features(axes, options.features, "model's")
    whose = "label" if options.labels else "metadata's"
    by_ids = side and Clue(side, f"the {whose} ids match its {side}")
    rival = by_model or (heading if heading and heading.firm else None)
    if options.labels and by_ids and rival and rival.samples_in != side:
        choice = f"{side} ({by_ids.reason}) or the {rival.samples_in} ({rival.reason})"
        _ask(path, f"the samples may be the {choice}")
    clue = by_model or by_ids or heading
    clue = clue or _by_features(axes, options.taxonomy and options.taxonomy.lineages, "taxonomy's")
    if clue is None and options.labels and any(hits.values()):
        _ask(path, "the label ids match both its rows and its columns")
    whole = [it for it, axis in axes.items() if 0 < hits[it] == axis.size == options.sheet.n_rows]
    if clue is None and len(whole) == 1:
        clue = Clue(whole[0], f"the metadata list exactly its {whole[0]}")
    if (clue := clue or _by_size(path, axes, options)) is None:
        note = "{path}: read with samples in rows, as nothing in it says otherwise; if they are "
        note += "the columns, pass {samples_in='columns'}"
        return False, [Note("orientation", note, path=path)]
    return clue.samples_in == "columns", [f"{path}: samples in {clue.samples_in}, as {clue.reason}"]


def times_listed(names: Sequence[str], options: ReadOptions) -> int:
    """Return how many of the names the labels, or else the metadata, list as samples."""
    return options.sheet.matches(names) if options.sheet and names else 0


def _ask(path: str, doubt: str) -> None:
    ask = "{path}: {doubt}; say which with {samples_in='rows'} or {samples_in='columns'}"
    raise ValueError(Note("orientation", ask, path=path, doubt=doubt))


def _clear_winner(axes: dict[str, Axis], hits: dict[str, int]) -> str | None:
    """Numbered rows and numbered columns both match, so the loser must match poorly."""
    for side in axes:
        lost, loser = hits[OTHER[side]], axes[OTHER[side]]
        if hits[side] > 2 * lost and 2 * lost < len(loser.names or range(loser.size)):
            return side
    return None


def _by_features(axes: dict[str, Axis], features: Iterable[str] | None, whose: str) -> Clue | None:
    if features is None:
        return None
    known = set(features)
    hits = {side: len(known.intersection(axis.names or ())) for side, axis in axes.items()}
    exact = [side for side, axis in axes.items() if hits[side] == axis.size == len(known)]
    side = exact[0] if len(exact) == 1 else _clear_winner(axes, hits)
    return None if side is None else Clue(OTHER[side], f"the {whose} features are its {side}")


def _by_size(path: str, axes: dict[str, Axis], options: ReadOptions) -> Clue | None:
    if options.labels and options.n_files == 1:
        fitting = [side for side, axis in axes.items() if options.sheet.fits(axis.size, axis.names)]
        if len(fitting) == 2:
            _ask(path, "the number of labels fits both its rows and its columns")
        if fitting:
            return Clue(fitting[0], f"it has as many {fitting[0]} as there are labels")
    if options.features is not None:
        wide = [side for side, axis in axes.items() if axis == Axis(len(options.features))]
        if len(wide) == 1:
            return Clue(OTHER[wide[0]], f"it has as many {wide[0]} as the model has features")
    return None
