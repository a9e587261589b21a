"""What each column of a table is for: ids, labels, counts, or none of these."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from distmle.io.assembly import conventions, names
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.numerals import Kind
from distmle.io.assembly.orientation import Axis, Clue, samples_are_columns
from distmle.io.assembly.samples import Blocks, Samples, Values
from distmle.io.source import RANKS, ReadOptions
from distmle.io.tables import clues
from distmle.io.tables.ids import Table, find_id_column, is_old_index, numbers_samples
from distmle.io.tables.sheets import is_prose

_WHOLE = re.compile(r"\d+([.,]0*)?")
_RARELY_COUNTS = re.compile(
    "age|batch|bmi|cluster|condition|day|depth|diagnosis|disease|label|latitude|length|longitude|"
    "outcome|participant|patient|ph|replicate|response|sex|status|subject|time|timepoint|"
    "treatment|visit|week|y|year"
)
_FEW_COLUMNS = 20


@dataclass(frozen=True)
class Roles:
    counted: list[int]
    id_column: int | None
    column_names: list[str] | None
    transposed: bool
    """Whether the samples are the columns."""
    annotations: list[str]
    notes: list[str]
    label_column: int | None
    described: list[int]
    """The columns that, with the ids, name the features in the rows and give their lineages."""


def assign_roles(
    table: Table,
    options: ReadOptions,
    label_file: LabelFile | None,
    index: int | None = None,
    n_rows: int | None = None,
    all_ids: Callable[[int], Sequence[str]] | None = None,
) -> Roles:
    """Sort the columns and orient the table.

    ``index`` is an id column that the file declares, and ``n_rows`` the length of a table of which
    this is only the start; ``all_ids`` then reads more of a column, if nothing else orients it.
    """
    path, header = table.path, table.header
    headings = [str(j + 1) for j in range(len(table.kinds))] if header is None else header
    notes: list[str] = []
    label = _named_label_column(table, headings, options, label_file)
    id_column = find_id_column(table, headings, label, index, options, label_file, notes)
    if id_column is None and label is None and options.id_column is None:
        id_column = clues.naming_taxa(table)
    rest = [j for j in range(len(headings)) if j not in (label, id_column)]
    fractions, titles = clues.paired_columns(headings)
    aside = _not_counts(table, rest, options) | fractions
    customary = None if label is not None else _customary_label_column(table, rest, aside, options)
    counted = [j for j in rest if j not in aside and j != customary]
    _check_counted(table, headings, counted, options)
    describing, last_clue = clues.feature_annotation(table, counted)

    if label is not None and label_file is None:
        if options.samples_in == "columns":
            raise ValueError(
                f"{path}: the labels are its column {names.quote(headings[label])}, so the "
                "samples cannot be in columns"
            )
        transposed = False
    else:
        samples = [j for j in counted if j not in describing]
        columns = Axis(len(samples), header and [titles[j] for j in samples])
        if describing.intersection(
            map(headings.index, set(headings) & set(options.features or ()))
        ):
            columns = Axis(len(counted), [titles[j] for j in counted])
        rows = Axis(n_rows or table.n_rows, None if id_column is None else table.column(id_column))
        corner = "" if id_column is None or header is None else header[id_column]
        labelled = customary is not None and names.fold(headings[customary]) == "label"
        others = [headings[j] for j in sorted(aside)]
        evidence = (columns.names, others, labelled and not label_file)
        clue = clues.orientation(corner, rows.names, *evidence)
        if not (clue or last_clue or options.samples_in) and all_ids and id_column is not None:
            clue = clues.orientation(corner, all_ids(id_column), *evidence)
        if options.n_files > 1 and len(samples) == 1 and rows.names and customary is None:
            last_clue = Clue("columns", "each file has one column of counts", firm=False)
        transposed, reason = samples_are_columns(
            path, rows, columns, options, label_file, clue or last_clue
        )
        notes = reason + notes
    if transposed:
        aside, counted = aside | describing, [j for j in counted if j not in describing]
        _check_counted(table, headings, counted, options)
    if customary is not None and not transposed and label_file is None:
        label = customary
        aside.discard(label)
        notes.append(f"{path}: the labels are its column {names.quote(headings[label])}")
    elif customary is not None:
        aside.add(customary)
    if aside:
        shown = names.listing((headings[j] or str(j + 1) for j in sorted(aside)), 8)
        notes.append(f"{path}: set aside as not counts: column {shown}")
    if options.features is None:
        own = [] if id_column is None or not transposed else table.column(id_column)
        notes += _remark_on_features(own if transposed else [headings[j] for j in counted], path)
    return Roles(
        counted,
        id_column,
        None if header is None else [titles[j] for j in counted],
        transposed,
        [] if transposed else [headings[j] for j in sorted(aside)],
        notes,
        None if label_file else label,
        _described(headings, sorted(aside), id_column) if transposed else [],
    )


def _described(headings: Sequence[str], aside: list[int], id_column: int | None) -> list[int]:
    if id_column is None:
        return []
    if conventions.CHROMOSOMES.fullmatch(names.fold(headings[id_column])):
        return [j for j in aside if conventions.POSITIONS.fullmatch(names.fold(headings[j]))]
    ranked = names.fold(headings[id_column]) in RANKS
    found = clues.lineage_columns(headings, aside)
    return found and clues.lineage_columns(headings, [*aside, id_column] if ranked else aside)


def name_samples(table: Table, roles: Roles, counts: Values | Blocks, notes: list[str]) -> Samples:
    """Return the counts, which have their samples in rows, with the names that the table gives."""
    path, header = table.path, table.header or ()
    rows = None if roles.id_column is None else table.column(roles.id_column)
    labels = None if roles.label_column is None else table.column(roles.label_column)
    corner = header[roles.id_column] if header and roles.id_column is not None else ""
    cells, lineages = [table.column(j) for j in roles.described], None
    if rows and len(cells) == 2 and conventions.CHROMOSOMES.fullmatch(names.fold(corner)):
        rows = list(map("{}:{}-{}".format, rows, *cells))
    elif cells:
        lineages = clues.lineages([header[j] for j in roles.described], cells)

    def column(k: int) -> str:
        return f"column {roles.counted[k] + 1}"

    axes = [(rows, table.place), (roles.column_names, column)]
    (ids, sample_place), (features, feature_place) = axes[:: -1 if roles.transposed else 1]
    if ids is not None:
        advice = (
            "; if these are labels, pass --label-column; if genes, --samples-in columns; or else "
            "--id-column NAME or none"
        )
        names.check_unique(ids, "sample id", path, sample_place, "" if roles.transposed else advice)
    repeats: list[str] = []
    if features is not None:
        if _may_repeat(features, corner, roles.transposed):
            features, repeats = names.number_repeats(features, path)
        names.check_unique(features, "feature name", path, feature_place)
    notes = [*notes, *roles.notes, *repeats]
    return Samples(path, counts, features, ids, labels, notes, roles.annotations, lineages=lineages)


def _may_repeat(features: Sequence[str], corner: str, in_rows: bool) -> bool:
    """Symbols and taxa do repeat. An id that does is a mistake, and most names that do, labels."""
    if clues.mostly(conventions.FEATURE_IDS, features) or names.fold(corner) == "otuid":
        return False
    symbols = in_rows or len(features) > 1000 or clues.mostly(conventions.GENE_SYMBOL, features)
    return symbols and "" not in features and 2 * len(set(features)) > len(features)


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
                    "those are read with --text-column; to count the "
                    "other columns instead, name the file's format with --format"
                )
    if not counted:
        raise ValueError(
            f"{table.path} has no column of counts (its columns: {names.listing(headings, 8)}); "
            "documents are read with --text-column"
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
        identifies = names.ends_in_id(header[j]) or names.fold(header[j]).endswith("taxid")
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
    aside.update(clues.beside_the_taxa(header, [j for j in rest if j not in aside]))
    aside.difference_update(j for j in rest if header[j] in features)
    return aside
