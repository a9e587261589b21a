"""Finding features by index or name."""

import itertools
import numbers
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


def resolve_feature(feature: object, n_features: int, names: Sequence[str] | None) -> int:
    """Return the non-negative index of a BLM reference given by index or by name."""
    if isinstance(feature, str):
        if names is None:
            raise ValueError(f"the reference {feature!r} is a name, but the features have no names")
        if feature not in names:
            raise ValueError(f"the reference {feature!r} is not the name of a feature")
        return names.index(feature)
    if isinstance(feature, bool) or not isinstance(feature, numbers.Integral):
        raise ValueError(f"reference must be an index, a feature name or 'auto', not {feature!r}")
    if not -n_features <= int(feature) < n_features:
        if str(feature) in (names or ()):  # a feature that is called by a number
            return resolve_feature(str(feature), n_features, names)
        raise ValueError(f"the reference {feature} is out of range for {n_features} features")
    return int(feature) % n_features


def resolve_order(order: Any, n_features: int, names: Sequence[str] | None) -> tuple[int, ...]:
    """Return the indices of the features that a GDM splits off, given by index or by name."""
    if isinstance(order, str | set) or not isinstance(order, Iterable):
        raise ValueError(
            f"order must be 'abundance', 'columns' or a list of features, not {order!r}"
        )
    index = {name: position for position, name in enumerate(names or ())}
    try:
        found = tuple(
            index[f] if isinstance(f, str) and f in index else resolve_feature(f, n_features, names)
            for f in (order.tolist() if hasattr(order, "tolist") else order)
        )
    except ValueError as error:
        raise ValueError(f"in order, {str(error).replace('reference', 'feature')}") from error
    if len(set(found)) < len(found):
        twice = Counter(found).most_common(1)[0][0]
        raise ValueError(f"order lists the feature {names[twice] if names else twice!r} twice")
    return found


def unite_features(
    first: Sequence[str], second: Sequence[str]
) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """Return the union of two lists of names, and where the names of each are in it.

    Sorted vocabularies stay sorted; otherwise new names follow those of the first list.
    """
    names = list(dict.fromkeys([*first, *second]))
    if all(a < b for part in (first, second) for a, b in itertools.pairwise(part)):
        names.sort()
    index = {name: position for position, name in enumerate(names)}
    positions = [np.array([index[name] for name in part], np.int64) for part in (first, second)]
    return tuple(names), positions[0], positions[1]


def check_names(names: Iterable[object], n_features: int) -> tuple[str, ...]:
    """Return feature names as text, having checked that there is one each and no two alike."""
    texts = tuple(map(str, names))
    if len(texts) != n_features:
        raise ValueError(f"there are {len(texts)} feature names for {n_features} features")
    if len(set(texts)) < n_features:
        repeated = Counter(texts).most_common(1)[0][0]
        raise ValueError(f"the feature name {repeated!r} appears more than once")
    return texts
