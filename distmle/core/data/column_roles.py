"""Which columns of the metadata look like the samples' ids, or like subjects sampled repeatedly."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from distmle.core.data.columns import TypedColumn, read_column

_SUBJECT = re.compile(
    r"(host|study|anonymi[sz]ed)?(subject|subj|patient|pat|participant|individual|indiv|donor"
    r"|person|volunteer|mouse|rat|animal|infant|child|pig|cow|dog|bird|fish|pid|usubj"
    r"|(host|case|p)(?=id))(id|ids|no|nr|num|number|code|name)?"
)
_ID = re.compile(r"(?i:(^|[\W_])(id|barcode)|^(sample|index)(id|name)?|^)$|[a-z]I[Dd]$")
_NO_SUBJECT = re.compile(
    r"time|day|week|month|year|date|visit|age\b|dose|run|plate|well|lane|batch|barcode|primer"
    r"|cluster|type|group"
)
# With fewer levels than this, only its heading tells subjects from treatments.
_MANY_SUBJECTS = 6
_TYPED_VALUES = 2_000


def is_one_each(n_levels: int, n_samples: int) -> bool:
    """Tell whether a factor has a level for nearly every sample, beyond the tiniest of studies."""
    return n_samples > 4 and n_levels > 0.9 * n_samples


def id_columns(table: Any) -> list[str]:
    """Return the columns that are not measurements, and differ in nearly every sample."""
    return [
        column.name
        for column, n_values, n_samples in _counted(table)
        if is_one_each(n_values, n_samples)
        and (column.levels is not None or _ID.search(column.name) or heads_subjects(column.name))
    ]


def subject_columns(table: Any) -> list[str]:
    """Return the columns that look like subjects with several samples, the likeliest first.

    >>> import pandas as pd
    >>> subject_columns(pd.DataFrame({"age": [30, 30, 41, 41], "mouse": [1, 1, 2, 2]}))
    ['mouse']
    """
    headed, others = [], []
    names = [str(name) for name in table.columns]
    possible = [heads_subjects(name) or not _NO_SUBJECT.search(name.casefold()) for name in names]
    for column, n_values, n_samples in _counted(table.loc[:, possible]):
        if not 1 < n_values < n_samples:
            continue
        codes = column.levels is not None and all(re.search(r"\d", x) for x in column.levels)
        many = _MANY_SUBJECTS <= n_values <= 0.75 * n_samples
        if heads_subjects(column.name):
            headed.append(column.name)
        elif many and ((codes and n_values**2 >= n_samples) or _ID.search(column.name)):
            others.append(column.name)
    return headed + others


def heads_subjects(name: str) -> bool:
    """Tell whether a heading, such as mouse or patient_id, is that of subjects."""
    return _SUBJECT.fullmatch(re.sub(r"[\W_]", "", name.casefold())) is not None


def _counted(table: Any) -> Iterator[tuple[TypedColumn, int, int]]:
    """Yield each column, with its numbers of distinct values and of samples that have one."""
    for _, cells in table.items():
        with suppress(ValueError, TypeError):  # a column of lists
            # Typing costs by the distinct value, and the first thousands tell the type.
            many = (n_values := cells.nunique()) > _TYPED_VALUES
            shown = cells.iloc[:_TYPED_VALUES] if many else cells
            try:
                column = read_column(shown)
            except ValueError:
                column = read_column(shown, as_factor=True)
            present = column.values[~column.missing]
            if many:
                yield column, n_values, cells.count()
            else:
                yield column, len(np.unique(present)), len(present)
