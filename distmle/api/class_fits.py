"""From rows or their summary to one fit for each class."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from distmle.api.splitting import Chaining, choose_reference, summarize_for
from distmle.core.data.lazy import mapped
from distmle.core.data.summary import Summary
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.fitting import Settings
from distmle.notes import Note, warn
from distmle.parallel import passes
from distmle.parallel.batches import Batches

_TROUBLES = {
    "max_iter": "Newton's method stopped before reaching a maximum{where} (status 'max_iter'): "
    "raise {max_iter=}, or use an exact method if this was the approximate one",
    "poorly approximated": "the estimate{where} lies where the approximate formulas are poor, and "
    "may be far from the maximum: use the exact {method='histogram'}",
}


def fit_classes(
    data: Batches | Summary,
    *,
    model: str = "dm",
    method: str = "histogram",
    reference: int | str = -1,
    tol: float = 1e-8,
    max_iter: int = 200,
    device: str | None = None,
    depth: int | str = "auto",
    order: Any = "abundance",
    shares: bool = False,
) -> tuple[Summary, Sequence[Estimate]]:
    """Return the summary and one fit per class. All classes split the same categories off."""
    settings = Settings(model, method, tol, max_iter)
    splits = model_named(model).splits
    if splits and data.n_features < 2:
        raise ValueError("a BLM needs at least 2 categories, but X has 1 feature(s)")
    over_rows = method == "vectorized" and model_named(model).dispersed
    chaining = Chaining(depth, order) if model_named(model).chain else None
    if chaining and over_rows:
        template = "{method='vectorized'} cannot fit a GDM: use 'histogram', also exact"
        raise ValueError(Note("method", template))
    if isinstance(data, Summary):
        if over_rows:
            template = (
                "{method='vectorized'} reads the rows at every step, so it cannot work from a "
                "summary or update a model: use 'histogram', which gives the same fit"
            )
            raise ValueError(Note("method", template))
        summary, as_tasks = data, False
    else:
        kept = reference if splits else None
        summary = summarize_for(data, kept, device, chaining, shares, attached=True)
        as_tasks = data.lazy
    if splits:
        settings = replace(settings, reference=choose_reference(summary, reference, as_tasks))
    chosen, deepest = chaining.chosen(summary) if chaining else ((), None)
    settings = replace(settings, order=chosen)
    fits: Sequence[Estimate]
    if over_rows and isinstance(data, Batches):
        fits = passes.fit_over_rows(data, passes.detached(summary), settings, device)
    else:
        fits = passes.fit_each_class(summary, settings, as_tasks)
    _warn_of_trouble(fits, summary.classes)
    shared: dict[str, Any] = {"feature_names": summary.feature_names, "lineages": summary.lineages}
    return passes.detached(summary), mapped(partial(replace, deepest_tried=deepest, **shared), fits)


def _warn_of_trouble(fits: Sequence[Estimate], classes: Sequence[Any] | None) -> None:
    found = zip(*((not fit.converged, fit.poorly_approximated) for fit in fits), strict=True)
    for (kind, template), affected in zip(_TROUBLES.items(), found, strict=True):
        if any(affected):
            labels = [
                repr(label) for label, hit in zip(classes or [], affected, strict=False) if hit
            ]
            more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
            where = f" for class {', '.join(labels[:5])}{more}" if labels else ""
            warn(Note(kind, template, where=where))
