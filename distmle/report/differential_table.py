"""What ``differential`` found, and the table that the frame, the files and the JSON all hold."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.core.regression.differential.analysis import Findings, benjamini_hochberg
from distmle.core.regression.differential.question import Question


@dataclass(frozen=True)
class Differences:
    """One analysis, with the features' names, the design's notes, and its value of ``by``."""

    question: Question
    findings: Findings
    features: tuple[Any, ...]
    lineages: tuple[str, ...] | None
    notes: tuple[str, ...]
    group: str | None = None

    def sensitive(self, fdr: float) -> np.ndarray:
        """Return the discoveries that the plain total would not give, with that sign."""
        found = self.findings
        return (found.q <= fdr) & (False if found.total_q is None else found.total_q > fdr)


@dataclass(frozen=True)
class Analyses:
    """One analysis, or one for each value of ``by``. ``notes`` say which values have none."""

    each: tuple[Differences, ...]
    by: str | None = None
    formula: str | None = None
    relative_to: list[Any] | str | None = None
    notes: tuple[str, ...] = ()

    @property
    def alike(self) -> bool:
        """Whether all compare the same levels."""
        return len({(one.question.base, one.question.columns) for one in self.each}) == 1


def columns(result: Analyses, fdr: float = 0.05) -> dict[str, np.ndarray]:
    tables = [_columns(one, fdr, result.alike) for one in result.each]
    if result.by is None:
        return tables[0]
    lengths = [len(table["feature"]) for table in tables]
    keys = dict.fromkeys(key for table in sorted(tables, key=len, reverse=True) for key in table)
    groups = np.repeat(np.array([one.group for one in result.each], object), lengths)
    whole = {f"{result.by} (by)" if result.by in keys else result.by: groups}
    for key in keys:
        pieces = (t.get(key, np.full(n, np.nan)) for t, n in zip(tables, lengths, strict=True))
        whole[key] = np.concatenate(list(pieces))
        if key == "q_value":
            whole["q_value_overall"] = benjamini_hochberg(whole["p_value"])
    return whole


def _columns(result: Differences, fdr: float, alike: bool) -> dict[str, np.ndarray]:
    """Where analyses compare different levels, each names its own and its base."""
    asked, found = result.question, result.findings
    named = isinstance(result.features[0], str)
    table: dict[str, Any] = {"feature": np.array(result.features, object if named else np.int64)}
    own = {"log2_fold_change": found.change, "lower": found.lower, "upper": found.upper}
    if asked.pairs is not None:
        table |= {"contrast": np.array(asked.compared, object)[:, None], **own}
    elif len(asked.columns) == 1 and alike:
        table |= {key: values[0] for key, values in own.items()}
    else:
        table |= {} if alike else {"base": np.array(asked.base, object)}
        for at, name in enumerate(asked.columns):
            table |= {f"{k}[{name}]": v[at] for k, v in (own | {"p_value": found.column_p}).items()}
    table |= {"p_value": found.p, "q_value": found.q, "status": found.status.astype(object)}
    if result.lineages is not None:
        table["lineage"] = np.array(result.lineages, object)
    if found.mean_share is not None and found.prevalence is not None:
        table["reference_sensitive"] = result.sensitive(fdr)
        for key, rows in (("mean_share", found.mean_share), ("prevalence", found.prevalence)):
            names = [f"{key}[{level}]" for level in asked.levels] or [key]
            table |= dict(zip(names, rows, strict=True))
    return {key: np.broadcast_to(values, found.p.shape).flatten() for key, values in table.items()}
