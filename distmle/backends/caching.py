"""Compiling a kernel, with a cache on disk that can never stop a run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):
    """Numba's own lets a full disk or a damaged file end the program."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()  # so that what is compiled now can be kept
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            # The index is written first, and may now name a file that holds older code.
            with suppress(OSError):
                self.flush()


def kernel(function: Callable[..., Any]) -> Any:
    """Return the function compiled on first use. It releases the GIL, and divides as NumPy does."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # no folder is writable, so each process compiles
        compiled._cache = _ForgivingCache(function)
    return compiled
