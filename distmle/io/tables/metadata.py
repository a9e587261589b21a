"""Metadata as a pandas frame, from any container or from text, Excel, Parquet or QIIME 2's file."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.data import frames, measurements
from distmle.core.data.columns import Doubtful, Numeral, Verbatim, with_sorted_levels
from distmle.io.assembly import names
from distmle.io.tables.cells import Cells

_DIRECTIVES = {
    "#q2:types": ("categorical", "numeric"),
    "#q2:missing": ("blank", "insdc:missing", "no-missing"),
}
_CODE = re.compile(r"[-+]?(0\d|\d{16})")
_WHOLE = re.compile(r"[-+]?\d{1,15}")
_MAY_BE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_MEASURED = re.compile(r"(?:-?+(?:[1-9]\d{0,14}+|0)(?:\.\d++)?+(?:e-\d++)?+\n|\n)++", re.ASCII)
_NUMERAL_START = re.compile(r"\n[-+.\dIi]")


def as_pandas(table: Any) -> Any:
    """Return any table in memory as a pandas frame, with its types."""
    import pandas as pd

    for method in ("to_memory", "compute", "collect"):  # AnnData's lazy obs, Dask, Polars
        table = getattr(table, method)() if hasattr(type(table), method) else table
    if isinstance(table, Mapping):
        return pd.DataFrame({name: _as_series(values) for name, values in table.items()})
    if isinstance(table, pd.DataFrame | pd.Series):
        return pd.DataFrame(table)
    if not frames.is_frame(table):
        raise ValueError(
            "metadata must be a path, a pandas, Polars or Arrow table, or a dict of columns, "
            f"not a {type(table).__name__}"
        )
    arrow = table.to_arrow() if hasattr(table, "to_arrow") else table
    return _with_arrow_levels(arrow.to_pandas(integer_object_nulls=True), arrow.schema)


def _as_series(values: Any) -> Any:
    """Return a column of a dict as something that pandas takes without loss."""
    import pandas as pd

    values = values.compute() if hasattr(type(values), "__dask_graph__") else values
    is_enum = type(getattr(values, "dtype", None)).__name__ == "Enum"
    values = values.to_arrow() if hasattr(values, "to_arrow") else values
    if type(values).__module__.startswith("pyarrow"):
        if hasattr(values.type, "index_type") and not is_enum:
            return with_sorted_levels(values.to_pandas()).array
        return pd.arrays.ArrowExtensionArray(values)
    on_device = hasattr(type(values), "__dlpack__") and not isinstance(values, np.ndarray)
    return to_host(values) if on_device else values


def frame_of(cells: Cells, ids: int | None = None) -> Any:
    """Return a file's columns with their types. The ``ids`` stay text: 007 is no number."""
    import pandas as pd

    types, schemes = (_directive(cells, name) for name in _DIRECTIVES)
    columns = {}
    for j, (name, *texts) in enumerate(cells.columns):
        if schemes[j] == "no-missing" and "" in texts:
            place = cells.place(1 + texts.index(""))
            raise ValueError(f"{cells.path}, {place}: {name!r} is empty, but declared no-missing")
        if j == ids:
            columns[j] = np.array(texts, object)
        elif j in cells.typed:
            columns[j] = cells.typed[j].to_pandas(integer_object_nulls=True)
        else:
            columns[j] = _declared(texts, types[j], schemes[j] in ("blank", "no-missing"), cells)
    table = pd.DataFrame(columns).set_axis(cells.top, axis=1)
    return _with_arrow_levels(table, cells.schema) if cells.typed else table


def column_from_cells(cells: Sequence[str], file: Cells | None = None) -> Any:
    """Return a file's cells with plain numbers as numbers; all else is left for ``read_column``.

    >>> column_from_cells(["12", "4.5", "Mock", ""]).tolist()
    [12, 4.5, 'Mock', nan]
    """
    import pandas as pd

    codes, found = pd.factorize(np.array(cells, object))
    lines = "\n".join(["", *found, ""])
    has_numerals = _NUMERAL_START.search(lines) is not None
    points = (cell for cell in found if "." in cell and measurements.PLAIN_NUMBER.fullmatch(cell))
    clear = "." not in lines or not all(map(_MAY_BE_THOUSANDS.fullmatch, points))
    if (
        has_numerals
        and clear
        and _MEASURED.fullmatch(lines)
        and lines.count("\n") == len(found) + 1
    ):
        numbers = np.where(found == "", "nan", found).astype(float)
        if len(pd.unique(numbers)) == len(numbers):  # the usual column, which needs no more thought
            return numbers.astype(float if re.search("[.e]|\n\n", lines) else int)[codes]
    numerals = list(filter(measurements.PLAIN_NUMBER.fullmatch, found if has_numerals else ()))
    if not numerals:
        return np.where(found == "", np.nan, found)[codes]
    values = dict(zip(numerals, map(float, numerals), strict=True))
    if _are_codes(values, cells):
        return _categorical(cells, False)
    known: dict[str, Any] = {"": np.nan, **values}
    known.update({cell: int(values[cell]) for cell in numerals if _WHOLE.fullmatch(cell)})
    known.update({cell: Numeral(cell) for cell in filter(_CODE.match, numerals)})
    if not clear:
        kind = Doubtful if file is not None and _may_group_by_points(file) else Numeral
        known.update({cell: kind(cell) for cell in numerals if "." in cell})
    return pd.Series(list(map(known.get, found, found))).to_numpy()[codes]


def _may_group_by_points(file: Cells) -> bool:
    """Tell whether a file looks continental: semicolons or decimal commas, and no decimal point."""
    cells = {cell for column in file.columns for cell in column[:1000]}
    marks = {"".join(measurements.readings(cell)[1]) for cell in cells}
    return "." not in marks and (file.delimiter == ";" or "," in marks)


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


def _declared(cells: Sequence[str], kind: str, verbatim: bool, file: Cells) -> Any:
    """Return a column of the type that QIIME 2's directives give it, if they give any."""
    if kind == "numeric":
        plain = measurements.PLAIN_NUMBER.fullmatch
        return np.array([float(cell) if plain(cell) else cell for cell in cells], object)
    if kind == "categorical":
        return _categorical(cells, verbatim)
    column = column_from_cells(cells, file)
    has_numbers = any(measurements.readings(cell)[1] for cell in set(cells)) if verbatim else True
    return column if has_numbers else _categorical(cells, verbatim)


def _directive(cells: Cells, name: str) -> list[str]:
    """Return what a row such as ``#q2:types`` says of each column."""
    rows = [row for row in cells.comments if row[0].casefold() == name]
    said = ["", *(cell.casefold() for cell in rows[0][1:])] if rows else [""] * len(cells.top)
    for heading, cell in zip(cells.top, said, strict=True):
        if cell and cell not in _DIRECTIVES[name]:
            raise ValueError(
                f"{cells.path}: {name} gives the column {names.quote(heading)} as "
                f"{names.quote(cell)}, which is none of {names.listing(_DIRECTIVES[name])}"
            )
    return said


def _with_arrow_levels(table: Any, schema: Any) -> Any:
    """Give the categoricals of a frame that came from Arrow their declared order, or sort them.

    Only pandas, R and Polars' Enum declare an order without marking the column as ordered.
    """
    stored = (schema.pandas_metadata or {}).get("columns", ())
    declared = {str(column["name"]) for column in stored if column["pandas_type"] == "categorical"}
    declared |= {field.name for field in schema if "_PL_ENUM" in str(field.metadata)}
    for at, (name, column) in enumerate(list(table.items())):
        if str(name) in declared:  # Parquet forgets that numbers were categories
            table.isetitem(at, column.astype("category"))
        elif b"r" not in (schema.metadata or {}):
            table.isetitem(at, with_sorted_levels(column))
    return table
