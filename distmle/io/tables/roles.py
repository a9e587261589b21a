"""What each column of a table is for: ids, labels, counts, metadata, or none of these."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from distmle.io.assembly import conventions, names
from distmle.io.assembly.numerals import Kind
from distmle.io.assembly.orientation import Axis, Clue, samples_are_columns, times_listed
from distmle.io.assembly.tools import bracken, qiime
from distmle.io.source import RANKS
from distmle.io.tables import clues, contents, ids
from distmle.io.tables.grid import CellTable
from distmle.io.tables.sheets import is_prose
from distmle.notes import Note

_WHOLE = re.compile(r"(\d+|\d{1,3}(\D\d{3})+)([.,]0*)?")
_FEW_COLUMNS = 20


@dataclass(frozen=True)
class Roles:
    counted: list[int]
    id_column: int | None
    label_column: int | None
    aside: set[int]
    titles: Sequence[str]
    """What each column is called as a sample or a feature."""
    notes: list[str]
    transposed: bool = False
    """Whether the samples are the columns."""
    described: list[int] = field(default_factory=list)
    """The columns that give the samples' metadata, or else the features' places or lineages."""

    def without(self, columns: set[int]) -> "Roles":
        counted = [j for j in self.counted if j not in columns]
        return replace(self, counted=counted, aside=self.aside | columns)


def assign_roles(table: CellTable) -> Roles:
    """Find the labels, the ids and what else is not counted, and orient the table."""
    label = _named_label_column(table)
    id_column, notes = ids.find_id_column(table, label)
    rest = [j for j in range(len(table.kinds)) if j not in (label, id_column)]
    fractions, titles = bracken.paired_columns(table.headings)
    aside = _not_counts(table, rest) | fractions
    customary = _customary_label_column(table, rest, aside) if label is None else []
    roles = Roles(rest, id_column, label, set(), titles, notes).without({*aside, *customary})
    contents.refuse_unannounced(table, roles.counted)
    if label is None or table.options.labels:
        roles = _oriented(table, roles, bool(customary))
    elif table.options.samples_in == "columns":
        raise ValueError(
            f"{table.path}: the labels are its column {names.quote(table.headings[label])}, so the "
            "samples cannot be in columns"
        )
    if not roles.transposed:
        roles = _with_metadata(table, roles, customary)
    contents.refuse_unannounced(table, roles.counted)
    return replace(roles, notes=roles.notes + _remarks(table, roles))


def _named_label_column(table: CellTable) -> int | None:
    if table.options.label_column is None:
        return None
    if table.options.labels or table.options.predicting:
        return names.find(table.options.label_column, table.headings)
    return names.choose(table.options.label_column, table.headings, "column", table.path)


def _customary_label_column(table: CellTable, rest: Sequence[int], aside: set[int]) -> list[int]:
    """Find a column called "label" or the like. Among word counts, that may be just a word."""
    inner = [j for j in rest if len(rest) <= 50 and table.keys[j] == "label"]
    keys = {j: table.keys[j] for j in sorted({*aside, *inner, *rest[:1], *rest[-1:]})}
    if table.options.samples_in == "columns" or {"phylum", "order", "family"} & {*keys.values()}:
        return []
    found = (j for word in names.LABEL_WORDS for j in keys if keys[j] == word)
    return [j for j in found if table.headings[j] not in table.features][:1]


def _not_counts(table: CellTable, rest: Sequence[int]) -> set[int]:
    if table.header is None:
        return {j for j in (*rest[:1], *rest[-1:]) if table.is_text(j)}
    header, asked = table.header, table.options.metadata_columns
    unknown = [j for j in rest if header[j] not in table.features]
    aside = {j for j in unknown if header[j] in asked or _annotates(table, j)}
    if table.options.predicting and len(unknown) < len(rest):
        aside |= _foreign_to_model(table, [j for j in unknown if j not in aside])
    aside |= qiime.beside_the_counts(header, rest, aside)
    return aside.intersection(unknown)


def _annotates(table: CellTable, j: int) -> bool:
    heading, key = table.headings[j], table.keys[j]
    if table.is_text(j) or names.ends_in_id(heading) or key.endswith("taxid"):
        return True
    if table.kinds[j] is Kind.MIXED and key in {*names.ANNOTATION_WORDS, *names.LABEL_WORDS}:
        return True
    row_numbers = (j == 0 and names.heads_ids(heading)) or ids.is_old_index(table, j)
    return table.options.id_column != "none" and (row_numbers or ids.numbers_samples(table, j))


def _foreign_to_model(table: CellTable, unknown: list[int]) -> set[int]:
    """What a model does not know is checked like any count, but labels may be 0.5 or -1."""
    looked_at = unknown if len(unknown) <= _FEW_COLUMNS else (unknown[0], unknown[-1])
    odd = [j for j in looked_at if not table.options.round and not _holds_counts(table, j)]
    known = {*map(names.relax, table.features)} if odd else ()
    mixed = {j for j in unknown if table.kinds[j] is Kind.MIXED}
    return mixed | {j for j in odd if names.relax(table.headings[j]) not in known}


def _holds_counts(table: CellTable, j: int) -> bool:
    gaps = {""} if table.options.empty_as_zero else set()
    return all(map(_WHOLE.fullmatch, {*table.column(j)} - gaps))


def _oriented(table: CellTable, roles: Roles, labelled: bool) -> Roles:
    """Find which way the table lies; if the features are its rows, some columns describe them."""
    options, j = table.options, roles.id_column
    describing, other = clues.feature_annotation(table, roles.counted)
    known = not table.features.isdisjoint(roles.titles[k] for k in describing)
    titles = [roles.titles[k] for k in roles.counted if known or k not in describing]
    clue, rows = _clue_in_names(table, roles, titles if table.header else [])
    if options.n_files > 1 and len(titles) == 1 and rows and not labelled:
        other = Clue("columns", "each file has one column of counts")
    axes = Axis(table.n_rows, rows), Axis(len(titles), table.header and titles)
    turned, why = samples_are_columns(table.path, *axes, options, clue or other)
    roles = replace(roles, transposed=turned, notes=why + roles.notes)
    if not turned:
        return roles
    roles = roles.without(describing)
    described = [] if j is None else _feature_columns(table, j, sorted(roles.aside))
    return replace(roles, described=described, label_column=None)


def _clue_in_names(table: CellTable, roles: Roles, titles: list[str]) -> tuple[Clue | None, Any]:
    """Return the clue, and the rows' names: more than the first, if those may not be enough."""
    j = roles.id_column
    rows = None if j is None else table.column(j)
    clue = clues.orientation(table, j, {"rows": rows or (), "columns": titles}, roles.aside)
    unmatched = table.features and table.features.isdisjoint(titles)
    unlisted = table.options.sheet and 2 * times_listed(titles, table.options) < len(titles)
    if j is None or not table.more or (clue and not (unmatched or unlisted)):
        return clue, rows
    rows = table.more(j)
    return clues.orientation(table, j, {"rows": rows, "columns": titles}, roles.aside), rows


def _feature_columns(table: CellTable, j: int, aside: list[int]) -> list[int]:
    if conventions.CHROMOSOMES.fullmatch(table.keys[j]):
        return [k for k in aside if conventions.POSITIONS.fullmatch(table.keys[k])]
    found = clues.lineage_columns(table.headings, aside)
    return found and clues.lineage_columns(table.headings, aside + [j] * (table.keys[j] in RANKS))


def _with_metadata(table: CellTable, roles: Roles, customary: list[int]) -> Roles:
    """With samples in rows, whatever is not counted describes them."""
    header, label, notes = table.headings, roles.label_column, roles.notes
    for label in () if table.options.labels else customary:
        notes = [*notes, f"{table.path}: the labels are its column {names.quote(header[label])}"]
    roles = replace(roles, notes=notes, aside=roles.aside - {label})
    roles = roles.without(_measurements(table, roles))
    asked = {j for j, name in enumerate(header) if name in table.options.metadata_columns}
    beside = asked & {roles.id_column} | roles.aside | {label}
    wanted = enumerate(table.header or ()) if table.options.need_metadata else ()
    described = [j for j, name in wanted if name and j in beside and not ids.is_old_index(table, j)]
    return replace(roles, described=described, label_column=None if table.options.labels else label)


def _measurements(table: CellTable, roles: Roles) -> set[int]:
    """Find the numbers, such as ages, among the other metadata at either end of a table."""
    own = table.options.metadata_beside
    counted = [table.headings[j] for j in roles.counted]
    words = len(counted) > _FEW_COLUMNS and counted == sorted(map(str.lower, counted))
    beside = any(table.keys[j] and not ids.is_old_index(table, j) for j in roles.aside)
    if not own and (words or not beside):
        return set()
    found = set[int]()
    for inwards in (roles.counted[:-1], roles.counted[:0:-1]):
        for j in inwards:
            measured = conventions.MEASUREMENTS.fullmatch(table.keys[j])
            if table.headings[j] in table.features or not measured:
                break
            found.add(j)
    return found | _not_whole(table, [j for j in roles.counted if j not in found] * own)


def _not_whole(table: CellTable, counted: list[int]) -> set[int]:
    """Find the columns at either end that cannot be counts. One among the counts is a fault."""
    outer = () if table.options.round else {*counted[:100], *counted[-100:]}
    odd = {j for j in outer if not _holds_counts(table, j)}
    rest = [j for j in counted if j not in odd]
    return {j for j in odd if rest and not rest[0] < j < rest[-1]}


def _remarks(table: CellTable, roles: Roles) -> list[str]:
    """Say what was set aside, and point out what was counted but is seldom a count."""
    notes, aside = list[str](), sorted(roles.aside)
    if aside:
        note = "{path}: set aside as not counts: column {shown}"
        shown = names.listing((table.headings[j] or str(j + 1) for j in aside), 8)
        few = len(roles.counted) <= _FEW_COLUMNS and not roles.transposed
        texts = [table.headings[j] for j in aside if few and is_prose(table.column(j)[:200])]
        note += "; {text_column=text} counts its words instead" * bool(texts)
        if table.options.metadata_beside and not roles.transposed:
            note += "; counted {first} to {last} (list any that are not counts in {metadata=})"
        first, last = (names.quote(table.headings[roles.counted[k]]) for k in (0, -1))
        said = {"shown": shown, "text": texts and texts[0], "first": first, "last": last}
        notes.append(Note("aside", note, path=table.path, **said))
    features: Sequence[str] = [table.headings[j] for j in roles.counted]
    if roles.transposed and roles.id_column is not None:
        features = table.column(roles.id_column)
    outer = dict.fromkeys([*features[:4], *features[-4:]])
    odd = [name for name in outer if conventions.MEASUREMENTS.fullmatch(names.fold(name))]
    if odd and table.options.features is None:
        note = "{path}: counted {odd}; remove what is not a count, or name it with {label_column=}"
        notes.append(Note("counted", note, path=table.path, odd=names.listing(odd)))
    return notes
