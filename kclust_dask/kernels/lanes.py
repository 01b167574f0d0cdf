"""SIMD vectors for use inside kernels: `LANES` floats, or a quad of four float64.

LLVM vectorises only the innermost loop, which forces a distance's running sum through memory.
With explicit vectors it stays in registers for any number of features, and no small edit can
turn vectorisation off. LLVM splits the vectors to fit the processor at hand.
"""

import operator
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# Two of the processor's float32 vectors. With more, the kernels' sums no longer fit in registers.
LANES = 32 if "+avx512f" in _FEATURES else 16


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({dtype}, {count})")


_QUAD = Lanes(types.float64, 4)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _address(
    context: Any, builder: Any, array_type: Any, array: Any, index: Any, count: int = LANES
) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(array_type.dtype), count)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _pick(builder: Any, left: Any, right: Any, lanes: Sequence[int]) -> Any:
    """The vector of these lanes, counted through `left` and then `right`."""
    indices = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(left, right, indices)


@intrinsic
def load(typing: Any, like: Any, array: Any, index: Any) -> Any:
    """`array.flat[index : index + LANES]`, unchecked, widened to the dtype of the array `like`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, array, args[1], args[2]), align=1)
        widen = builder.sitofp if isinstance(array.dtype, types.Integer) else builder.fpext
        return widen(value, context.get_value_type(signature.return_type))

    return (Lanes(like.dtype)(like, array, types.intp), emit) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`array.flat[index : index + LANES] = lanes`, unchecked. Truncates for signed integers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[0], args[1], lanes.count)
        value = args[2]
        if isinstance(array.dtype, types.Integer):
            value = builder.fptosi(value, address.type.pointee)
        else:
            value = builder.fptrunc(value, address.type.pointee)
        builder.store(value, address, align=1)

    return (types.void(array, types.intp, lanes), emit) if array.layout == "C" else None


@intrinsic
def load_columns(typing: Any, tile: Any, starts: Any, column: Any) -> Any:
    """Four samples of four features, as a float64 quad for each sample. Unchecked.

    The features' rows begin at the flat indices `starts`, and the samples at `column`.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        indices = [builder.add(builder.extract_value(args[1], j), args[2]) for j in range(4)]
        a, b, c, d = (
            builder.load(_address(context, builder, tile, args[0], i, 4), align=1) for i in indices
        )
        halves = _pick(builder, a, b, range(8)), _pick(builder, c, d, range(8))
        wide = context.get_value_type(_QUAD)
        columns = [builder.fpext(_pick(builder, *halves, range(i, 16, 4)), wide) for i in range(4)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_QUAD, 4)(tile, starts, types.intp), emit


@intrinsic
def load_quad(typing: Any, array: Any, index: Any) -> Any:
    """`array.flat[index : index + 4]`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], 4), align=1)

    return (Lanes(array.dtype, 4)(array, types.intp), emit) if array.layout == "C" else None


@intrinsic
def transpose(typing: Any, rows: Any, row: Any, tile: Any, column: Any, features: Any) -> Any:
    """`tile[:, column : column + LANES] = rows[row : row + LANES].T`, unchecked.

    `features` is any tuple as long as a row: the shuffles must be known when compiling.
    """
    p = len(features)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(rows)(context, builder, args[0]).data
        whole = ir.VectorType(source.type.pointee, p * LANES)
        source = builder.gep(source, [builder.mul(args[1], args[1].type(p))])
        values = builder.load(builder.bitcast(source, whole.as_pointer()), align=1)
        width = builder.extract_value(context.make_array(tile)(context, builder, args[2]).shape, 1)
        if isinstance(rows.dtype, types.Integer):
            convert = builder.sitofp if rows.dtype.signed else builder.uitofp
        else:
            convert = builder.fpext
        for j in range(p):
            feature = _pick(builder, values, values, range(j, p * LANES, p))
            index = builder.add(builder.mul(width, width.type(j)), args[3])
            address = _address(context, builder, tile, args[2], index)
            builder.store(convert(feature, address.type.pointee), address, align=1)

    return types.void(rows, types.intp, tile, types.intp, features), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for `array.flat[index]` to be brought into cache. An index past the end is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, array, *args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[ir.IntType(32)] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(ir.IntType(32), (0, 2, 1))])

    return types.void(array, types.intp), emit


def _broadcast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    empty = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
    first = builder.insert_element(empty, args[-1], ir.IntType(32)(0))
    return _pick(builder, first, empty, [0] * empty.type.count)


@intrinsic
def fill(typing: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, in the dtype of the array `like`."""
    return Lanes(like.dtype)(like, like.dtype), _broadcast


@intrinsic
def fill_quad(typing: Any, value: Any) -> Any:
    return _QUAD(types.float64), _broadcast


@intrinsic
def where_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`np.where(left < right, then, otherwise)`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return then(left, right, then, otherwise), emit


@intrinsic
def where_negative(typing: Any, value: Any, then: Any, otherwise: Any) -> Any:
    """`np.where(np.signbit(value), then, otherwise)`, which needs no comparison."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.VectorType(ir.IntType(value.dtype.bitwidth), LANES))
        return builder.select(builder.icmp_signed("<", bits, bits.type(None)), args[1], args[2])

    return then(value, then, otherwise), emit


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, fused where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0].type
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(vector, [vector] * 3),
            f"llvm.fmuladd.v{a.count}f{a.dtype.bitwidth}",
        )
        return builder.call(function, args)

    return a(a, b, c), emit


def _add_lanes(builder: Any, value: Any) -> Any:
    while (half := value.type.count // 2) > 0:
        low, high = (_pick(builder, value, value, range(i, i + half)) for i in (0, half))
        value = builder.fadd(low, high)
    return builder.extract_element(value, ir.IntType(32)(0))


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, taken in float64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _add_lanes(builder, builder.fpext(args[0], ir.VectorType(ir.DoubleType(), LANES)))

    return types.float64(lanes), emit


@intrinsic
def rough_total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, taken in their own dtype."""
    return lanes.dtype(lanes), lambda _, builder, __, args: _add_lanes(builder, args[0])


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        return left(left, right), lambda _, builder, __, args: getattr(builder, instruction)(*args)

    @overload(operation)
    def for_lanes(left, right):  # type: ignore[no-untyped-def]  # numba compares the signatures
        if isinstance(left, Lanes) and left == right:
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
