"""From a user's ``reference``, ``depth`` and ``order`` to the categories that are split off."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from distmle.backends.namespace import to_host
from distmle.core.data.features import resolve_feature, resolve_order
from distmle.core.data.summary import Summary
from distmle.core.estimation.depth import abundance_order, affordable_depth, best_depth
from distmle.parallel import passes
from distmle.parallel.batches import Batches
from distmle.settings.common import DEPTH, DEVICE

N_CANDIDATES = 20
"""``reference="auto"`` tries this many of the most abundant categories."""


@dataclass(frozen=True)
class Chaining:
    """A GDM's ``depth`` and ``order``, as the user gave them."""

    depth: int | str = "auto"
    order: Any = "abundance"
    pooled: bool = False
    """The classes will be fitted as one, which affords a deeper search."""

    def __post_init__(self) -> None:
        DEPTH.but(optional=False).check(self.depth)
        if isinstance(self.order, str) and self.order not in ("abundance", "columns"):
            resolve_order(self.order, 0, None)
        if hasattr(self.order, "__dlpack__"):
            object.__setattr__(self, "order", to_host(self.order))

    @property
    def needs_survey(self) -> bool:
        return _is(self.depth, "auto") or _is(self.order, "abundance")

    def planned(self, data: Batches | Summary, survey: Summary | None) -> tuple[int, ...]:
        """Return the order to summarize with, from a first summary if it ``needs_survey``."""
        order, useful = self._whole_order(data, survey)
        if not _is(self.depth, "auto"):
            return self._cut(order, data.n_features)
        assert survey is not None
        return tuple(
            order[: min(useful, affordable_depth(survey.pooled() if self.pooled else survey))]
        )

    def chosen(self, summary: Summary) -> tuple[tuple[int, ...], int | None]:
        """Return the splits, and the deepest that were tried if deeper ones might be better."""
        kept, auto = summary.order, _is(self.depth, "auto")
        order, useful = self._whole_order(summary, summary)
        if _is(self.order, "abundance"):  # rows that were added since may have changed the ranks
            order = list(dict.fromkeys([*kept, *order]))
        wanted = kept if auto else self._cut(order, summary.n_features)
        agrees = wanted == tuple(order[: len(wanted)]) == kept[: len(wanted)]
        if not agrees or (auto and not kept and _has_choice(summary, useful)):
            raise ValueError(
                "this summary cannot give a GDM of this depth and order: summarize every part of "
                "the data with them, as in summarize(X, depth='auto'). Parts that are to be added "
                "need the same order: 'columns' or a list"
            )
        if not auto:
            return wanted, None
        depth = best_depth(summary.parts, kept)
        return kept[:depth], len(kept) if len(kept) < min(useful, 1.5 * depth) else None

    def _whole_order(
        self, data: Batches | Summary, survey: Summary | None
    ) -> tuple[Sequence[int], int]:
        """Also return how many levels can be of any use."""
        if _is(self.order, "abundance"):
            assert survey is not None
            order, occurring = abundance_order(survey)
            return order, max(0, occurring - 1)
        if _is(self.order, "columns"):
            return range(data.n_features), data.n_features - 1
        listed = resolve_order(self.order, data.n_features, data.feature_names)
        return listed, min(len(listed), data.n_features - 1)

    def _cut(self, order: Sequence[int], n_features: int) -> tuple[int, ...]:
        """The last category needs no split of its own."""
        depth = min(int(self.depth), n_features - 1)
        if int(self.depth) > n_features or depth > len(order):
            holder = "order lists" if len(order) < n_features else "X has"
            raise ValueError(f"depth is {self.depth:,}, but {holder} {len(order):,} feature(s)")
        return tuple(order[:depth])


def summarize_for(
    batches: Batches,
    reference: int | str | None,
    device: str | None,
    chaining: Chaining | None = None,
    shares: bool = False,
    attached: bool = False,
) -> Summary:
    """Summarize, keeping what a BLM with this reference and this GDM need; None is nothing."""
    DEVICE.check(device)
    references: tuple[int, ...] = ()
    if reference is not None and not _is(reference, "auto"):
        references = (resolve_feature(reference, batches.n_features, batches.feature_names),)
    survey, chained = None, chaining is not None
    if _is(reference, "auto") or (chaining is not None and chaining.needs_survey):
        survey = passes.summarize_batches(batches, (), device, (), chained)
    if survey is not None and _is(reference, "auto"):
        # Unseen categories fill up the list: rows that are added later may have them.
        references = tuple(most_abundant(survey))
    order = () if chaining is None else chaining.planned(batches, survey)
    more = (order, shares or chained)
    summary = passes.summarize_batches(batches, references, device, *more, attached=attached)
    return replace(summary, lineages=batches.lineages)


def _has_choice(summary: Summary, useful: int) -> bool:
    """A summary without shares has no order of abundance, so its features are counted here."""
    if all(part.shares is not None for part in summary.parts if part.cells.n_keys):
        return useful > 0
    return summary.n_features > 1


def most_abundant(summary: Summary) -> dict[int, float]:
    """Return the candidates for ``reference="auto"`` with their counts, largest first."""
    totals = to_host(summary.feature_totals())
    ranked = (-totals).argsort(kind="stable")[:N_CANDIDATES]
    return dict(zip(ranked.tolist(), totals[ranked].tolist(), strict=True))


def reference_candidates(summary: Summary) -> list[int]:
    """Return the references that "auto" tries: none, if the summary was not made for a search."""
    wanted = [feature for feature, count in most_abundant(summary).items() if count > 0] or [0]
    candidates = list(filter(summary.can_refer_to, wanted))
    if len(candidates) < len(wanted) and len(summary.references) < 2:
        return []
    return candidates or list(summary.references)


def _is(setting: object, word: str) -> bool:
    return isinstance(setting, str) and setting == word


def choose_reference(summary: Summary, reference: int | str, as_tasks: bool) -> int:
    if not _is(reference, "auto"):
        return summary.reference_index(reference)
    candidates = reference_candidates(summary)
    if not candidates:
        raise ValueError(
            "this summary has no candidates to choose a reference from: make it with "
            "summarize(..., reference='auto')"
        )
    values = passes.compare_references(summary, candidates, as_tasks)
    # Among equals, to rounding, the more abundant wins, whatever the chunking.
    enough = max(values) - 1e-11 * abs(max(values))
    return next(
        feature for feature, value in zip(candidates, values, strict=True) if value >= enough
    )
