"""Machine operations that numba has no words for. LLVM provides them on every processor."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once_value, false_bit, int32_t, voidptr_t
from numba.extending import intrinsic as _intrinsic

RUN = 64

intrinsic: Callable[..., Callable[..., Any]] = _intrinsic  # callers leave out the first argument


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The place of the lowest set bit of an integer that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, True))

    return mask(mask), generate


@intrinsic
def add_run(_: Any, array: Any, start: Any, terms: Any) -> Any:
    """``array[start : start + len(terms)] += terms`` as one vector addition, on a contiguous array, flat."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(array.dtype), terms.count)
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        addend = vector(ir.Undefined)
        for lane in range(terms.count):
            addend = builder.insert_element(
                addend, builder.extract_value(arguments[2], lane), ir.IntType(32)(lane)
            )
        add = builder.fadd if isinstance(array.dtype, types.Float) else builder.add
        builder.store(add(builder.load(place, align=1, typ=vector), addend), place, align=1)

    return types.none(array, types.int64, types.UniTuple(array.dtype, terms.count)), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring ``array[index]`` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        items = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(items, [arguments[1]]), voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [voidptr_t, int32_t, int32_t, int32_t])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [voidptr_t], kind)
        builder.call(hint, [address, int32_t(0), int32_t(3), int32_t(1)])  # to read, to keep, as data

    return types.void(array, types.intp), generate


@intrinsic
def is_even_run(_: Any, array: Any, start: Any) -> Any:
    """Whether a contiguous 1-D array has `RUN` equal integers from ``start`` on. Sparse volumes mostly do."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, index = context.make_array(array)(context, builder, arguments[0]), arguments[1]
        answer = alloca_once_value(builder, false_bit)
        with builder.if_then(builder.icmp_signed("<=", builder.add(index, index.type(RUN)), values.nitems)):
            run = _load_run(builder, values.data, index)
            first = builder.shuffle_vector(run, run, ir.VectorType(int32_t, RUN)(None))
            differing = builder.bitcast(builder.icmp_unsigned("!=", run, first), ir.IntType(RUN))
            builder.store(builder.icmp_unsigned("==", differing, differing.type(0)), answer)
        return builder.load(answer)

    return (types.boolean(array, types.intp), generate) if array.layout == "C" else None


@intrinsic
def changes_in_run(_: Any, array: Any, start: Any) -> Any:
    """Bit ``i`` is ``array[start + i] != array[start + i + 1]``. The array must reach ``start + RUN``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, index = context.make_array(array)(context, builder, arguments[0]).data, arguments[1]
        runs = [_load_run(builder, data, at) for at in (index, builder.add(index, index.type(1)))]
        return builder.bitcast(builder.icmp_unsigned("!=", *runs), ir.IntType(RUN))

    return (types.uint64(array, types.intp), generate) if array.layout == "C" else None


def _load_run(builder: Any, data: Any, index: Any) -> Any:
    vector = ir.VectorType(data.type.pointee, RUN)
    return builder.load(builder.bitcast(builder.gep(data, [index]), vector.as_pointer()), align=1, typ=vector)
