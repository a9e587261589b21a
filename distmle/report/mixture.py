"""A mixture as a page, as a record for JSON and as tables."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from distmle.core.distributions import model_named
from distmle.core.mixture.clusters import Clustering
from distmle.core.mixture.criteria import (
    CRITERIA,
    adjusted_rand_index,
    best_size,
    normalised_mutual_information,
)
from distmle.io.wording import counted
from distmle.report.page import Page, Part, Table
from distmle.report.text import LINE, shortened_all

TITLES = {"evidence": "log-evidence", "bic": "BIC", "held_out": "held-out log-likelihood"}
_LEAST_AGREEMENT = 0.7
_MOST_LABELS, _MOST_COLUMNS = 30, 12


def mixture_record(found: Clustering, top: int) -> dict[str, Any]:
    table, comparison = found.label_table, None
    if table is not None:
        comparison = {
            "adjusted_rand_index": adjusted_rand_index(_as_rows(table)),
            "normalised_mutual_information": normalised_mutual_information(table),
            "table": {
                str(label): row for label, row in zip(found.labels, table.tolist(), strict=True)
            },
        }
    marks = _marks(found, top)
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
    said = []
    if not found.chosen.converged:
        said.append(
            f"EM stopped after {counted(found.n_iter, 'step')}, still rising: raise max_iter"
        )
    if empty := np.flatnonzero(found.sizes == 0).tolist():
        said.append(
            f"no sample falls in {_listed(empty)}: the data support fewer than {found.k} clusters"
        )
    return said


def notes(found: Clustering) -> list[str]:
    said, sizes = troubles(found), [candidate.k for candidate in found.candidates]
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
        choices = {
            TITLES[name]: best_size(found.candidates, name) for name in shown_criteria(found)
        }
        if others := [f"{title} prefers k = {k}" for title, k in choices.items() if k != found.k]:
            said.append(f"the criteria differ: {' and '.join(others)}")
        if unused := [
            str(each.k) for each in found.candidates if each.n_empty and each.k != found.k
        ]:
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


def mixture_page(found: Clustering, top: int) -> Page:
    record = mixture_record(found, top)
    size = f"{counted(found.n_samples, 'sample')} x {counted(found.n_features, 'feature')}"
    parts: list[Part] = [f"{title(found)} of {size}", _criteria_table(found)]
    clusters = record["clusters"]
    shown = {"size": ",.6g", "weight": ".3f", "mean_probability": ".3f", "precision": ".4g"}
    columns = [name for name in (*shown, "reference") if name in clusters[0]]
    rows = [
        [row["cluster"], *(_cell(row[name], shown.get(name, "")) for name in columns)]
        for row in clusters
    ]
    if "reference" in columns:
        for row, name in zip(rows, shortened_all([row[-1] for row in rows], 30), strict=True):
            row[-1] = name
    parts.append(Table(["cluster", *(name.replace("_", " ") for name in columns)], rows, (0, 5)))
    features = [[mark["feature"] for mark in row["top_features"]] for row in clusters]
    every = [name for names in features for name in names]
    short = dict(zip(every, shortened_all(every, LINE // 3), strict=True))
    marks = [(at, ", ".join(map(short.__getitem__, names))) for at, names in enumerate(features)]
    heading = "marking features" if found.k > 1 else "most abundant features"
    parts.append(Table(["cluster", heading], marks, (0, 1)))
    if record["labels"] is not None:
        parts += _comparison(record["labels"], found.k)
    return Page(parts, [f"{note}." for note in record["notes"]])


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
    if len(table) > _MOST_LABELS or k > _MOST_COLUMNS:
        return [sentence]
    names = shortened_all(table, 24)
    rows = [
        [name, *(f"{n:,.7g}" for n in row)] for name, row in zip(names, table.values(), strict=True)
    ]
    return [sentence, Table(["label / cluster", *map(str, range(k))], rows)]


def mixture_frame(found: Clustering, table: str, top: int) -> Any:
    """Return "clusters", "criteria" or "features" as a pandas frame."""
    import pandas

    if table == "clusters":
        return pandas.DataFrame(_clusters(found)).set_index("cluster")
    if table == "criteria":
        frame = pandas.DataFrame(map(asdict, found.candidates)).set_index("k")
        return frame.astype({"held_out": float, "agreement": float})
    rows = [
        {"cluster": cluster, "rank": rank, **mark}
        for cluster, marks in enumerate(_marks(found, top))
        for rank, mark in enumerate(marks, 1)
    ]
    columns = ["cluster", "rank", "feature", "score", "share", "share_elsewhere"]
    return pandas.DataFrame(rows, columns=columns)
