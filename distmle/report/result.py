"""The one protocol of results: a page, a record, tables and a figure."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from distmle.report.page import Page

Columns = Mapping[str, Any]
"""A table: each heading with its list or array of values."""
Chunks = Columns | Iterable[Columns | str]
"""A table, whole or in runs of rows. A run may be ready CSV text if CSV is what is written."""


@dataclass(frozen=True)
class Report:
    """A result's four views, each computed only when it is asked for."""

    page: Callable[[], Page]
    record: Callable[[], Mapping[str, Any]]
    tables: Mapping[str, Callable[[], Chunks]] = field(default_factory=dict)
    """By name. A file that holds one table gets the first."""
    figure: Callable[[], Any] | None = None
    model: Any = None
    """What ``save`` would take."""
    interactive: Callable[[], str] | None = None
    """HTML that a page shows above the text, in place of the figure."""

    def with_record(self, **more: Any) -> "Report":
        return replace(self, record=lambda: {**self.record(), **more})


class Result:
    """What every result offers, given its ``_report``."""

    def _report(self) -> Report:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints about it: plain values, with None for one not finite."""
        return plain(self._report().record())

    def _repr_html_(self) -> str:
        return self._report().page().html()


def report_of(result: Any, **view: Any) -> Report:
    """``view`` is what the result's ``_report`` takes, such as how many features to list."""
    return result._report(**view)


def plain(value: Any, word: Callable[[str], str] = str) -> Any:
    """Return a record as strict JSON has it, with each text passed through ``word``."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str):
        return word(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item, word) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, word) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | None) else str(value)
