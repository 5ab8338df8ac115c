"""Vector operations for kernels, written as LLVM vectors and so portable to any CPU.

The rows here are short, and a compiler's own vector loops would spend most of their time in
set-up and remainders. A fixed order of summation also makes equal inputs give equal sums,
which the tie rules need. Arrays are C-contiguous, and rows are padded to a multiple of `LANES`.
Each must be 1.3 times as fast as plain numba in `make bench ONLY=vectors`, or go.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
BLOCK = 4 * LANES

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_PAIR_SUMS, _COUNTS = ir.VectorType(_I32, LANES // 2), ir.VectorType(_I32, LANES)
RANK_STEP = 4


class _Emitter:
    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder, self.types, self.arguments = context, builder, signature.args, arguments
        self.scalar = context.get_value_type(signature.args[0].dtype)
        self.vector = ir.VectorType(self.scalar, LANES)

    def row(self, position: int) -> tuple[Any, Any]:
        """The address and length of ``array[index]``, from the arguments at `position` and after it."""
        array = self.context.make_array(self.types[position])(self.context, self.builder, self.arguments[position])
        shape = cgutils.unpack_tuple(self.builder, array.shape)
        stride = shape[1] if len(shape) == 2 else self.builder.mul(shape[1], shape[2])
        return self.builder.gep(array.data, [self.builder.mul(self.index(position + 1), stride)]), shape[1]

    def index(self, position: int) -> Any:
        return self.context.cast(self.builder, self.arguments[position], self.types[position], types.int64)

    def load(self, address: Any, offset: Any, lanes: int = LANES) -> Any:
        vector = ir.VectorType(address.type.pointee, lanes)
        return self.builder.load(
            self.builder.bitcast(self.builder.gep(address, [offset]), vector.as_pointer()), align=2
        )

    def spread(self, value: Any, vector: Any) -> Any:
        first = self.builder.insert_element(vector(None), value, _I32(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(_I32, vector.count)(None))

    def accumulator(self, vector: Any) -> Any:
        return cgutils.alloca_once_value(self.builder, vector(None))

    def add_paired_products(self, accumulator: Any, left: Any, right: Any) -> None:
        """Multiply 16-bit lanes and add each two neighbours, which x86 does in one instruction."""
        lanes = left.type.count
        products = self.builder.mul(*(self.builder.sext(own, ir.VectorType(_I32, lanes)) for own in (left, right)))
        halves = (ir.VectorType(_I32, lanes // 2)(list(range(at, lanes, 2))) for at in (0, 1))
        even, odd = (self.builder.shuffle_vector(products, products, half) for half in halves)
        self.builder.store(self.builder.add(self.builder.add(even, odd), self.builder.load(accumulator)), accumulator)

    def add_product(self, accumulator: Any, left: Any, right: Any) -> None:
        name = f"llvm.fmuladd.v{LANES}{self.scalar.intrinsic_name}"
        kind = ir.FunctionType(self.vector, [self.vector] * 3)
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        self.builder.store(self.builder.call(function, [left, right, self.builder.load(accumulator)]), accumulator)

    def data(self, position: int) -> Any:
        return self.context.make_array(self.types[position])(self.context, self.builder, self.arguments[position]).data

    def fold(self, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
        width = vector.type.count
        while width > 1:
            width //= 2
            halves = (ir.VectorType(_I32, width)(list(range(at, at + width))) for at in (0, width))
            vector = combine(*(self.builder.shuffle_vector(vector, vector, half) for half in halves))
        return self.builder.extract_element(vector, _I32(0))

    def higher(self, left: Any, right: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(">", left, right), left, right)

    @contextmanager
    def loop(self, stop: Any, step: int = 1) -> Iterator[Any]:
        with cgutils.for_range_slice(self.builder, _I64(0), stop, _I64(step)) as (index, _):
            yield index


def _contiguous(dtype: Any, *arrays: Any) -> bool:
    return all(array.layout == "C" and array.dtype == dtype for array in arrays)


@intrinsic
def _dot(_: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    def emit(*call: Any) -> Any:
        code = _Emitter(*call)
        (first, length), (second, _) = code.row(0), code.row(2)
        products = code.accumulator(code.vector)
        with code.loop(length, LANES) as at:
            code.add_product(products, code.load(first, at), code.load(second, at))
        return code.fold(code.builder.load(products), code.builder.fadd)

    return (left.dtype(left, i, right, j), emit) if _contiguous(left.dtype, left, right) else None


@intrinsic
def _whole_dot(_: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    def emit(*call: Any) -> Any:
        code = _Emitter(*call)
        (first, length), (second, _) = code.row(0), code.row(2)
        products = code.accumulator(_PAIR_SUMS)
        with code.loop(length, LANES) as at:
            code.add_paired_products(products, code.load(first, at), code.load(second, at))
        return code.fold(code.builder.load(products), code.builder.add)

    return (types.int32(left, i, right, j), emit) if _contiguous(types.int16, left, right) else None


@intrinsic
def _count_products(_: Any, rows: Any, i: Any, blocks: Any, j: Any, low: Any, high: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _Emitter(context, builder, signature, arguments)
        (row, _), (block, n_pairs) = code.row(0), code.row(2)
        pairs = builder.bitcast(row, _I32.as_pointer())
        sums = [code.accumulator(_COUNTS) for _ in range(BLOCK // LANES)]
        with code.loop(n_pairs) as at:
            pair = code.spread(builder.load(builder.gep(pairs, [at])), _COUNTS)
            pair = builder.bitcast(pair, ir.VectorType(code.scalar, 2 * LANES))
            for part, products in enumerate(sums):
                offset = builder.add(builder.mul(at, _I64(2 * BLOCK)), _I64(2 * part * LANES))
                code.add_paired_products(products, pair, code.load(block, offset, 2 * LANES))
        counts = []
        for comparison, bound in ((">=", arguments[4]), (">", arguments[5])):
            holds = (builder.icmp_signed(comparison, builder.load(own), code.spread(bound, _COUNTS)) for own in sums)
            counts.append(code.fold(reduce(builder.add, (builder.zext(own, _COUNTS) for own in holds)), builder.add))
        return context.make_tuple(builder, signature.return_type, counts)

    signature = types.UniTuple(types.int32, 2)(rows, i, blocks, j, types.int32, types.int32)
    return (signature, emit) if _contiguous(types.int16, rows, blocks) else None


@intrinsic
def _rank_lanes(_: Any, ranks: Any, i: Any, values: Any, start: Any, length: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _Emitter(context, builder, signature, arguments)
        data, start = code.data(2), code.index(3)
        own, counts = code.load(data, start), [code.accumulator(_COUNTS) for _ in range(RANK_STEP)]
        with code.loop(code.index(4), RANK_STEP) as at:  # separate counts need not wait for each other
            for offset, count in enumerate(counts):
                other = code.spread(builder.load(builder.gep(data, [builder.add(at, _I64(offset))])), own.type)
                is_above = builder.fcmp_ordered(">", own, other)
                builder.store(builder.sub(builder.load(count), builder.sext(is_above, _COUNTS)), count)
        target = builder.bitcast(builder.gep(code.row(0)[0], [start]), _COUNTS.as_pointer())
        builder.store(reduce(builder.add, map(builder.load, counts)), target, align=4)
        return context.get_dummy_value()

    fits = _contiguous(types.int32, ranks) and _contiguous(types.float32, values)
    return (types.none(ranks, i, values, start, length), emit) if fits else None


@intrinsic
def _maximum(_: Any, values: Any, start: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _Emitter(context, builder, signature, arguments)
        first = builder.gep(code.data(0), [code.index(1)])
        best = cgutils.alloca_once_value(builder, code.vector([-math.inf] * LANES))
        with code.loop(code.index(2), LANES) as at:
            builder.store(code.higher(code.load(first, at), builder.load(best)), best)
        return code.fold(builder.load(best), code.higher)

    return (values.dtype(values, start, count), emit) if _contiguous(values.dtype, values) else None


@intrinsic
def _at_least(_: Any, values: Any, start: Any, floor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _Emitter(context, builder, signature, arguments)
        own, floors = code.load(code.data(0), code.index(1)), code.spread(arguments[2], code.vector)
        return builder.zext(builder.bitcast(builder.fcmp_ordered(">=", own, floors), ir.IntType(LANES)), _I64)

    return (types.int64(values, start, values.dtype), emit) if _contiguous(values.dtype, values) else None


@intrinsic
def _first_lane(_: Any, lanes: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, arguments: builder.cttz(arguments[0], cgutils.true_bit)


@intrinsic
def _prefetch(_: Any, rows: Any, i: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _Emitter(context, builder, signature, arguments)
        row, length = code.row(0)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        with code.loop(length, 512 // rows.dtype.bitwidth) as at:
            address = builder.bitcast(builder.gep(row, [at]), cgutils.voidptr_t)
            builder.call(function, [address, _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return (types.none(rows, i), emit) if _contiguous(rows.dtype, rows) else None


# prefetch(a, i) starts to bring a[i] into the cache.
prefetch: Any = _prefetch
# maximum(a, i, n) is the highest of a[i : i + n], with n rounded up to whole vectors.
maximum: Any = _maximum
# first_lane(bits) is the position of the lowest set bit.
first_lane: Any = _first_lane
# at_least(a, i, x) has bit k set if a[i + k] >= x, for the LANES values from i on.
at_least: Any = _at_least
# dot(a, i, b, j) is a[i] · b[j].
dot: Any = _dot
# whole_dot(a, i, b, j) is the same for 16-bit integers, summed in 32 bits.
whole_dot: Any = _whole_dot
# count_products(a, i, b, j, low, high) counts the values >= low and > high of a[i] times a matrix of BLOCK columns.
# Both hold 16-bit integers, and the matrix has its value (t, column) at b[j, t // 2, 2 * column + t % 2].
count_products: Any = _count_products
# rank_lanes(a, i, x, k, n) sets a[i, t] to how many of x[:n] are less than x[t], for the LANES places from k on.
# n is rounded up to a multiple of RANK_STEP.
rank_lanes: Any = _rank_lanes
