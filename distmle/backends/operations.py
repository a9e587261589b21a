"""The operations as the core calls them: for NumPy arrays plain or compiled, else portable."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from distmle.backends import plain, portable
from distmle.backends.choice import dispatch

P = ParamSpec("P")
R = TypeVar("R")


def _operation(
    standard: Callable[P, R], seconds: Callable[..., float] | None = None
) -> Callable[P, R]:
    """Join the versions. One with a kernel estimates NumPy's ``seconds`` from its arguments."""
    return dispatch(standard, "compiled", seconds, getattr(plain, standard.__name__))


def _summing(theta: Any, _offsets: Any, counts: Any, _weights: Any) -> float:
    return 2e-4 + 1e-7 * len(theta) + 5e-8 * len(counts)


def _scoring(_indptr: Any, _indices: Any, data: Any, table: Any, *dispersion: Any) -> float:
    return 1e-4 + (3e-8 if dispersion else 1e-8) * len(data) * table.shape[1]


add_histograms = _operation(portable.add_histograms, lambda *hs: 8e-8 * sum(len(h[2]) for h in hs))
count_cells = _operation(portable.count_cells, lambda csr, *_: 1e-4 + 8e-8 * len(csr[2]))
fold_segments = _operation(portable.fold_segments, lambda _, values, *__: 1e-7 * len(values))
is_clean = _operation(portable.is_clean, lambda _, indices, *__: 2e-8 * len(indices))
overwrite = _operation(portable.overwrite)
pair_order = _operation(portable.pair_order)
rising_sums = _operation(portable.rising_sums, lambda theta, _: 2e-4 + 2e-7 * theta.size)
run_offsets = _operation(portable.run_offsets)
scatter_add = _operation(portable.scatter_add)
segment_ids = _operation(portable.segment_ids)
segment_rising_slopes = _operation(portable.segment_rising_slopes, _summing)
segment_rising_sums = _operation(portable.segment_rising_sums, _summing)
segment_sum = _operation(portable.segment_sum)
sparse_product = _operation(portable.sparse_product, _scoring)
spread = _operation(portable.spread)
sum_log_rising = _operation(portable.sum_log_rising, _scoring)
take_segments = _operation(portable.take_segments)
tally = _operation(portable.tally)
used_columns = _operation(portable.used_columns)

lengths_to_offsets = portable.lengths_to_offsets
log_rising = functools.partial(portable.log_rising, sums=rising_sums)
look_up = portable.look_up
