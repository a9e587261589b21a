"""A class's summary in a sixth of its size, for waiting and travelling on a cluster."""

import io
import pickle
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST
from distmle.core.data.class_summary import ClassSummary
from distmle.core.data.histogram import Histogram

Packed = bytes | ClassSummary
"""A summary on a device stays there, as it is."""


def pack(part: ClassSummary) -> Packed:
    if part.cells.place != HOST:
        return part
    buffer = io.BytesIO()
    _Packer(buffer, pickle.HIGHEST_PROTOCOL).dump(part)
    return buffer.getvalue()


def unpack(packed: Packed) -> ClassSummary:
    return pickle.loads(packed) if isinstance(packed, bytes) else packed


class _Packer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, Histogram):
            return NotImplemented
        steps = value.keys.copy()
        steps[1:] -= value.keys[:-1]
        arrays = (steps, value.offsets[1:] - value.offsets[:-1], value.values, value.weights)
        return _histogram, tuple(map(_narrowed, arrays))


def _narrowed(array: np.ndarray) -> tuple[bytes, str]:
    """Return numbers that are not negative in the smallest type that holds them exactly."""
    if (largest := array.max(initial=0)) < 2**32:
        narrow = array.astype(np.min_scalar_type(int(largest)))
        array = narrow if array.dtype.kind != "f" or (narrow == array).all() else array
    return array.tobytes(), array.dtype.str


def _histogram(*narrowed: tuple[bytes, str]) -> Histogram:
    steps, lengths, values, weights = (np.frombuffer(*array) for array in narrowed)
    offsets = np.zeros(len(lengths) + 1, np.int64)
    offsets[1:] = lengths
    keys = steps.astype(np.int64).cumsum()
    return Histogram(keys, offsets.cumsum(), values.astype(np.int64), weights.astype(np.float64))
