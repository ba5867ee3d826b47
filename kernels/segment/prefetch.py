"""A hint to the processor, which numba does not offer."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload


def prefetch(array: np.ndarray, index: int) -> None:
    """In a kernel, start to bring ``array[index]`` into the cache."""


@overload(prefetch, strict=False)
def _compile_prefetch(array: Any, index: Any) -> Any:
    return lambda array, index: _prefetch_item(array, index)


@intrinsic
def _prefetch_item(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # to read, to keep, as data
        kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind), [address, *flags]
        )

    return types.void(array, types.intp), generate
