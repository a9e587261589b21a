"""The samples' shares beside a regression's, in each level of its factors."""

import itertools
from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.data.batch import Batch
from distmle.core.inference.adequacy import Adequacy, is_visible, shares_off, variances_off
from distmle.core.regression.alphas import Model
from distmle.core.regression.encoding import Encoding
from distmle.core.regression.likelihood import shares_of


@dataclass(frozen=True, eq=False)
class SampleGroups:
    """A group is the rows x of the design with ``x @ form`` between its two ``bounds``.

    The first is all samples. Then come each factor's levels, and a number's two values or thirds.
    """

    names: tuple[str, ...]
    forms: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, encoding: Encoding, matrix: np.ndarray) -> "SampleGroups":
        found = [("all samples", np.zeros(matrix.shape[1]), (-1.0, 1.0))]
        for term, columns in encoding.terms.items():
            if len(variables := [encoding.variables[at] for at in encoding.variables_of(term)]) > 1:
                continue
            form = np.zeros(matrix.shape[1])
            if variables and (levels := variables[0].levels) is not None:
                form[list(columns)] = [encoding.columns[at].parts[0][1] for at in columns]
                found += [(f"{term} = {x}", form, (k - 0.5, k + 0.5)) for k, x in enumerate(levels)]
            else:
                form[columns[0]] = 1
                found += [(term + x, form, ends) for x, ends in _ranges(matrix[:, columns[0]])]
        names, forms, bounds = zip(*found, strict=True)
        return cls(names, np.array(forms), np.array(bounds))

    def members(self, matrix: np.ndarray) -> np.ndarray:
        """Return groups by rows."""
        values = self.forms @ matrix.T
        return (values > self.bounds[:, :1]) & (values < self.bounds[:, 1:])


def _ranges(column: np.ndarray) -> list[tuple[str, tuple[float, float]]]:
    values = np.unique(column)
    thirds = np.searchsorted(values, np.quantile(column, [1 / 3, 2 / 3])).clip(1, len(values) - 1)
    cuts = [0, *sorted(set(thirds.tolist())), len(values)] if len(values) > 1 else []
    edges = np.concatenate([[-np.inf], (values[1:] + values[:-1]) / 2, [np.inf]])
    return [
        (f" = {values[a]:g}" + f" to {values[b - 1]:g}" * (b > a + 1), (edges[a], edges[b]))
        for a, b in itertools.pairwise(cuts)
    ]


@dataclass(frozen=True, eq=False)
class GroupShares:
    """Mean shares, as groups by the features that have counts. ``far`` is 1 where they disagree."""

    groups: SampleGroups
    sizes: np.ndarray
    observed: np.ndarray
    fitted: np.ndarray
    far: np.ndarray
    hold: bool

    @classmethod
    def of(cls, groups: SampleGroups, sums: np.ndarray, sizes: np.ndarray) -> "GroupShares":
        n, each = sizes[0], np.maximum(sizes, 1)[:, None]
        observed, fitted, variance, squares = sums / each
        off, shape = shares_off(observed, fitted, variance / each)
        spread_off, gaps = variances_off(squares[0], variance[0], shape[0] / n, n)
        adequacy = Adequacy.of(observed[0], off.any(axis=0) | spread_off, shape[0], gaps)
        far = (off & is_visible(observed, fitted)).astype(np.int64)
        return cls(groups, sizes, observed, fitted, far, adequacy.holds and not far.any())

    def widest_gap(self, among: np.ndarray | bool = True) -> tuple[int, int] | None:
        """Return the group and the feature that are furthest off, if any of these groups is far."""
        gaps = (self.far * np.abs(self.observed - self.fitted)).T * among
        return divmod(int(gaps.T.argmax()), len(gaps)) if gaps.any() else None


def share_sums(batch: Batch, model: Model, groups: SampleGroups) -> tuple[np.ndarray, ...]:
    """Return by group the sums of the observed and fitted shares and of the two variances about
    the latter, and the sizes. Last come the square roots of the shares times the design."""
    counts, place, design = batch.counts, batch.counts.place, batch.labels
    assert design is not None
    xp, members, rows = place.xp, groups.members(design), place.put(design)
    weights, roots, sums = place.put(members.astype(np.float64)), 0.0, 0.0
    for tile, alpha in model.tiles(place.put(design @ model.basis)):
        own = weights[:, tile]
        observed, fitted, inflation = shares_of(counts.slice_rows(tile.start, tile.stop), alpha)
        roots += xp.sqrt(observed).T @ rows[tile, :]
        variances = (own * inflation) @ (fitted - fitted * fitted)
        sums += xp.stack([own @ observed, own @ fitted, variances, own @ (observed - fitted) ** 2])
    return to_host(sums), members.sum(axis=1), to_host(roots)
