"""What the names in a table say of its orientation, and of the columns that describe features."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from statistics import median

from distmle.io.assembly import conventions, names
from distmle.io.assembly.lineages import joined
from distmle.io.assembly.orientation import OTHER, Clue
from distmle.io.assembly.tools import humann
from distmle.io.source import RANKS
from distmle.io.tables.grid import CellTable

_TAXON_HEADINGS = {*names.LINEAGE_WORDS, "phylum", "taxonomylvl", "ncbitaxid"}
_LINEAGE_HEADINGS = (*sorted(names.LINEAGE_WORDS), "taxon", "classification")

_Axes = dict[str, Sequence[str]]


def mostly(pattern: re.Pattern[str], axis: Sequence[str] | None) -> bool:
    first = (axis or ())[:100]
    return 5 * sum(pattern.match(name) is not None for name in first) > 4 * len(first)


def orientation(
    table: CellTable, id_column: int | None, axes: _Axes, aside: set[int]
) -> Clue | None:
    """Return the strongest clue in the names of the rows, the counted columns and the others."""
    corner = table.header[id_column] if table.header and id_column is not None else ""
    key, heads = names.fold(corner), f"its ids are headed {names.quote(corner)}"
    if asked := {table.headings[j] for j in aside}.intersection(table.options.metadata_columns):
        return Clue("rows", f"its column {names.quote(min(asked))} describes them")
    if key in names.FEATURE_WORDS or key.startswith(humann.CORNERS):
        return Clue("columns", heads, firm=True)
    labelled = not table.options.labels and any(table.keys[j] == "label" for j in aside)
    taxa = (table.headings[j] for j in sorted(aside) if table.keys[j] in _TAXON_HEADINGS)
    found = itertools.chain(
        (Clue("columns", f"it has a column {names.quote(name)}") for name in taxa),
        _sure_features(axes),
        [Clue("rows", "it has a column of labels")] * labelled,
        _sample_names(axes, key),
        _likely_features(axes, key),
        # Some write this above the features, to head the header.
        [Clue("rows", heads)] * (key in names.SAMPLE_WORDS),
    )
    return next(found, None)


def _sure_features(axes: _Axes) -> Iterator[Clue]:
    for side, axis in axes.items():
        for name in filter(conventions.SUMMARY_ROW.fullmatch, [*axis[:1], *axis[-2:]]):
            yield Clue(OTHER[side], f"{names.quote(name)} is a summary row", firm=True)
        if mostly(conventions.FEATURE_IDS, axis) or mostly(conventions.LINEAGE, axis):
            yield Clue(OTHER[side], f"{names.quote(axis[0])} names a feature")
        known = set(axis[:1000]) - {""}
        for name in (name for name in axis[:1000] if name.rpartition("|")[0] in known):
            yield Clue(OTHER[side], f"{names.quote(name)} is part of another feature")


def _sample_names(axes: _Axes, corner: str) -> Iterator[Clue]:
    for side in ["rows"] if corner in names.SAMPLE_IDS else axes:
        if mostly(conventions.SAMPLE_NAMES, axes[side]):
            yield Clue(side, f"{names.quote(axes[side][0])} names a sample or cell")


def _likely_features(axes: _Axes, corner: str) -> Iterator[Clue]:
    genes = {s: conventions.COMMON_GENES & {*map(str.upper, it[:30_000])} for s, it in axes.items()}
    for side, axis in axes.items():
        if len(genes[side]) > 1 and not genes[OTHER[side]]:
            yield Clue(OTHER[side], f"{names.quote(min(genes[side]))} is a gene")
        likely = mostly(conventions.LIKELY_FEATURE_IDS, axis)
        if likely and corner not in {"id", *names.SAMPLE_WORDS}:
            yield Clue(OTHER[side], f"{names.quote(axis[0])} names a feature")


def _numbers(table: CellTable, j: int) -> list[float]:
    return [float(cell) for cell in table.column(j)[:200] if cell.isdecimal()]


def feature_annotation(table: CellTable, columns: Sequence[int]) -> tuple[set[int], Clue | None]:
    """Return the columns that are no samples if the rows are features, and whether they show it."""
    keys = {j: table.keys[j] for j in sorted({*columns[:20], *columns[-20:]})}
    found = {j for j, key in keys.items() if conventions.ANNOTATION.fullmatch(key)}
    lengths = _lengths(table, keys)
    ends, proof = _positions(table, keys, bool(lengths))
    found.update(lengths, ends)
    beside = {*conventions.BESIDE_ANNOTATION} if found else set()
    beside.update(*(it[1:] for it in conventions.ONE_SAMPLE if {*it} <= {*keys.values()}))
    found.update(j for j, key in keys.items() if key in beside)
    scaled = {j for j in columns if _is_normalised(table, j)}
    found |= scaled if set(columns) - found - scaled else set()
    if table.n_rows > len(columns):
        proof += [j for j in lengths if min(_numbers(table, j), default=0) >= 50]
    shown = (f"it has a column {names.quote(table.headings[j])}" for j in proof)
    return found, next((Clue("columns", reason) for reason in shown), None)


def _lengths(table: CellTable, keys: dict[int, str]) -> list[int]:
    """The short words for a length are also the names of samples, which are seldom so large."""
    headed = (j for j, key in keys.items() if conventions.LENGTHS.fullmatch(key))
    return [j for j in headed if len(keys[j]) > 5 or median(_numbers(table, j) or [0]) >= 50]


def _positions(table: CellTable, keys: dict[int, str], lengths: bool) -> tuple[list[int], ...]:
    """Return the starts and ends, and the sure ones. A time course can have such samples."""
    ends = [j for j, key in keys.items() if conventions.POSITIONS.fullmatch(key)]
    located = any(map(conventions.CHROMOSOMES.fullmatch, table.keys[:20]))
    spans = zip(*(_numbers(table, j) for j in ends), strict=False) if len(ends) == 2 else ()
    ordered = len({a < b for a, b in spans if a != b}) == 1
    return ends * (located or ordered or (lengths and len(ends) > 1)), ends * (located and ordered)


def _is_normalised(table: CellTable, j: int) -> bool:
    """A sample may be called TPM1_KO, after a gene."""
    if not conventions.NORMALISED.search(table.headings[j]):
        return False
    cells = table.column(j)[:200]
    return not (all(map(str.isdecimal, cells)) and any(cell.strip("0") for cell in cells))


def lineage_columns(headings: Sequence[str], unused: Sequence[int]) -> list[int]:
    """Return a column of whole lineages, or else one for each rank."""
    keys = {names.fold(headings[j]): j for j in unused}
    ranks = [j for key, j in keys.items() if key in RANKS]
    numbered = [j for key, j in keys.items() if re.fullmatch(r"rank\d", key)]  # by phyloseq
    whole = [keys[key] for key in _LINEAGE_HEADINGS if key in keys][:1] or numbered
    return ranks if ranks[1:] else whole or ranks * keys.keys().isdisjoint(("class", "strain"))


def lineages(headings: Sequence[str], cells: Sequence[Sequence[str]]) -> list[str] | None:
    """Return each row's lineage, given the headings and cells of ``lineage_columns``."""
    ranks = [names.fold(heading) for heading in headings]
    if not ranks or ranks[0] not in RANKS:
        return [*map("; ".join, zip(*cells, strict=True))] or None
    return [joined(ranks, row) for row in zip(*cells, strict=True)]


def lineages_in(fields: Sequence[str], cells: Callable[[str], Sequence[str]]) -> list[str] | None:
    """Return the lineages that some of the fields which describe features may hold."""
    ranks = [fields[j] for j in lineage_columns(fields, range(len(fields)))]
    return lineages(ranks, [*map(cells, ranks)])
