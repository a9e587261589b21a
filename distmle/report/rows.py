"""Between the two forms of a table: a record for each row, and a list for each column."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from distmle.report.result import Columns


def by_column(rows: Sequence[Mapping[str, Any]], names: Iterable[str] = ()) -> Columns:
    """The ``names`` are by default those of the first row. What a row lacks is NaN."""
    return {
        name: [math.nan if row.get(name) is None else row[name] for row in rows]
        for name in names or rows[0]
    }


def by_row(table: Columns) -> list[dict[str, Any]]:
    columns = (each.tolist() if hasattr(each, "tolist") else each for each in table.values())
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]
