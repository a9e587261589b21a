"""A mixture as a page, as a record for JSON and as tables."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from distmle.core.data.batch import Batch
from distmle.core.data.spellings import listing
from distmle.core.distributions import model_named
from distmle.core.inference.associations import association
from distmle.core.mixture import passes
from distmle.core.mixture.clusters import Clustering
from distmle.core.mixture.criteria import (
    adjusted_rand_index,
    best_size,
    normalised_mutual_information,
)
from distmle.core.mixture.embedding import shallow_limit
from distmle.io.wording import counted
from distmle.notes import Note
from distmle.report.page import Page, Part, Table
from distmle.report.result import Columns, Report
from distmle.report.rows import by_column
from distmle.report.text import LINE, shortened_all, taxon_names
from distmle.settings.mixture import CRITERIA

TITLES = {"evidence": "log-evidence", "bic": "BIC", "held_out": "held-out log-likelihood"}
_LEAST_AGREEMENT = 0.7
_MOST_LABELS, _MOST_COLUMNS = 30, 12
_FOLLOWS_DEPTH = 0.5
"""The association from which the clusters hold a quarter of the variance of depth's ranks."""
_FAINT, _FAINT_IF_UNSTABLE = 0.05, 0.2
"""In trials, clusters of noise had 0.04 to 0.12 of the batches' variation, and true ones more."""
_MARK_COLUMNS = ("cluster", "rank", "feature", "score", "share", "share_elsewhere")


def report(found: Clustering, top: int = 6) -> Report:
    def figure() -> Any:
        from distmle.report.plots.mixture import draw_mixture

        return draw_mixture(found, top)

    def features() -> Columns:
        marks = [
            {"cluster": cluster, "rank": rank, **mark}
            for cluster, marks in enumerate(_marks(found, top))
            for rank, mark in enumerate(marks, 1)
        ]
        return by_column(marks, _MARK_COLUMNS)

    tables = {
        "clusters": lambda: by_column(_clusters(found)),
        "criteria": lambda: by_column(list(map(asdict, found.candidates))),
        "features": features,
    }
    return Report(partial(_page, found, top), partial(_record, found, top), tables, figure, found)


def sample_columns(assigned: np.ndarray) -> dict[str, Any]:
    """Name what ``passes.assign`` gives. Release 1.1 did not keep the stability."""
    columns = dict(zip(("cluster", "probability", "stability"), assigned.T, strict=False))
    return columns | {"cluster": assigned[:, 0].astype(np.int64)}


def sample_table(batch: Batch, found: Clustering, probabilities: bool) -> dict[str, Any]:
    assigned = passes.assign(batch, found.mixture, found.rivals, found.settings["device"])
    columns, each = sample_columns(assigned), assigned[:, 4:].T if probabilities else ()
    last = {f"p_{at}": own for at, own in enumerate(each)} | {"stability": columns.pop("stability")}
    return ({} if batch.ids is None else {"id": batch.ids}) | columns | last


def readable_names(found: Clustering, places: Sequence[int]) -> list[str]:
    """Return labels for these places in the support."""
    features = found.mixture.space.support[list(places)].tolist()
    lineages = found.lineages and [found.lineages[at] for at in features]
    return taxon_names([found.names[at] for at in features], lineages)


def _record(found: Clustering, top: int) -> dict[str, Any]:
    table, comparison = found.label_table, None
    if table is not None:
        comparison = {
            "adjusted_rand_index": adjusted_rand_index(_as_rows(table)),
            "normalised_mutual_information": normalised_mutual_information(table),
            "table": dict(zip(map(str, found.labels), table.tolist(), strict=True)),
        }
    marks, batches = _marks(found, top), None
    if found.batch_table is not None:
        batches = dict(zip(found.batches, found.batch_table.tolist(), strict=True))
    return {
        "model": found.settings["model"],
        "k": found.k,
        "criterion": found.settings["criterion"],
        "log_likelihood": found.chosen.log_likelihood,
        "converged": found.chosen.converged,
        "n_iter": found.n_iter,
        "n_samples": found.n_samples,
        "n_features": found.n_features,
        "n_counts": found.n_counts,
        "tokenizer": found.tokenizer,
        "criteria": list(map(asdict, found.candidates)),
        "clusters": [row | {"top_features": marks[row["cluster"]]} for row in _clusters(found)],
        "labels": comparison,
        "batches": batches,
        "columns_followed": found.followed,
        "notes": notes(found),
    }


def _as_rows(table: np.ndarray) -> np.ndarray:
    """Pairs are of rows, so weights too small to be numbers of rows are scaled up."""
    return table / min(1.0, table[table > 0].min())


def _clusters(found: Clustering) -> list[dict[str, Any]]:
    mixture, rows = found.mixture, []
    for cluster, size in enumerate(found.sizes.tolist()):
        row: dict[str, Any] = {"cluster": cluster, "size": int(size) if size.is_integer() else size}
        row["weight"] = float(found.weights[cluster])
        row["mean_probability"] = float(found.certainty[cluster]) if size else None
        if mixture.space.dispersed:
            row["precision"] = float(mixture.margins[mixture.depth, cluster])
        if found.settings["model"] == "blm":
            row["reference"] = found.names[int(mixture.splits[0, cluster])]
        if found.stability is not None and np.isfinite(found.stability).all():
            row["mean_stability"] = float(found.stability[cluster]) if size else None
        rows.append(row)
    return rows


def _marks(found: Clustering, top: int) -> list[list[dict[str, Any]]]:
    support = found.mixture.space.support.tolist()
    return [
        [
            {
                "feature": found.names[support[at]],
                "score": score,
                "share": float(found.shares[at, cluster]),
                "share_elsewhere": float(found.elsewhere[at, cluster]) if found.k > 1 else None,
            }
            for at, score in marks
        ]
        for cluster, marks in enumerate(found.marks(top))
    ]


def troubles(found: Clustering) -> list[str]:
    """Return the notes that deserve a warning."""
    said: list[str] = []
    if not found.chosen.converged:
        template = "EM stopped after {steps}, still rising: raise {max_iter=}"
        said.append(Note("max_iter", template, steps=counted(found.n_iter, "step")))
    if empty := np.flatnonzero(found.sizes == 0).tolist():
        said.append(
            f"no sample falls in {_listed(empty)}: the data support fewer than {found.k} clusters"
        )
    is_firm = (found.chosen.agreement or 1.0) > 0.8 and found.weights @ found.certainty > 0.95
    faint = _FAINT if is_firm else _FAINT_IF_UNSTABLE
    if untied := found.untied_batches():
        said.append(
            f"batch and cluster cannot be told apart in {listing(untied, 5)}: a batch needs two "
            "clusters in common with the others. What sets these apart was taken as batch effect"
        )
    elif found.over_batches is not None and found.over_batches < faint:
        said.append(
            "the clusters are faint within the batches. If the batches hold different kinds of "
            "sample, batch and cluster cannot be told apart, and the kinds were removed"
        )
    return said


def _sample_notes(found: Clustering) -> list[str]:
    if found.points is None or found.k == 1:
        return []
    said: list[str] = []
    clusters, depths = found.points[:, 2].astype(np.int64), found.points[:, 3]
    medians = [np.median(depths[clusters == each]) for each in np.unique(clusters)]
    strength, limit = association(clusters, depths), shallow_limit(depths)
    if strength >= _FOLLOWS_DEPTH and max(medians) >= 1.25 * min(medians):
        said.append(
            f"the clusters follow depth (association {strength:.2f}; their median depths run from "
            f"{min(medians):,.0f} to {max(medians):,.0f}). They may be an artefact of it, above "
            "all if small counts were removed from the table"
        )
    if found.shallow:
        which = f" ({listing(found.shallow, 5)})" if found.shallow[0] else ""
        which = counted(len(found.shallow), "sample") + which
        template = "too shallow to place, whatever the probability: {which}; see {min_depth=n}"
        said.append(Note("shallow", template, which=which, n=int(limit) + 1))
    if found.n_unstable:
        said.append(
            f"at least half of the other starts put {found.n_unstable:,.7g} of the samples "
            "elsewhere: go by a sample's stability, not its probability"
        )
    return said


def notes(found: Clustering) -> list[str]:
    said = troubles(found) + _sample_notes(found)
    sizes = [candidate.k for candidate in found.candidates]
    if found.k > 1 and (lone := np.flatnonzero(found.sizes == 1).tolist()):
        said.append(f"a single sample makes up {_listed(lone)}")
    if (agreement := found.chosen.agreement) is not None and agreement < _LEAST_AGREEMENT:
        said.append(
            f"the starts disagree (adjusted Rand index {agreement:.2f}), so these clusters are one "
            "of several divisions that the data allow"
        )
    if len(sizes) > 1:
        if found.k == sizes[-1] < found.n_samples:
            said.append(f"k = {found.k} is the largest that was tried, and a larger may be better")
        choices = {TITLES[key]: best_size(found.candidates, key) for key in shown_criteria(found)}
        if others := [f"{title} prefers k = {k}" for title, k in choices.items() if k != found.k]:
            said.append(f"the criteria differ: {' and '.join(others)}")
        if unused := [str(it.k) for it in found.candidates if it.n_empty and it.k != found.k]:
            said.append(f"k = {', '.join(unused)} left a cluster empty, and could not be chosen")
    return said


def _listed(clusters: Sequence[int]) -> str:
    more = f" and {len(clusters) - 10} more" if len(clusters) > 10 else ""
    return f"cluster{'s' * (len(clusters) > 1)} {', '.join(map(str, clusters[:10]))}{more}"


def shown_criteria(found: Clustering) -> list[str]:
    """Return those that have values, the deciding one first."""
    names = sorted(CRITERIA, key=lambda name: name != found.settings["criterion"])
    return [n for n in names if any(getattr(each, n) is not None for each in found.candidates)]


def title(found: Clustering) -> str:
    depth = f" of depth {found.mixture.depth}" if found.settings["model"] == "gdm" else ""
    name = model_named(found.settings["model"]).title
    return f"{name} mixture{depth}: {counted(found.k, 'cluster')}"


def _page(found: Clustering, top: int) -> Page:
    record = _record(found, top)
    size = f"{counted(found.n_samples, 'sample')} x {counted(found.n_features, 'feature')}"
    parts: list[Part] = [f"{title(found)} of {size}", _criteria_table(found)]
    clusters = record["clusters"]
    shown = {"size": ",.6g", "weight": ".3f", "mean_probability": ".3f", "precision": ".4g"}
    shown["mean_stability"] = ".2f"
    columns = [name for name in (*shown, "reference") if name in clusters[0]]
    rows = [
        [row["cluster"], *(_cell(row[name], shown.get(name, "")) for name in columns)]
        for row in clusters
    ]
    if "reference" in columns:
        for row, name in zip(rows, shortened_all([row[-1] for row in rows], 30), strict=True):
            row[-1] = name
    header = ["cluster", *(name.replace("_", " ") for name in columns)]
    parts.append(Table(header, rows, (0, 5 + ("mean_stability" in columns))))
    features = [[at for at, _ in marks] for marks in found.marks(top)]
    every = list(dict.fromkeys(at for places in features for at in places))
    short = dict(zip(every, shortened_all(readable_names(found, every), LINE // 3), strict=True))
    marks = [(at, ", ".join(map(short.__getitem__, names))) for at, names in enumerate(features)]
    heading = "marking features" if found.k > 1 else "most abundant features"
    parts.append(Table(["cluster", heading], marks, (0, 1)))
    if record["labels"] is not None:
        parts += _comparison(record["labels"], found.k)
    if record["batches"] is not None:
        parts += _cross_table("batch", record["batches"], found.k)
    if found.followed is not None and found.k > 1:
        pairs = [f"{name} ({strength:.2f})" for name, strength in found.followed.items()]
        followed = ", ".join(pairs[:8]) or "none"
        parts.append(f"Columns that the clusters follow, with a strength from 0 to 1: {followed}")
    return Page(parts, [Note("sentence", "{note}.", note=note) for note in record["notes"]])


def _cell(value: Any, form: str) -> str:
    if isinstance(value, int) and form:
        return f"{value:,}"
    return "-" if value is None else format(value, form)


def _criteria_table(found: Clustering) -> Table:
    choosing = len(found.candidates) > 1
    forms = {"log_likelihood": ",.1f", "evidence": ",.1f", "bic": ",.1f", "held_out": ",.3f"}
    if "held_out" not in shown_criteria(found):
        del forms["held_out"]
    rows = [
        [
            f"{each.k}{' *' * (choosing and each.k == found.k)}",
            *(_cell(getattr(each, name), form) for name, form in forms.items()),
            each.n_starts,
            _cell(each.agreement, ".2f"),
        ]
        for each in found.candidates
    ]
    header = ["k", "log-likelihood", "log-evidence", "BIC", "held-out"][: 1 + len(forms)]
    footer = f"* chosen by {TITLES[found.settings['criterion']]}" if choosing else ""
    return Table([*header, "starts", "agreement"], rows, footer=footer)


def _comparison(labels: dict[str, Any], k: int) -> list[Part]:
    table = labels["table"]
    rand, information = labels["adjusted_rand_index"], labels["normalised_mutual_information"]
    sentence = f"Agreement with the labels: adjusted Rand index {rand:.3f}, NMI {information:.3f}"
    return [sentence, *_cross_table("label", table, k)]


def _cross_table(what: str, table: dict[str, list[float]], k: int) -> list[Part]:
    if len(table) > _MOST_LABELS or k > _MOST_COLUMNS:
        return []
    names = shortened_all(table, 24)
    rows = [
        [name, *(f"{n:,.7g}" for n in row)] for name, row in zip(names, table.values(), strict=True)
    ]
    return [Table([f"{what} / cluster", *map(str, range(k))], rows)]
