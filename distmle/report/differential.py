"""Which features differ, as columns and in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.core.regression.differential.analysis import ABSENT, CONSTANT, RARE, TESTED, Findings
from distmle.core.regression.differential.question import Question
from distmle.io.wording import counted
from distmle.report.page import Page, Table
from distmle.report.text import shortened, shortened_all

_MOST_COLUMNS_SHOWN = 6
_THINNING_TO_MENTION = 1.5


@dataclass(frozen=True)
class Differences:
    """What was asked and found, with the features' names and the design's notes."""

    question: Question
    findings: Findings
    features: tuple[Any, ...]
    lineages: tuple[str, ...] | None
    notes: tuple[str, ...]

    def ranked(self) -> np.ndarray:
        """Return the features tested, by p-value and then by the size of the change."""
        found = self.findings
        order = np.lexsort((-np.abs(found.change).max(axis=0), found.p))
        return order[: np.count_nonzero(found.status == TESTED)]

    def compared(self, column: int) -> str:
        asked, name = self.question, self.question.columns[column]
        return f"per unit of {name}" if asked.base is None else f"{name} against {asked.base}"


def check_fdr(fdr: float) -> None:
    if not 0 < fdr < 1:
        raise ValueError(f"the false discovery rate must be between 0 and 1, not {fdr!r}")


def columns(result: Differences) -> dict[str, Any]:
    """Return the table that the frame, the CSV file and the JSON all hold."""
    found, names = result.findings, result.question.columns
    table: dict[str, Any] = {"feature": list(result.features)}
    for k, name in enumerate(names):
        own = {"log2_fold_change": found.change, "lower": found.lower, "upper": found.upper}
        if len(names) > 1:
            own = {f"{key}[{name}]": v for key, v in (own | {"p_value": found.column_p}).items()}
        table |= {key: values[k] for key, values in own.items()}
    table |= {"p_value": found.p, "q_value": found.q, "status": found.status.tolist()}
    return table if result.lineages is None else table | {"lineage": list(result.lineages)}


def records(result: Differences) -> list[dict[str, Any]]:
    """Return a row for each feature, with None for NaN."""
    table = {key: np.asarray(v, dtype=object) for key, v in columns(result).items()}
    return [
        {key: None if cell != cell else cell for key, cell in zip(table, row, strict=True)}
        for row in zip(*table.values(), strict=True)
    ]


def taxon(lineage: str) -> str:
    """Return the last rank that has a name, and the genus too if that is a species.

    >>> taxon("k__Bacteria; g__Prevotella; s__"), taxon("k__Bacteria; g__Prevotella; s__copri")
    ('g__Prevotella', 'g__Prevotella s__copri')
    """
    ranks = [rank for rank in map(str.strip, lineage.split(";")) if rank.rpartition("__")[2]]
    return " ".join(ranks[-2:] if ranks and ranks[-1].startswith("s__") else ranks[-1:])


def notes(result: Differences) -> list[str]:
    asked, found = result.question, result.findings
    said = list(result.notes)
    if asked.interactions:
        said.append(
            f"{asked.term} is also in {', '.join(asked.interactions)}, so this is its effect where "
            "the other variables there are at their base level, or 0."
        )
    if asked.is_interaction:
        said.append(
            "an interaction is judged on the scale of ranks, on which two large main effects can "
            "look like one."
        )
    if found.depth_ratio >= _THINNING_TO_MENTION:
        said.append(
            f"the reference has up to {found.depth_ratio:.2g} times the counts on one side of "
            f"{asked.term}; samples were compared as if they were equally deep."
        )
    if found.smallest_p > 1e-3:
        said.append(
            f"there are so few {'samples' if asked.subject is None else 'subjects'} that "
            f"{'a p-value' if len(asked.columns) == 1 else 'the p-value of some comparison'} "
            f"cannot be below {found.smallest_p:.2g}, however large the change."
        )
    return said


def page(result: Differences, n: int, fdr: float) -> Page:
    asked, found = result.question, result.findings
    single = len(asked.columns) == 1
    heading = [
        f"Features that differ with {asked.term}"
        + (f": {result.compared(0)}" if single else "")
        + (f": each level against {asked.base}" if asked.base is not None and not single else ""),
        counted(asked.n_samples, "sample")
        + (f" of {counted(asked.n_subjects, 'subject')}" if asked.subject is not None else "")
        + (f", adjusted for {', '.join(asked.adjusted_for)}" if asked.adjusted_for else ""),
    ]
    ranked, discovered = result.ranked(), found.q <= fdr
    verdict = (
        f"{discovered.sum():,} of {counted(len(ranked), 'feature')} tested "
        f"differ{'s' * int(discovered.sum() == 1)} at a false discovery rate of {100 * fdr:g}%"
    )
    if single and discovered.any():
        rises = found.change[0, discovered] > 0
        verdict += f": {rises.sum():,} higher and {(~rises).sum():,} lower"
    reasons = {
        RARE: f"seen in fewer than {found.min_samples} samples",
        ABSENT: "never seen",
        CONSTANT: "with no variation",
    }
    skipped = [f"{k:,} {why}" for s, why in reasons.items() if (k := (found.status == s).sum())]
    verdict += f". Not tested: {', '.join(skipped)}." if skipped else "."
    table = _table(result, ranked[:n], fdr) if n and len(ranked) else ""
    return Page([heading, verdict, table, _reference(found)], notes(result))


def _reference(found: Findings) -> str:
    said = "Fold changes are relative to the bulk of the features: "
    said += "a total that weighs dominant ones down"
    if left_out := int(found.left_out.sum()):
        said += f" and leaves out {left_out:,} of those that differ"
    if found.drift > 1:
        said += f", scaled by up to {found.drift:.3g} so that the typical feature does not change"
    return f"{said}."


def _table(result: Differences, shown: np.ndarray, fdr: float) -> Table:
    asked, found = result.question, result.findings
    cells = {"feature": shortened_all(result.features[k] for k in shown)}
    if len(asked.columns) == 1:
        titles = ["log2 fold change", "95% from", "to"]
        numbers = [each[0, shown] for each in (found.change, found.lower, found.upper)]
    else:
        titles = [f"log2 {x}" for x in shortened_all(asked.columns[:_MOST_COLUMNS_SHOWN], 20)]
        numbers = list(found.change[:_MOST_COLUMNS_SHOWN, shown])
    largest = np.abs(found.change[:, shown]).max()
    style = "+.2f" if 0.3 <= largest < 1000 else "+#.3g"
    cells |= {t: [format(x, style) for x in row] for t, row in zip(titles, numbers, strict=True)}
    cells["p-value"], cells["q-value"] = (
        [f"{x:.2g}" for x in v[shown]] for v in (found.p, found.q)
    )
    left = [0]
    if result.lineages is not None:
        left.append(len(cells))
        cells["lineage"] = [shortened(taxon(result.lineages[k])) for k in shown]
    footer = []
    if (hidden := int((found.q <= fdr).sum()) - len(shown)) > 0:
        footer.append(f"... and {hidden:,} more with q <= {fdr:g}")
    if len(asked.columns) > _MOST_COLUMNS_SHOWN:
        footer.append(f"The full table has {len(asked.columns):,} columns of fold changes")
    return Table(list(cells), list(zip(*cells.values(), strict=True)), left, ". ".join(footer))
