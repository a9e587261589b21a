"""A mixture in a model file. Compiled code trusts shapes, so these are checked on the way in."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.core.distributions import model_named
from distmle.core.mixture.clusters import Clustering
from distmle.core.mixture.components import Mixtures, Space
from distmle.core.mixture.criteria import Candidate
from distmle.io.model_file.records import Record, build, check_indices, plain_record


def record_of(found: Any) -> Record:
    if not isinstance(found, Clustering):
        from distmle.api.mixture import clustering_of

        found = clustering_of(found)
    mixture = found.mixture
    return plain_record(found, "rivals") | {
        "settings": {name: _plain(value) for name, value in found.settings.items()},
        "mixture": plain_record(mixture) | {"space": plain_record(mixture.space)},
        "candidates": list(map(plain_record, found.candidates)),
        "labels": _plain(found.labels),
        "ids": None if found.ids is None else _plain(found.ids),
    }


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | int | float | None):
        return value
    is_list = isinstance(value, Iterable) and not isinstance(value, bytes)
    return list(map(_plain, value)) if is_list else str(value)


def from_record(content: Record) -> Clustering:
    space = build(Space, content["mixture"]["space"])
    mixture = build(Mixtures, content["mixture"], space=space)
    candidates = tuple(build(Candidate, candidate) for candidate in content["candidates"])
    found: Clustering = build(Clustering, content, mixture=mixture, candidates=candidates)
    check_indices(space.support, space.n_features, space.support)
    k, depth, size = mixture.k, mixture.depth, len(space.support)
    shapes = [
        (mixture.logs, (1 + space.n_slots + depth, k)),
        (mixture.splits, (depth, k)),
        (mixture.effects, (space.n_slots + depth, 1, len(found.batches))),
        (found.batch_table, (mixture.n_batches, k)),
        (found.points, (*np.shape(content.get("points", ()))[:1], 4)),
        *((each, (size, k)) for each in (found.shares, found.presence)),
        *((each, (k,)) for each in (found.sizes, found.certainty, found.stability)),
    ]
    misshapen = any(each is not None and np.shape(each) != shape for each, shape in shapes)
    if misshapen or len(found.names) != space.n_features:
        raise ValueError("its arrays disagree in shape")
    sound = np.isin(mixture.splits, space.support).all() and np.isfinite(mixture.logs).all()
    known = space.dispersed == model_named(found.settings["model"]).dispersed
    if not (sound and known and k in [candidate.k for candidate in candidates]):
        raise ValueError("its parameters are not those of a mixture")
    return replace(found, ids=None if found.ids is None else np.array(content["ids"], dtype=object))


def public(found: Clustering) -> Any:
    from distmle.api.mixture import mixture_of

    return mixture_of(found)
