"""Telling estimated counts, which may be rounded, from values on another scale."""

from typing import Any

import numpy as np

from distmle.io.wording import counted

_TOTALS = {
    1: "proportions (relative abundances)",
    100: "percentages (relative abundances)",
    1e4: "normalised to 10,000 a sample",
    1e6: "TPM or CPM (parts per million)",
}
_ROWS = 200


def other_scale(matrix: Any, top_level: np.ndarray | None = None) -> str | None:
    """Say what the fractional values of a CSR matrix are, unless they may be estimated counts.

    ``top_level`` marks the features that are no part of another.

    >>> from scipy.sparse import csr_array
    >>> other_scale(csr_array([[62.5, 37.5], [0.1, 99.9]]))
    'percentages (relative abundances), as each sample sums to 100'
    >>> other_scale(csr_array([[62.5, 31], [0.1, 812]]))
    """
    head = matrix[:_ROWS].astype(np.float64)
    views = {"each sample sums": head.sum(axis=1), "each feature sums": matrix.sum(axis=0)}
    if top_level is not None:
        views["each sample's top rank sums"] = head @ top_level
    for what, sums in views.items():
        if total := _customary_total(sums):
            return f"{_TOTALS[total]}, as {what} to {total:,.0f}"
    sums = head.sum(axis=1)
    fractional = np.diff((head - head.rint()).indptr) > 0
    for total, name in _TOTALS.items():
        if np.sum(fractional & np.isclose(sums, total, 1e-4)) >= max(2, len(sums) / 3):
            return f"in part {name}, as some samples sum to {total:,.0f}"
    if _are_equal(sums):
        return f"normalised, as each sample sums to {sums.max():,.6g}"
    across = matrix.T.tocsr()[:_ROWS].astype(np.float64) if matrix.nnz < 2**22 else head
    if matrix.data.max(initial=0) < 40 and (found := _logarithms(head) or _logarithms(across)):
        return f"log-normalised, as {found}"
    if _are_multiples(head, whole_units=False):
        return "normalised, as each sample is whole numbers times a factor of its own"
    unrounded = np.mean(head.data != np.rint(head.data)) > 0.95
    if unrounded and len(sums) >= 3 and np.allclose(sums, 1e6, 0.3):  # as edgeR's TMM leaves them
        return f"{_TOTALS[1e6]}, as each sample sums to about a million"
    for total, name in _TOTALS.items():  # with some features filtered out
        fewest = 0 if total == 1 else 0.8 * total
        if len(sums) >= 3 and total != 1e4 and fewest <= sums.min() <= sums.max() <= 1.001 * total:
            return f"{name}, as each sample sums to at most {total:,.0f}"
    return None


def _customary_total(sums: np.ndarray) -> float | None:
    sums = sums[sums > 0]
    tolerance = 0.01 if len(sums) > 2 else 0.001  # the values were printed to a few digits
    return next((t for t in _TOTALS if sums.size and np.allclose(sums, t, tolerance)), None)


def _are_equal(sums: np.ndarray) -> bool:
    sums = sums[sums > 0]
    return len(sums) >= 3 and bool(np.allclose(sums, sums[0], 1e-4))


def _logarithms(head: Any) -> str | None:
    distinct = np.unique(head.data)
    fractions = distinct[distinct != np.rint(distinct)]
    # Whole numbers are also the logarithms of whole numbers, to the bases 2 and 10.
    for base in (np.e, 2, 10) if 2 * len(fractions) > len(distinct) else ():
        undone = head.copy()
        undone.data = np.expm1(head.data * np.log(base))
        sums = undone.sum(axis=1)
        if _are_equal(sums) or (_customary_total(sums) or 0) > 100:
            return f"they sum to {sums.max():,.0f} once the logarithm is undone"
        small = np.expm1(fractions[fractions * np.log(base) < 4.6] * np.log(base))
        if len(small) >= 6 and np.abs(small - np.rint(small)).max() < 0.04 < small[0]:
            return "undoing the logarithm gives whole numbers"
        if _are_multiples(undone, whole_units=True):
            return "undoing the logarithm gives multiples of whole numbers"
    return None


def doubt(values: np.ndarray) -> str | None:
    """Say why values whose sums prove nothing are still unlikely to be estimated counts."""
    values = values[values > 0]
    if values.size < 100 or values.max() > 25 or np.mean(values != np.rint(values)) < 0.95:
        return None
    return (
        f"the values look like logarithms, not counts: nearly all are fractional, and the largest "
        f"is {values.max():.3g}"
    )


def measurements(matrix: Any) -> list[int]:
    """Return the few columns that are mostly fractional, if all others are whole."""
    head = matrix[:_ROWS]
    fractions = np.bincount((head - head.rint()).indices)
    odd = np.flatnonzero(fractions)
    few = len(odd) <= min(5, head.shape[1] // 3) and head.shape[0] > 3
    return odd.tolist() if few and (2 * fractions[odd] > head.shape[0]).all() else []


def _are_multiples(head: Any, whole_units: bool) -> bool:
    """Tell whether each row is whole multiples of its least value, which was a count of 1.

    Reads that were shared out give halves and thirds, so those units prove nothing.
    """
    proofs = 0
    for row in np.split(head.data, head.indptr[1:-1]):
        if len(values := np.unique(row[row > 0])[:8]) > 1:
            ratios, shares = values[1:] / values[0], 1 / values[0]
            if np.abs(ratios - np.rint(ratios)).max() > 0.01 or ratios[-1] > 1e4:
                return False
            plain = min(abs(n - round(n)) for n in (shares, 2 * values[0])) < 0.01
            proofs += len(ratios) * (whole_units or not plain)
    return proofs >= 6


def describe_rounding(values: np.ndarray) -> str:
    """Say how much rounding changes.

    >>> describe_rounding(np.array([1.25, 6, 2.75]))
    'rounded 2 values of 3, which moved 5% of the counts; the total went from 10.0 to 10'
    """
    rounded, total = np.rint(values), values.sum(dtype=np.float64)
    moved = 100 * np.abs(rounded - values).sum(dtype=np.float64) / total
    return (
        f"rounded {counted(int(np.sum(rounded != values)), 'value')} of "
        f"{np.count_nonzero(values):,}, which moved {float(f'{moved:.2g}'):g}% of the counts; the "
        f"total went from {total:,.1f} to {rounded.sum(dtype=np.float64):,.0f}"
    )
