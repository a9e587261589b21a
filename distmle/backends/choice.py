"""NumPy or Numba, by the size of the work.

Loading Numba and its kernels takes longer than all the work of a small job. So a process keeps to
NumPy until that has cost it about as much as loading would, and uses the kernels from then on.
Whatever work follows, it then spends at most twice what the better choice would have.
"""

import functools
import importlib
import os
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

_LOADING_SECONDS = 0.5

_spent = 0.0


def dispatch(
    general: Callable[P, R],
    kernels: str | None = None,
    seconds: Callable[..., float] | None = None,
    plain: Callable[..., Any] | None = None,
) -> Callable[P, R]:
    """Return an operation that runs the best of its versions, by where its first argument is.

    ``general`` runs anywhere, and ``plain`` on the host. So does the function of the same name in
    the module ``kernels`` of this package, once the ``seconds`` that these arguments would take
    without it pay for loading Numba.
    """

    @functools.cache
    def compiled() -> Any:
        return getattr(importlib.import_module(f"{__package__}.{kernels}"), general.__name__)

    @functools.wraps(general)
    def operation(*args: P.args, **kwargs: P.kwargs) -> R:
        first = args[0][0] if isinstance(args[0], tuple) else args[0]
        if not isinstance(first, np.ndarray) and hasattr(first, "shape"):
            return general(*args, **kwargs)
        if seconds is not None and use_compiled(seconds(*args, **kwargs)):
            return compiled()(*args, **kwargs)
        return (plain or general)(*args, **kwargs)

    return operation


def with_kernel(
    kernels: str, seconds: Callable[..., float]
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Return ``dispatch`` as a decorator."""
    return lambda general: dispatch(general, kernels, seconds)


def use_compiled(seconds: float) -> bool:
    """Tell whether to use Numba for work that would take NumPy about this long."""
    global _spent
    if pinned := os.environ.get("DISTMLE_KERNELS"):
        if pinned not in ("numpy", "numba"):
            raise ValueError(f"DISTMLE_KERNELS must be 'numpy' or 'numba', not {pinned!r}")
        return pinned == "numba"
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):  # kernels would run as Python
        return False
    _spent += seconds
    return _spent > _LOADING_SECONDS or "numba" in sys.modules


def foresee(seconds: float) -> None:
    """Announce work of many calls, so that if it will pay for Numba, none is spent on NumPy."""
    global _spent
    if _spent + seconds > _LOADING_SECONDS:
        _spent += seconds
