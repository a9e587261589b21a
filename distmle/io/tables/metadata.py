"""A sheet of samples as a pandas frame, from text, Excel, Parquet or QIIME 2's format."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distmle.core.data import measurements
from distmle.core.data.columns import Numeral, Verbatim, with_sorted_levels
from distmle.core.data.ids import id_texts
from distmle.io.assembly import names
from distmle.io.assembly.labels import holds_ids, likely_id_columns
from distmle.io.tables.cells import Cells, read_cells

_DIRECTIVES = {
    "#q2:types": ("categorical", "numeric"),
    "#q2:missing": ("blank", "insdc:missing", "no-missing"),
}
_CODE = re.compile(r"[-+]?(0\d|\d{16})")
_WHOLE = re.compile(r"[-+]?\d{1,15}")
_MAY_BE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True, eq=False)
class MetadataSheet:
    """A table of samples that has not yet been joined to the counts."""

    table: Any
    path: str | None = None
    notes: Sequence[str] = ()
    texts: Mapping[int, Sequence[str]] = field(default_factory=dict)
    """The columns that a file has as text, as they were written."""
    places: Sequence[str] = ()
    id_columns: Sequence[int] = ()
    """The columns of a file that appear to hold ids, the likeliest first."""

    @property
    def header(self) -> list[str]:
        return list(map(str, self.table.columns))

    def cells(self, position: int) -> Sequence[str]:
        return self.texts.get(position) or id_texts(self.table.iloc[:, position])


def read_metadata(
    path: str, sheet: str | None = None, encoding: str | None = None
) -> MetadataSheet:
    import pandas as pd

    cells = read_cells(path, encoding, sheet, short_rows=True)
    header, *body = cells.rows
    if not body:
        raise ValueError(f"{cells.path} has no rows of samples below its header")
    texts = list(zip(*body, strict=True))
    types, schemes = (_directive(cells, name) for name in _DIRECTIVES)
    columns = {}
    for j, name in enumerate(header):
        if schemes[j] == "no-missing" and "" in texts[j]:
            place = cells.places[1 + texts[j].index("")]
            raise ValueError(f"{cells.path}, {place}: {name!r} is empty, but declared no-missing")
        if j in cells.typed:
            columns[j] = cells.typed[j].to_pandas(integer_object_nulls=True)
        else:
            columns[j] = _declared(texts[j], types[j], schemes[j] in ("blank", "no-missing"))
    table = pd.DataFrame(columns).set_axis(header, axis=1)
    if cells.typed:
        table = with_arrow_levels(table, cells.schema)
    ids = [j for j in likely_id_columns(header) if _holds_ids(header[j], texts[j])]
    written = {j: column for j, column in enumerate(texts) if j not in cells.typed}
    return MetadataSheet(table, cells.path, cells.notes, written, cells.places[1:], ids)


def _holds_ids(heading: str, cells: Sequence[str]) -> bool:
    """A first column of measurements also differs in most rows."""
    measured = all(measurements.readings(cell)[1] for cell in cells[:99] if cell)
    serial = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
    return names.heads_ids(heading) or (holds_ids(heading, cells) and (serial or not measured))


def column_from_cells(cells: Sequence[str]) -> Any:
    """Return a file's cells with plain numbers as numbers; all else is left for ``read_column``.

    >>> column_from_cells(["12", "4.5", "Mock", ""]).tolist()
    [12, 4.5, 'Mock', nan]
    """
    import pandas as pd

    codes, found = pd.factorize(np.array(cells, object))
    numerals = list(filter(measurements.PLAIN_NUMBER.fullmatch, found))
    if not numerals:
        return np.where(found == "", np.nan, found)[codes]
    values = dict(zip(numerals, map(float, numerals), strict=True))
    if _are_codes(values, cells):
        return _categorical(cells, False)
    pointed = [cell for cell in numerals if "." in cell]
    unclear = pointed if all(map(_MAY_BE_THOUSANDS.fullmatch, pointed)) else []
    known: dict[str, Any] = {"": np.nan, **values}
    known.update({cell: int(values[cell]) for cell in numerals if _WHOLE.fullmatch(cell)})
    known.update({cell: Numeral(cell) for cell in (*unclear, *filter(_CODE.match, numerals))})
    return pd.Series(list(map(known.get, found, found))).to_numpy()[codes]


def _are_codes(values: dict[str, float], cells: Sequence[str]) -> bool:
    """Tell whether labels such as 7 and 07, or 1.1 and 1.10, would be merged as numbers."""
    if len(set(values.values())) == len(values):
        return False
    sizes, spelled = Counter(cells), defaultdict(set)
    for cell, value in values.items():
        # A measurement that was once typed with a spare zero is no code.
        if sizes[cell] > 1 or cell.isdecimal():
            spelled[value].add(re.sub(r"\.0*$", "", cell.lstrip("+")))
    return any(len(ways) > 1 for value, ways in spelled.items() if value)


def _categorical(cells: Sequence[str], verbatim: bool) -> Any:
    import pandas as pd

    found = sorted(set(cells) - {""})
    numerals = {cell: float(cell) for cell in found if measurements.PLAIN_NUMBER.fullmatch(cell)}
    found.sort(key=lambda cell: numerals.get(cell, np.inf))
    levels = [Verbatim(x) if verbatim or measurements.readings(x)[1] else x for x in found]
    code_of = {cell: code for code, cell in enumerate(found)}
    return pd.Categorical.from_codes([code_of.get(x, -1) for x in cells], pd.Index(levels, object))


def _declared(cells: Sequence[str], kind: str, verbatim: bool) -> Any:
    """Return a column of the type that QIIME 2's directives give it, if they give any."""
    if kind == "numeric":
        plain = measurements.PLAIN_NUMBER.fullmatch
        return np.array([float(cell) if plain(cell) else cell for cell in cells], object)
    if kind == "categorical":
        return _categorical(cells, verbatim)
    column = column_from_cells(cells)
    has_numbers = any(measurements.readings(cell)[1] for cell in set(cells)) if verbatim else True
    return column if has_numbers else _categorical(cells, verbatim)


def _directive(cells: Cells, name: str) -> list[str]:
    """Return what a row such as ``#q2:types`` says of each column."""
    rows = [row for row in cells.comments if row[0].casefold() == name]
    said = ["", *(cell.casefold() for cell in rows[0][1:])] if rows else [""] * len(cells.rows[0])
    for heading, cell in zip(cells.rows[0], said, strict=True):
        if cell and cell not in _DIRECTIVES[name]:
            raise ValueError(
                f"{cells.path}: {name} gives the column {names.quote(heading)} as "
                f"{names.quote(cell)}, which is none of {names.listing(_DIRECTIVES[name])}"
            )
    return said


def with_arrow_levels(table: Any, schema: Any) -> Any:
    """Give the categoricals of a frame that came from Arrow their declared order, or sort them.

    Only pandas and R declare an order without marking the column as ordered.
    """
    stored = (schema.pandas_metadata or {}).get("columns", ())
    declared = {str(column["name"]) for column in stored if column["pandas_type"] == "categorical"}
    for at, (name, column) in enumerate(list(table.items())):
        if str(name) in declared:  # Parquet forgets that numbers were categories
            table.isetitem(at, column.astype("category"))
        elif b"r" not in (schema.metadata or {}):
            table.isetitem(at, with_sorted_levels(column))
    return table
