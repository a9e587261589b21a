"""What the names in a table say of its orientation, and of the columns that describe features."""

import re
from collections import Counter
from collections.abc import Sequence
from statistics import median

from distmle.io.assembly import conventions, names, taxonomy
from distmle.io.assembly.numerals import Kind
from distmle.io.assembly.orientation import Clue
from distmle.io.source import RANKS
from distmle.io.tables.ids import Table

_TAXON_HEADINGS = {*names.LINEAGE_WORDS, "phylum", "taxonomylvl", "ncbitaxid"}
_LINEAGE_HEADINGS = (*sorted(names.LINEAGE_WORDS), "taxon", "classification")


def mostly(pattern: re.Pattern[str], axis: Sequence[str] | None) -> bool:
    first = (axis or ())[:100]
    return 5 * sum(pattern.match(name) is not None for name in first) > 4 * len(first)


def orientation(
    corner: str,
    row_names: Sequence[str] | None,
    column_names: Sequence[str] | None,
    annotations: Sequence[str],
    labelled: bool,
) -> Clue | None:
    """Return the strongest clue; ``annotations`` are the headings of the columns set aside."""
    key, heads = names.fold(corner), f"its ids are headed {names.quote(corner)}"
    if key in names.FEATURE_WORDS or key.startswith(("genefamilyhumann", "pathwayhumann")):
        return Clue("columns", heads)
    for heading in annotations:
        if names.fold(heading) in _TAXON_HEADINGS:
            return Clue("columns", f"it has a column {names.quote(heading)}", firm=False)
    axes = [("columns", "rows", row_names or ()), ("rows", "columns", column_names or ())]
    for other, _, axis in axes:
        for name in filter(conventions.SUMMARY_ROW.fullmatch, [*axis[:1], *axis[-2:]]):
            return Clue(other, f"{names.quote(name)} is a summary row")
        if mostly(conventions.FEATURE_IDS, axis) or mostly(conventions.LINEAGE, axis):
            return Clue(other, f"{names.quote(axis[0])} names a feature", firm=False)
        known = set(axis[:1000]) - {""}
        for name in (name for name in axis[:1000] if name.rpartition("|")[0] in known):
            return Clue(other, f"{names.quote(name)} is part of another feature", firm=False)
    if labelled:
        return Clue("rows", "it has a column of labels", firm=False)
    for _, side, axis in axes:
        if mostly(conventions.SAMPLE_NAMES, axis) and not (
            side == "columns" and key in names.SAMPLE_IDS
        ):
            return Clue(side, f"{names.quote(axis[0])} names a sample or cell", firm=False)
    genes = [conventions.COMMON_GENES.intersection(map(str.upper, it[2][:30_000])) for it in axes]
    for (other, _, axis), own, across in zip(axes, genes, genes[::-1], strict=True):
        if len(own) > 1 and not across:
            return Clue(other, f"{names.quote(min(own))} is a gene", firm=False)
        if key not in {"id", *names.SAMPLE_WORDS} and mostly(conventions.LIKELY_FEATURE_IDS, axis):
            return Clue(other, f"{names.quote(axis[0])} names a feature", firm=False)
    if key in names.SAMPLE_WORDS:  # which some write above the features, to head the header
        return Clue("rows", heads, firm=False)
    return None


def _numbers(table: Table, j: int) -> list[float]:
    return [float(cell) for cell in table.column(j)[:200] if cell.isdecimal()]


def _looks_counted(cells: Sequence[str]) -> bool:
    """A sample may be called TPM1_KO, after a gene."""
    return all(map(str.isdecimal, cells)) and any(cell.strip("0") for cell in cells)


def feature_annotation(table: Table, columns: Sequence[int]) -> tuple[set[int], Clue | None]:
    """Return the columns that are no samples if the rows are features, and whether they show it."""
    header = table.header or ()
    outer = {*columns[:20], *columns[-20:]} if header else set()
    keys = {j: names.fold(header[j]) for j in sorted(outer)}

    def headed(pattern: re.Pattern[str]) -> list[int]:
        return [j for j, key in keys.items() if pattern.fullmatch(key)]

    lengths, ends = headed(conventions.LENGTHS), headed(conventions.POSITIONS)
    # The short words are also the names of samples, but those are seldom mostly so large.
    lengths = [j for j in lengths if len(keys[j]) > 5 or median(_numbers(table, j) or [0]) >= 50]
    located = any(conventions.CHROMOSOMES.fullmatch(names.fold(name)) for name in header[:20])
    spans = zip(*(_numbers(table, j) for j in ends), strict=False) if len(ends) == 2 else ()
    ordered = {(a < b) for a, b in spans if a != b and min(a, b) >= 0}
    # "start" and "end" may also be the samples of a time course.
    ends = ends if located or (lengths and ends[1:]) or len(ordered) == 1 else []
    found = {
        *lengths,
        *ends,
        *headed(conventions.SURE_POSITIONS),
        *headed(conventions.CHROMOSOMES),
        *headed(conventions.OTHER_ANNOTATION),
    }
    found |= {j for j, key in keys.items() if found and key in conventions.BESIDE_ANNOTATION}
    for counts, restated in conventions.ONE_SAMPLE.items():
        if {counts, *restated} <= {*keys.values()}:
            found |= {j for j, key in keys.items() if key in restated}
    named = (j for j in columns if header and conventions.NORMALISED.search(header[j]))
    scaled = {j for j in named if not _looks_counted(table.column(j)[:200])}
    found |= scaled if set(columns) - found - scaled else set()
    long = [j for j in lengths if min(_numbers(table, j), default=0) >= 50]
    proof = (ends if located and len(ordered) == 1 else long * (table.n_rows > len(columns)))[:1]
    clues = (Clue("columns", f"it has a column {names.quote(header[j])}", False) for j in proof)
    return found, next(clues, None)


def paired_columns(headings: Sequence[str]) -> tuple[set[int], list[str]]:
    """Return the columns that restate another as fractions, and the samples' own names."""
    titles, found = list(headings), set()
    for derived, counted in conventions.PAIRED_COLUMNS.items():
        for j, name in enumerate(headings[1:]):
            stem = name[: -len(derived)]
            if name.lower().endswith(derived) and headings[j].lower() == stem.lower() + counted:
                found.add(j + 1)
                titles[j] = names.sample_of_file(stem[:-1]) or stem
    return found, titles


def beside_the_taxa(header: Sequence[str], columns: Sequence[int]) -> list[int]:
    """Return the metadata that lie beside columns of lineages, as QIIME 2's bar plots have them."""
    roots = Counter(header[j].partition(";")[0] for j in columns if ";" in header[j])
    taxa = [
        j
        for j in columns
        if conventions.TOP_RANK.match(header[j])
        or (conventions.LINEAGE.match(header[j]) and roots[header[j].partition(";")[0]] > 1)
    ]
    others = [j for j in sorted({*columns} - {*taxa}) if not conventions.UNPLACED.match(header[j])]
    others = [j for j in others if not (conventions.LINEAGE.match(header[j]) and ";" in header[j])]
    if not taxa or any(conventions.FEATURE_IDS.match(header[j]) for j in others):
        return []
    exported, deep = header[0] == "index", sum(";" in header[j] for j in taxa) > 1
    leading = not others or others[0] > taxa[-1]
    if (exported and deep) or (leading and (exported or deep)):
        return others
    return [j for j in others if not taxa[0] < j < taxa[-1]] * (2 * len(taxa) > len(columns))


def naming_taxa(table: Table) -> int | None:
    """Return the last column, if its lineages can stand in for the ids that a table lacks."""
    last = len(table.kinds) - 1
    cells = table.column(last) if table.kinds[last] is Kind.TEXT else []
    return last if mostly(conventions.LINEAGE, cells) and len(set(cells)) == len(cells) else None


def lineage_columns(headings: Sequence[str], unused: Sequence[int]) -> list[int]:
    """Return a column of whole lineages, or else one for each rank."""
    keys = {names.fold(headings[j]): j for j in unused}
    ranks = [j for key, j in keys.items() if key in RANKS]
    whole = [keys[key] for key in _LINEAGE_HEADINGS if key in keys][:1]
    return (
        ranks if len(ranks) > 1 else whole or ranks * ("class" not in keys and "strain" not in keys)
    )


def lineages(headings: Sequence[str], cells: Sequence[Sequence[str]]) -> list[str] | None:
    """Return each row's lineage, given the headings and cells of ``lineage_columns``."""
    ranks = [names.fold(heading) for heading in headings]
    if not ranks or ranks[0] not in RANKS:
        return list(cells[0]) if cells else None
    return [taxonomy.joined(ranks, row) for row in zip(*cells, strict=True)]
