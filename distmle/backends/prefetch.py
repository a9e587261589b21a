"""Asking the processor for memory ahead of its use, which Numba has no function for."""

from typing import Any

import numba.extending
from llvmlite import ir
from numba.core import cgutils


def _intrinsic(definition: Any) -> Any:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return lambda array, index: None  # kernels then run as Python, which has no intrinsics
    return numba.extending.intrinsic(definition)


@_intrinsic
def prefetch(_typing_context: Any, array: Any, index: Any) -> tuple[Any, Any]:
    """In a kernel, start loading ``array.flat[index]``. It is only a hint, and never faults."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(start, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, word(0), word(3), word(1)])  # to read, to keep, as data

    return numba.void(array, index), generate
