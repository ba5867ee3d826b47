"""Machine operations that numba does not expose. LLVM provides them on every processor."""

from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _intrinsic

from napari_maxtree.kernels.numba_private import alloca_once_value, false_bit, int32_t, voidptr_t

RUN, LANES = 64, 16

intrinsic: Callable[..., Callable[..., Any]] = _intrinsic  # callers leave out the first argument


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The place of the lowest set bit of an integer that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, True))

    return mask(mask), generate


@intrinsic
def select(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """One of two unsigned integers, by masking. An ``if`` may become a jump, which is often mispredicted."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_true, first, second = arguments
        mask = builder.neg(builder.zext(is_true, first.type))
        return builder.xor(second, builder.and_(builder.xor(first, second), mask))

    return types.uint64(types.boolean, types.uint64, types.uint64), generate


@intrinsic
def add_run(_: Any, array: Any, start: Any, terms: Any) -> Any:
    """``array[start : start + len(terms)] += terms`` as one vector addition, on a contiguous array, flat."""
    is_float = isinstance(array.dtype, types.Float)
    return _update_run(
        array, terms, lambda builder, *both: (builder.fadd if is_float else builder.add)(*both)
    )


@intrinsic
def raise_run(_: Any, array: Any, start: Any, terms: Any) -> Any:
    """As `add_run`, but it keeps the larger of each two integers."""

    def larger(builder: Any, *both: Any) -> Any:
        compare = builder.icmp_signed if array.dtype.signed else builder.icmp_unsigned
        return builder.select(compare(">", *both), *both)

    return _update_run(array, terms, larger)


def _update_run(array: Any, terms: Any, combine: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(array.dtype), terms.count)
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        other = vector(ir.Undefined)
        for lane in range(terms.count):
            other = builder.insert_element(other, builder.extract_value(arguments[2], lane), int32_t(lane))
        builder.store(combine(builder, builder.load(place, align=1, typ=vector), other), place, align=1)

    return types.none(array, types.int64, types.UniTuple(array.dtype, terms.count)), generate


@intrinsic(prefer_literal=True)
def run_at(_: Any, array: Any, start: Any, length: Any) -> Any:
    """``array[start : start + length]`` of a contiguous array, flat, as a tuple. ``length`` is a constant."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        run = _load_run(builder, data, arguments[1], length.literal_value)
        lanes = [builder.extract_element(run, int32_t(lane)) for lane in range(length.literal_value)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return types.UniTuple(array.dtype, length.literal_value)(array, types.int64, length), generate


@intrinsic
def look_up_run(_: Any, table: Any, offset: Any, numbers: Any, source: Any, out: Any, target: Any) -> Any:
    """``out[target + i] = table[offset + numbers[source + i]]`` for `LANES` 16-bit numbers, all arrays flat.

    Four numbers are read at once and all values written at once. A gather instruction can be slower.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, read, written = (
            builder.gep(
                context.make_array(signature.args[at])(context, builder, arguments[at]).data,
                [arguments[at + 1]],
            )
            for at in (0, 2, 4)
        )
        word, run = ir.IntType(64), ir.VectorType(context.get_value_type(table.dtype), LANES)(ir.Undefined)
        words = builder.bitcast(read, word.as_pointer())
        for lane in range(LANES):
            four = builder.load(builder.gep(words, [word(lane // 4)]), align=1, typ=word)
            number = builder.and_(builder.lshr(four, word(lane % 4 * 16)), word(0xFFFF))
            run = builder.insert_element(run, builder.load(builder.gep(values, [number])), int32_t(lane))
        builder.store(run, builder.bitcast(written, run.type.as_pointer()), align=1)

    return types.none(table, types.int64, numbers, types.int64, out, types.int64), generate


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


@intrinsic
def zeros_in_run(_: Any, array: Any, start: Any) -> Any:
    """Bit ``i`` is ``array[start + i] == 0``, on contiguous integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        run = _load_run(builder, context.make_array(array)(context, builder, arguments[0]).data, arguments[1])
        return builder.bitcast(builder.icmp_unsigned("==", run, run.type(None)), ir.IntType(RUN))

    return (types.uint64(array, types.intp), generate) if array.layout == "C" else None


@intrinsic
def larger_in_run(_: Any, array: Any, first: Any, second: Any) -> Any:
    """Bit ``i`` is ``array[first + i] > array[second + i]``, on contiguous unsigned integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        runs = [_load_run(builder, data, at) for at in arguments[1:]]
        return builder.bitcast(builder.icmp_unsigned(">", *runs), ir.IntType(RUN))

    return (types.uint64(array, types.intp, types.intp), generate) if array.layout == "C" else None


@intrinsic
def set_bit_in_run(_: Any, array: Any, start: Any, where: Any, bit: Any) -> Any:
    """``array[start + i] |= 1 << bit`` for each bit ``i`` set in ``where``, on contiguous integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        run = _load_run(builder, data, arguments[1])
        flag = builder.insert_element(run, builder.shl(data.type.pointee(1), arguments[3]), int32_t(0))
        flags = builder.shuffle_vector(flag, flag, ir.VectorType(int32_t, RUN)(None))
        chosen = builder.bitcast(arguments[2], ir.VectorType(ir.IntType(1), RUN))
        place = builder.bitcast(builder.gep(data, [arguments[1]]), run.type.as_pointer())
        builder.store(builder.or_(run, builder.select(chosen, flags, run.type(None))), place, align=1)

    return (
        (types.none(array, types.intp, types.uint64, array.dtype), generate) if array.layout == "C" else None
    )


@intrinsic
def flags_in_cube(_: Any, grid: Any, centre: Any, strides: Any, flags: Any) -> Any:
    """For each flag, the bits of the 3 x 3 x 3 bytes that have it. ``strides`` are a row's and a plane's."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, word, byte = (
            context.make_array(grid)(context, builder, arguments[0]).data,
            ir.IntType(64),
            ir.IntType(8),
        )
        row, plane = (builder.extract_value(arguments[2], each) for each in (0, 1))
        rows, places = ir.VectorType(int32_t, 9)(None), []
        for line, (z, y) in enumerate(product((-1, 0, 1), repeat=2)):
            skipped = int(line == 8)  # four bytes are read, and none may lie beyond the cube's last
            shift = builder.add(builder.mul(plane, word(z)), builder.mul(row, word(y)))
            first = builder.gep(data, [builder.add(builder.add(arguments[1], shift), word(-1 - skipped))])
            four = builder.load(builder.bitcast(first, int32_t.as_pointer()), align=1, typ=int32_t)
            rows = builder.insert_element(rows, four, int32_t(line))
            places += [4 * line + skipped + x for x in range(3)]
        every = builder.bitcast(rows, ir.VectorType(byte, 36))
        cube = builder.shuffle_vector(every, every, ir.VectorType(int32_t, 32)(places + [0] * 5))
        found = []
        for at in range(flags.count):
            flag = builder.insert_element(
                cube, builder.trunc(builder.extract_value(arguments[3], at), byte), int32_t(0)
            )
            masked = builder.and_(cube, builder.shuffle_vector(flag, flag, ir.VectorType(int32_t, 32)(None)))
            bits = builder.bitcast(builder.icmp_unsigned("!=", masked, cube.type(None)), int32_t)
            found.append(builder.and_(builder.zext(bits, word), word(2**27 - 1)))
        return context.make_tuple(builder, signature.return_type, found)

    each_flag = types.UniTuple(types.int64, flags.count)
    return each_flag(grid, types.int64, types.UniTuple(types.int64, 2), each_flag), generate


def _load_run(builder: Any, data: Any, index: Any, length: int = RUN) -> Any:
    vector = ir.VectorType(data.type.pointee, length)
    return builder.load(builder.bitcast(builder.gep(data, [index]), vector.as_pointer()), align=1, typ=vector)
