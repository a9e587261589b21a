"""The operations as the core calls them: for NumPy arrays plain or compiled, else portable."""

import functools
import importlib
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from distmle.backends import plain, portable
from distmle.backends.choice import use_compiled

P = ParamSpec("P")
R = TypeVar("R")


def _dispatch(
    standard: Callable[P, R], seconds: Callable[..., float] | None = None
) -> Callable[P, R]:
    """Choose the version. One with a kernel estimates NumPy's ``seconds`` from its arguments."""
    simple = getattr(plain, standard.__name__)

    @functools.cache
    def fast() -> Any:  # found on first use, since Numba is slow to import
        return getattr(importlib.import_module("distmle.backends.compiled"), standard.__name__)

    @functools.wraps(standard)
    def operation(*args: P.args, **kwargs: P.kwargs) -> R:
        if not isinstance(args[0], np.ndarray):
            return standard(*args, **kwargs)
        return (fast() if seconds and use_compiled(seconds(*args)) else simple)(*args, **kwargs)

    return operation


def _counting(indptr: Any, _indices: Any, data: Any, _width: int, rows: Any, _: Any) -> float:
    return 1e-4 + 8e-8 * len(data) * len(rows) / len(indptr)


def _summing(theta: Any, _offsets: Any, counts: Any, _weights: Any) -> float:
    return 2e-4 + 1e-7 * len(theta) + 5e-8 * len(counts)


def _scoring(_indptr: Any, _indices: Any, data: Any, table: Any, *dispersion: Any) -> float:
    return 1e-4 + (3e-8 if dispersion else 1e-8) * len(data) * table.shape[1]


column_sums = _dispatch(portable.column_sums, lambda *rows: _counting(*rows) / 4)
count_cells = _dispatch(portable.count_cells, _counting)
fold_segments = _dispatch(portable.fold_segments, lambda _, values, *__: 1e-7 * len(values))
is_clean = _dispatch(portable.is_clean, lambda _, indices, *__: 2e-8 * len(indices))
overwrite = _dispatch(portable.overwrite)
rising_sums = _dispatch(portable.rising_sums, lambda theta, _: 2e-4 + 2e-7 * theta.size)
run_offsets = _dispatch(portable.run_offsets)
scatter_add = _dispatch(portable.scatter_add)
segment_ids = _dispatch(portable.segment_ids)
segment_rising_slopes = _dispatch(portable.segment_rising_slopes, _summing)
segment_rising_sums = _dispatch(portable.segment_rising_sums, _summing)
segment_sum = _dispatch(portable.segment_sum)
sparse_product = _dispatch(portable.sparse_product, _scoring)
spread = _dispatch(portable.spread)
sum_log_rising = _dispatch(portable.sum_log_rising, _scoring)
take_segments = _dispatch(portable.take_segments)
tally = _dispatch(portable.tally, lambda keys, *_: 5e-8 * len(keys))

lengths_to_offsets = portable.lengths_to_offsets
log_rising = functools.partial(portable.log_rising, sums=rising_sums)
look_up = portable.look_up
