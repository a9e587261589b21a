"""NumPy or Numba, by the size of the work.

Loading Numba and its kernels takes longer than all the work of a small job. So a process keeps to
NumPy until that has cost it about as much as loading would, and uses the kernels from then on.
Whatever work follows, it then spends at most twice what the better choice would have.
"""

import os
import sys

_LOADING_SECONDS = 0.5

_spent = 0.0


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
