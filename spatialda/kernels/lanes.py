"""A number type for kernels that fills a 512-bit register: eight float64, or sixteen float32.

It serves where the compiler cannot vectorize well by itself. The LETKF's local problems are too small, so ordinary
scalar code written with this type solves one in each lane. No operation mixes lanes, so a lane's result is its own.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from spatialda.arrays import Array
from spatialda.kernels.compiling import kernel

BYTES = 64
Lanes = Any
"""One such number, or an array of them."""

_intrinsic: Callable[[Any], Any] = intrinsic


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * BYTES // dtype.bitwidth
        super().__init__(name=f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager[lanes.dtype].get_value_type(), lanes.count))


def _lanes_of(array: Any) -> _LanesType:
    return array.dtype if isinstance(array.dtype, _LanesType) else _LanesType(array.dtype)


@kernel
def room(rows: int, columns: int, like: Array) -> Array:
    """Return (row, column, lane) zeros, of the type of `like`, that start on a cache line."""
    lanes = BYTES // like.itemsize
    flat = np.zeros((rows * columns + 1) * lanes, like.dtype)
    skip = -np.int64(flat.ctypes.data) % BYTES // like.itemsize
    return flat[skip : skip + rows * columns * lanes].reshape((rows, columns, lanes))


@_intrinsic
def as_lanes(typing: Any, array: Any) -> Any:
    """View contiguous (..., lane) floats as (...) of this type."""
    viewed = types.Array(_lanes_of(array), array.ndim - 1, "C", aligned=False)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = context.make_array(array)(context, builder, args[0])
        view = context.make_array(viewed)(context, builder)
        context.populate_array(
            view,
            data=builder.bitcast(floats.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, floats.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, floats.strides)[:-1],
            itemsize=BYTES,
            meminfo=floats.meminfo,
        )
        context.nrt.incref(builder, array, args[0])
        return view._getvalue()

    return viewed(array), build


@_intrinsic
def each(typing: Any, value: Any, like: Any) -> Any:
    """The same number in every lane, as precise as those of the array `like`."""
    lanes = _lanes_of(like)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.Constant(context.get_value_type(lanes), None)
        for lane in range(lanes.count):
            vector = builder.insert_element(vector, args[0], ir.IntType(32)(lane))
        return vector

    return lanes(lanes.dtype, like), build


def _address(context: Any, builder: Any, array: Any, value: Any, first: Any) -> Any:
    data = context.make_array(array)(context, builder, value).data
    return builder.bitcast(builder.gep(data, [first]), context.get_value_type(_lanes_of(array)).as_pointer())


@_intrinsic
def lanes_at(typing: Any, array: Any, first: Any) -> Any:
    """Return the consecutive floats of a contiguous array from the flat index `first` on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=1)

    return (_lanes_of(array)(array, types.intp), build) if array.is_c_contig else None


@_intrinsic
def put_lanes(typing: Any, array: Any, first: Any, value: Any) -> Any:
    """Write where `lanes_at` reads."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=1)

    return (types.none(array, types.intp, _lanes_of(array)), build) if array.is_c_contig else None


@_intrinsic
def transposed(typing: Any, flat: Any, starts: Any, row: Any, step: Any) -> Any:
    """Return a number for each lane i, which has flat[starts[row, lane] + step + i]. Both arrays are contiguous."""
    count = _lanes_of(flat).count

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        firsts = context.make_array(starts)(context, builder, args[1]).data
        firsts = builder.gep(firsts, [builder.mul(args[2], args[2].type(count))])
        begins = (builder.add(builder.load(cgutils.gep(builder, firsts, lane)), args[3]) for lane in range(count))
        rows, half = [builder.load(_address(context, builder, flat, args[0], at), align=1) for at in begins], count // 2
        zipped = [[first + n // 2 + n % 2 * count for n in range(count)] for first in (0, half)]
        masks = [ir.Constant(ir.VectorType(ir.IntType(32), count), order) for order in zipped]
        for _ in range(count.bit_length() - 1):  # so many perfect shuffles are a transposition
            rows = [builder.shuffle_vector(rows[n], rows[n + half], mask) for n in range(half) for mask in masks]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_lanes_of(flat), count)(flat, starts, types.intp, types.intp), build


def _calling(function: str, lanes: _LanesType) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        prototype = ir.FunctionType(args[0].type, [arg.type for arg in args])
        name = f"llvm.{function}.v{lanes.count}f{lanes.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), args)

    return build


@_intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return value(value), _calling("sqrt", value)


@_intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once."""
    return a(a, a, a), _calling("fma", a)


@_intrinsic
def if_greater(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then if a > b else otherwise`, lane by lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[0], args[1]), args[2], args[3])

    return a(a, a, a, a), build


def _define(instruction: str, *operators: Any) -> None:
    @_intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda _, builder, __, args: getattr(builder, instruction)(*args)

    for symbol in operators:
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if isinstance(a, _LanesType) and a == b else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
