"""Which features differ, in words and as a record.

Release 1.1's pickles look for ``Differences`` in this module.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from distmle.core.data.spellings import listing
from distmle.core.regression.differential.analysis import ABSENT, ABSENT_FROM_BOTH, CONSTANT, RARE
from distmle.core.regression.differential.question import Question
from distmle.io.table_files import rows_of
from distmle.io.wording import counted
from distmle.notes import Note
from distmle.report.differential_table import Analyses, Differences, columns
from distmle.report.fit import subject_hint, table_of
from distmle.report.page import Page, Part
from distmle.report.text import shortened, shortened_all, taxon, taxon_names

_MOST_COLUMNS_SHOWN = 6
_OUT_OF_REACH = np.log2(100)
_COLLINEAR = 100
_FEWEST_ROWS = 3
# At 3 against 3, one null study in ten of the sparse tables has a discovery; at 5 against 5, few.
_FEW_SAMPLES, _SPARSE = 10, 0.25


def record(result: Analyses, said: Sequence[str], fdr: float) -> dict[str, Any]:
    table, asked = columns(result, fdr), [one.question for one in result.each]
    counts = [_counts(one, fdr) for one in result.each]
    found = {
        "formula": result.formula,
        "columns_read": dict(asked[0].readings),
        **{key: getattr(asked[0], key) for key in ("term", "base", "columns", "subject")},
        "contrasts": None if asked[0].pairs is None else "pairs",
        "relative_to": result.relative_to,
        "by": result.by,
        **{key: sum(each[key] for each in counts) for key in counts[0]},
        "n_subjects": max(one.n_subjects for one in asked),
        "min_samples": min(one.findings.min_samples for one in result.each),
        "fdr": fdr,
        "q_values_over": _range_of_q(result),
    }
    if result.by is not None:
        found["groups"] = {one.group: each for one, each in zip(result.each, counts, strict=True)}
    rows = [dict(zip(table, row, strict=True)) for row in rows_of(table)]
    return found | {"features": rows, "notes": said}


def _counts(one: Differences, fdr: float) -> dict[str, int]:
    return {
        "n_used": one.question.n_samples,
        "n_missing": one.question.n_missing,
        "n_empty": one.question.n_empty,
        "n_tested": int((one.findings.p <= 1).sum()),
        "n_discoveries": int((one.findings.q <= fdr).sum()),
    }


def _range_of_q(result: Analyses) -> str:
    pairs = " and all pairs of levels" * (result.each[0].question.pairs is not None)
    return f"all features tested{pairs}" + f", within each {result.by}" * (result.by is not None)


def notes(result: Analyses) -> list[str]:
    """A note that only some of the analyses have names them."""
    groups: dict[str, list[Any]] = {}
    for one in result.each:
        for note in (*one.notes, *_design_notes(one.question), *_data_notes(one)):
            groups.setdefault(note, []).append(one.group)
    said = [
        note
        if len(own) == len(result.each)
        else Note("in_groups", "{by} {own}: {note}", by=result.by, own=listing(own, 5), note=note)
        for note, own in groups.items()
    ]
    if result.by is not None or result.each[0].question.pairs is not None:
        overall = f"; q_value_overall over every {result.by} too" * (result.by is not None)
        said.append(f"q-values range over {_range_of_q(result)}{overall}.")
    return [*result.notes, *said]


def _design_notes(asked: Question) -> list[str]:
    said = []
    if asked.interactions:
        said.append(
            f"{asked.term} is also in {', '.join(asked.interactions)}, so this is its effect where "
            "the other variables there are at their base level, or 0."
        )
    return said + subject_hint(asked.likely_subjects)


def _data_notes(one: Differences) -> list[str]:
    asked, found, said = one.question, one.findings, []
    if _out_of_reach(one, 0.05):
        fold = _fold(found.needed)
        said.append(f"this design cannot reach significance for a change of less than {fold}-fold.")
    sparse = found.prevalence is not None and _zeros(found.prevalence) > _SPARSE
    if sparse and asked.n_samples < _FEW_SAMPLES and (found.q <= 0.05).any():
        said.append("with so few samples of a sparse table, false discoveries may exceed the rate.")
    if found.few_subjects:
        said.append(
            f"so few subjects cannot show how the effect of {asked.term} varies among subjects. "
            "Their samples were compared within each, so the results speak of these subjects only."
        )
    if found.inflation > _COLLINEAR:
        said.append(
            f"{asked.term} is nearly collinear with the other terms, which makes its intervals up "
            f"to {found.inflation**0.5:.2g} times as wide."
        )
    if found.smallest_count >= 1.5:
        least = round(found.smallest_count)
        said.append(
            f"counts below {least} seem to have been removed, so a zero may be any of them."
        )
    if found.n_without_reference:
        text = "{n} had no counts of the features of {relative_to=}, and got half a count."
        said.append(Note("no_reference", text, n=counted(found.n_without_reference, "sample")))
    return said


def _zeros(prevalence: np.ndarray) -> float:
    """Return the share of zeros among the features that are seen at all."""
    return float(1 - prevalence[:, prevalence.any(axis=0)].mean())


def _out_of_reach(one: Differences, fdr: float) -> bool:
    return one.findings.needed > _OUT_OF_REACH and not (one.findings.q <= fdr).any()


def _fold(log2: float) -> str:
    return f"{float(f'{2 ** min(log2, 20):.2g}'):,.10g}"


def comparison(asked: Question) -> str:
    """Return what a fold change is of."""
    if asked.pairs is not None:
        return "each pair of levels"
    if asked.base is None:
        return f"per unit of {asked.columns[0] if len(asked.columns) == 1 else 'each column'}"
    return f"{asked.columns[0] if len(asked.columns) == 1 else 'each level'} against {asked.base}"


def page(result: Analyses, said: Sequence[str], n: int, fdr: float) -> Page:
    asked = result.each[0].question
    heading = [f"Features that differ with {asked.term}" + f": {comparison(asked)}" * result.alike]
    heading += [_samples(asked)] * (result.by is None)
    fullest = max((one.question.readings for one in result.each), key=lambda each: len(str(each)))
    parts: list[Part] = [heading + [f"{column} is {how}" for column, how in fullest]]
    shown = min(n, max(_FEWEST_ROWS, n // len(result.each)))
    for one in result.each:
        if result.by is not None:
            own = "" if result.alike else f"; {comparison(one.question)}"
            parts.append([f"{result.by} {one.group}: {_samples(one.question)}{own}"])
        parts += [_verdict(one, fdr), _table(one, shown, fdr)]
    return Page([*parts, _reference(result, fdr)], said)


def _samples(asked: Question) -> str:
    return (
        counted(asked.n_samples, "sample")
        + (f" of {counted(asked.n_subjects, 'subject')}" if asked.subject is not None else "")
        + (f", adjusted for {', '.join(asked.adjusted_for)}" if asked.adjusted_for else "")
    )


def _verdict(one: Differences, fdr: float) -> str:
    asked, found = one.question, one.findings
    discovered, unit = found.q <= fdr, "feature" if asked.pairs is None else "comparison"
    tested = counted(int((found.p <= 1).sum()), unit)
    verdict = (
        f"{discovered.sum():,} of {tested} tested differ{'s' * int(discovered.sum() == 1)} at a "
        f"false discovery rate of {100 * fdr:g}%"
    )
    if _out_of_reach(one, fdr):
        units = "samples" if asked.subject is None else "subjects"
        verdict = (
            f"This design cannot reach significance: its {units} tell too little of {asked.term} "
            f"to show whether any of the {tested} tested differs"
        )
    elif not discovered.any() and found.needed:
        verdict += f". A change of less than {_fold(found.needed)}-fold would seldom be found"
    elif discovered.any() and len(found.change) == 1:
        rises = found.change[0, discovered.ravel()] > 0
        verdict += f": {rises.sum():,} higher and {(~rises).sum():,} lower"
    reasons = {
        RARE: f"seen in fewer than {found.min_samples} samples",
        ABSENT: "never seen",
        ABSENT_FROM_BOTH: "absent from both levels",
        CONSTANT: "with no variation",
    }
    statuses = Counter(found.status.ravel().tolist())
    skipped = [f"{statuses[status]:,} {why}" for status, why in reasons.items() if statuses[status]]
    return verdict + (f". Not tested: {', '.join(skipped)}." if skipped else ".")


def _reference(result: Analyses, fdr: float) -> str:
    given = result.relative_to
    if given == "total":
        return "Fold changes are relative to each sample's total."
    what = "the typical feature" if given is None else f"the total of {listing(given, 5)}"
    said = f"Fold changes are relative to {what}."
    if n := sum(int(one.sensitive(fdr).sum()) for one in result.each):
        said += f" Against the plain total, {n:,} of the discoveries would not be made (marked *)."
    return said


def _table(result: Differences, n: int, fdr: float) -> Part:
    asked, found = result.question, result.findings
    contrasts, shown = (each[:n] for each in found.ranked())
    if not len(shown):
        return ""
    tests = (contrasts, shown)[2 - found.p.ndim :]
    distinct = np.unique(shown).tolist()
    names = shortened_all(taxon_names(result.features[k] for k in distinct))
    cells = {"feature": [names[distinct.index(k)] for k in shown]}
    if asked.pairs is not None:
        cells["contrast"] = [shortened(asked.compared[k]) for k in contrasts]
    left = list(range(len(cells)))
    if asked.pairs is not None or len(asked.columns) == 1:
        titles = ["log2 fold change", "95% from", "to"]
        numbers = [each[contrasts, shown] for each in (found.change, found.lower, found.upper)]
        marks = [[""] * len(shown)] * 3
    else:
        titles = [f"log2 {x}" for x in shortened_all(asked.columns[:_MOST_COLUMNS_SHOWN], 20)]
        numbers = list(found.change[:_MOST_COLUMNS_SHOWN, shown])
        marks = np.where(np.isinf(found.upper - found.lower)[:, shown], "~", "").tolist()
    style = "+.2f" if 0.3 <= np.nanmax(np.abs(found.change[:, shown])) < 1000 else "+#.3g"
    for title, row, own in zip(titles, numbers, marks, strict=False):
        cells[title] = [f"{m}{x:{style}}" if x == x else "" for x, m in zip(row, own, strict=True)]
    cells["p-value"] = [f"{p:.2g}" for p in found.p[tests]]
    stars = np.where(result.sensitive(fdr)[tests], "*", "")
    cells["q-value"] = [f"{star}{q:.2g}" for q, star in zip(found.q[tests], stars, strict=True)]
    if result.lineages is not None:
        taxa = [shortened(taxon(result.lineages[k])) for k in shown]
        if taxa != cells["feature"]:
            left, cells["lineage"] = [*left, len(cells)], taxa
    footer = []
    if (hidden := int((found.q <= fdr).sum()) - len(shown)) > 0:
        footer.append(f"... and {hidden:,} more with q <= {fdr:g}")
    if asked.pairs is None and len(asked.columns) > _MOST_COLUMNS_SHOWN:
        footer.append(f"The full table has {len(asked.columns):,} columns of fold changes")
    if np.isinf(found.upper - found.lower)[contrasts, shown].any() or "~" in np.ravel(marks):
        mark = "inf" if titles[-1] == "to" else "~"
        footer.append(f"{mark}: a group has no counts, so the change is only a bound")
    return table_of(cells, left, ". ".join(footer))
