"""What each column of a table is for: ids, labels, counts, or none of these."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from distmle.io.assembly import names
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.numerals import Kind
from distmle.io.assembly.orientation import Axis, Clue, samples_are_columns
from distmle.io.source import ReadOptions
from distmle.io.tables.ids import Table, find_id_column, is_old_index, numbers_samples
from distmle.io.tables.sheets import is_prose

_FEATURE_NAME = re.compile(r"(?i:z?otu|asv)[ _.-]?\d+$|ENS[A-Z]*[GT]\d{6}|[kdpcofgs]__")
_WHOLE = re.compile(r"\d+([.,]0*)?")
_RARELY_COUNTS = re.compile(
    "age|batch|bmi|cluster|condition|day|depth|diagnosis|disease|label|latitude|length|longitude|"
    "outcome|participant|patient|ph|replicate|response|sex|status|subject|time|timepoint|"
    "treatment|visit|week|y|year"
)
_FEW_COLUMNS = 20
_FEATURE_COUNTS = ["geneid", "chr", "start", "end", "strand", "length"]


@dataclass(frozen=True)
class Roles:
    counted: list[int]
    id_column: int | None
    row_names: list[str] | None
    column_names: list[str] | None
    transposed: bool
    """Whether the samples are the columns."""
    labels: list[str] | None
    annotations: list[str]
    notes: list[str]


def assign_roles(
    table: Table, options: ReadOptions, label_file: LabelFile | None, index: int | None = None
) -> Roles:
    """Sort the columns and orient the table; ``index`` is an id column that the file declares."""
    path, header = table.path, table.header
    headings = [str(j + 1) for j in range(len(table.kinds))] if header is None else header
    notes: list[str] = []
    label = _named_label_column(table, headings, options, label_file)
    id_column = find_id_column(table, headings, label, index, options, label_file, notes)
    rest = [j for j in range(len(headings)) if j not in (label, id_column)]
    aside = _not_counts(table, rest, options)
    row_names = None if id_column is None else table.column(id_column)

    def orient(counted: Sequence[int]) -> tuple[bool, list[str]]:
        if label is not None and label_file is None:
            if options.samples_in == "columns":
                raise ValueError(
                    f"{path}: the labels are its column {names.quote(headings[label])}, so the "
                    "samples cannot be in columns"
                )
            return False, []
        columns = Axis(len(counted), header and [header[j] for j in counted])
        corner = "" if id_column is None or header is None else header[id_column]
        clue = _clue(corner, row_names, columns.names, [headings[j] for j in sorted(aside)])
        if (
            clue is None
            and label_file is None
            and customary is not None
            and names.fold(headings[customary]) == "label"
        ):
            clue = Clue("rows", "it has a column of labels", firm=False)
        rows = Axis(table.n_rows, row_names)
        return samples_are_columns(path, rows, columns, options, label_file, clue)

    customary = None if label is not None else _customary_label_column(table, rest, aside, options)
    counted = [j for j in rest if j not in aside and j != customary]
    _check_counted(table, headings, counted, options)
    transposed, reason = orient(counted)
    if customary is not None and not transposed and label_file is None:
        label = customary
        aside.discard(label)
        notes.append(f"{path}: the labels are its column {names.quote(headings[label])}")
    elif customary is not None:
        aside.add(customary)
    annotations = [headings[j] for j in sorted(aside)]
    if annotations:
        shown = names.listing((headings[j] or str(j + 1) for j in sorted(aside)), 8)
        notes.append(f"{path}: set aside as not counts: column {shown}")
    if options.features is None:
        features = (row_names or []) if transposed else [headings[j] for j in counted]
        notes += _remark_on_features(features, path)
    row_noun, column_noun = ("sample id", "feature name")[:: -1 if transposed else 1]
    if row_names is not None:
        advice = "; if these are labels, pass --label-column, or else --id-column NAME or none"
        names.check_unique(row_names, row_noun, path, table.place, "" if transposed else advice)
    column_names = None if header is None else [header[j] for j in counted]
    if column_names is not None:
        names.check_unique(column_names, column_noun, path, lambda k: f"column {counted[k] + 1}")
    labels = None if label is None or label_file else table.column(label)
    offered = [] if transposed else annotations
    return Roles(
        counted, id_column, row_names, column_names, transposed, labels, offered, reason + notes
    )


def _check_counted(
    table: Table, headings: Sequence[str], counted: Sequence[int], options: ReadOptions
) -> None:
    """Refuse a table without counts, and one of documents with a rating or the like beside them."""
    if len(counted) <= _FEW_COLUMNS and options.format is None:
        for j in filter(lambda j: table.kinds[j] is Kind.TEXT, range(len(headings))):
            plain = names.fold(headings[j]) == "text"
            if plain or (names.heads_text(headings[j]) and is_prose(table.column(j)[:200])):
                raise ValueError(
                    f"{table.path} holds documents in its column {names.quote(headings[j])}, and "
                    "those are read from CSV, TSV or JSON Lines with --text-column; to count the "
                    "other columns instead, name the file's format with --format"
                )
    if not counted:
        raise ValueError(
            f"{table.path} has no column of counts (its columns: {names.listing(headings, 8)}); "
            "documents are read from CSV, TSV or JSON Lines, with --text-column"
        )


def _remark_on_features(features: Sequence[str], path: str) -> list[str]:
    """Point out the labels and measurements that people put before or after the counts."""
    outer = dict.fromkeys([*features[:4], *features[-4:]])
    odd = [name for name in outer if _RARELY_COUNTS.fullmatch(names.fold(name))]
    advice = "remove what is not a count, or name labels with --label-column"
    return [f"{path}: counted {names.listing(odd)}; {advice}"] if odd else []


def _named_label_column(
    table: Table, headings: Sequence[str], options: ReadOptions, label_file: LabelFile | None
) -> int | None:
    if options.label_column is None:
        return None
    if label_file is not None or options.predicting:
        return names.find(options.label_column, headings)
    return names.choose(options.label_column, headings, "column", table.path)


def _customary_label_column(
    table: Table, rest: Sequence[int], aside: set[int], options: ReadOptions
) -> int | None:
    """Find a column called "label" or the like. Among word counts, that may be just a word."""
    if table.header is None or options.samples_in == "columns":
        return None
    inner = [j for j in rest if len(rest) <= 50 and names.fold(table.header[j]) == "label"]
    keys = {j: names.fold(table.header[j]) for j in {*aside, *inner, *rest[:1], *rest[-1:]}}
    if {"phylum", "order", "family"}.intersection(keys.values()):
        return None
    for word in names.LABEL_WORDS:
        for j in sorted(keys):
            if keys[j] == word and table.header[j] not in (options.features or ()):
                return j
    return None


def _not_counts(table: Table, rest: Sequence[int], options: ReadOptions) -> set[int]:
    features, kinds = set(options.features or ()), table.kinds
    if table.header is None:
        return {j for j in rest if kinds[j] is Kind.TEXT and j in (rest[0], rest[-1])}
    header = table.header
    by_name = options.predicting and not features.isdisjoint(header)
    aside = set()
    for j in rest:
        if header[j] in features:
            continue
        annotation = kinds[j] is Kind.MIXED and (
            by_name or names.fold(header[j]) in {*names.ANNOTATION_WORDS, *names.LABEL_WORDS}
        )
        row_numbers = j == 0 and names.heads_ids(header[j]) and options.id_column != "none"
        row_numbers = row_numbers or (
            options.id_column != "none" and is_old_index(table, header[j], j)
        )
        identifies = names.ends_in_id(header[j]) or names.fold(header[j]) == "taxid"
        identifies = identifies or (options.id_column != "none" and numbers_samples(table, j))
        if kinds[j] is Kind.TEXT or annotation or row_numbers or identifies:
            aside.add(j)
    # What else the model does not know is checked like any count, but labels may be 0.5 or -1.
    unknown = [j for j in rest if by_name and j not in aside and header[j] not in features]
    for j in unknown if len(unknown) <= 20 else (unknown[0], unknown[-1]):
        if not options.round and not all(map(_WHOLE.fullmatch, table.column(j))):
            known = {names.relax(name) for name in features}
            aside.update([] if names.relax(header[j]) in known else [j])
    if len(rest) > 1 and [names.fold(header[j]) for j in rest[-2:]] == ["taxon", "confidence"]:
        aside.add(rest[-1])  # as QIIME 2 exports its taxonomy
    if [names.fold(name) for name in header[:6]] == _FEATURE_COUNTS:
        aside.update(range(1, 6))
    return aside


def _clue(
    corner: str,
    row_names: Sequence[str] | None,
    column_names: Sequence[str] | None,
    annotations: Sequence[str],
) -> Clue | None:
    """Return what the table's own names say of its orientation."""
    key, heads = names.fold(corner), f"its ids are headed {names.quote(corner)}"
    if key in names.FEATURE_WORDS:
        return Clue("columns", heads)
    for heading in annotations:
        if names.fold(heading) in {*names.LINEAGE_WORDS, "phylum"}:
            return Clue("columns", f"it has a column {names.quote(heading)}", firm=False)
    for side, axis in (("columns", row_names), ("rows", column_names)):
        if axis and all(_FEATURE_NAME.match(name) for name in axis[:100]):
            return Clue(side, f"{names.quote(axis[0])} names a feature", firm=False)
    if key in names.SAMPLE_WORDS:  # which some write above the features, to head the header
        return Clue("rows", heads, firm=False)
    return None
