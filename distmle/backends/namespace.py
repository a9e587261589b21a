"""Where an array lives, and moving arrays between such places."""

import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeAlias

import array_api_compat
import numpy as np

Array: TypeAlias = Any


def namespace(array: Array) -> Any:
    """Return the Array API namespace of ``array``."""
    # NumPy 2 follows the standard itself; the wrapper would only add a call per operation.
    if isinstance(array, np.ndarray | np.generic):
        return np
    if array_api_compat.is_jax_array(array) and not sys.modules["jax"].config.jax_enable_x64:
        raise ValueError(
            "JAX is in its 32-bit mode, where sums of counts overflow and likelihoods lose their "
            'digits: call jax.config.update("jax_enable_x64", True) first, or pass numpy.asarray(X)'
        )
    return array_api_compat.array_namespace(array)


def to_host(array: Array) -> np.ndarray:
    """Return ``array`` as a NumPy array, copying it from its device if need be."""
    if array_api_compat.is_cupy_array(array):
        return array.get()
    if array_api_compat.is_torch_array(array):
        tensor = array.detach().cpu()
        return (tensor.float() if str(tensor.dtype) == "torch.bfloat16" else tensor).numpy()
    if array_api_compat.is_jax_array(array):
        return np.array(array)  # a view would be read-only
    if not isinstance(array, np.ndarray) and hasattr(array, "__dlpack__"):
        return np.from_dlpack(array, device="cpu")
    return np.asarray(array)


def device_of(array: Any) -> AbstractContextManager[Any]:
    """Return a context in which to compute with ``array``, which may be of any type."""
    stored = array.data if type(array).__module__.startswith("cupyx.") else array
    return _made_current(stored.device if array_api_compat.is_cupy_array(stored) else None)


def _made_current(device: Any) -> AbstractContextManager[Any]:
    """CuPy creates arrays and runs kernels on the current GPU, whatever ``device=`` says."""
    if type(device).__module__.startswith("cupy."):
        return type(device)(device.id)  # a new one, as it remembers what to go back to
    return nullcontext()


@dataclass(frozen=True)
class Place:
    """A namespace and a device, with constructors for arrays that live there."""

    xp: Any
    device: Any

    @classmethod
    def of(cls, array: Array) -> "Place":
        if isinstance(array, np.ndarray | np.generic):
            return HOST
        return cls(namespace(array), array_api_compat.device(array))

    def put(self, array: Array) -> Array:
        """Return ``array`` here, unchanged if it is here already."""
        if self.xp is np:
            return array if isinstance(array, np.ndarray | np.generic) else to_host(array)
        if Place.of(array) == self:
            return array
        return self._create("asarray", to_host(array).copy())

    def floats(self, values: Any) -> Array:
        return self._create("asarray", values, dtype=self.xp.float64)

    def integers(self, values: Any) -> Array:
        return self._create("asarray", values, dtype=self.xp.int64)

    def arange(self, start: int, stop: int | None = None) -> Array:
        start, stop = (0, start) if stop is None else (start, stop)
        return self._create("arange", start, stop, dtype=self.xp.int64)

    def full(self, shape: int | tuple[int, ...], value: float) -> Array:
        shape = shape if isinstance(shape, tuple) else (shape,)
        return self._create("full", shape, float(value), dtype=self.xp.float64)

    def _create(self, function: str, *arguments: Any, **options: Any) -> Array:
        create = getattr(self.xp, function)
        if self.xp is np:
            return create(*arguments, **options)
        with _made_current(self.device):
            return create(*arguments, **options, device=self.device)


HOST = Place(np, "cpu")


def as_float(array: Array) -> Array:
    xp = namespace(array)
    return xp.astype(array, xp.float64, copy=False)


def as_integer(array: Array) -> Array:
    xp = namespace(array)
    return xp.astype(array, xp.int64, copy=False)


def total(array: Array) -> float:
    """Sum all entries into a Python float."""
    return float(array.sum() if isinstance(array, np.ndarray) else namespace(array).sum(array))
