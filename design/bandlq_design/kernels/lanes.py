"""A short vector of doubles as one numba value.

LLVM lowers it to whatever vector registers the processor has. A loop over an array would keep
its running sum in memory instead.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from bandlq_design.kernels import Array

LANES = 16
_CACHE_LINE = 64


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"bandlq_lanes_{width}")
        self.vector = ir.VectorType(ir.DoubleType(), width)


_lanes, _four = _Lanes(LANES), _Lanes(4)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def zero_rows(rows: int) -> Array:
    """Zeros of shape (rows, LANES) that start on a cache line."""
    flat = np.zeros(rows * LANES + _CACHE_LINE // 8)
    skip = -flat.ctypes.data % _CACHE_LINE // 8
    return flat[skip : skip + rows * LANES].reshape(rows, LANES)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any, kind: _Lanes) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.gep(array.data, [builder.mul(row, row.type(kind.vector.count))])
    return builder.bitcast(first, kind.vector.as_pointer())


def _loading(kind: _Lanes, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments, kind), align=8)

    return kind(array, row), generate


@intrinsic
def zero(_typing: Any) -> Any:
    """A vector of zeros."""
    return _lanes(), lambda *_: ir.Constant(_lanes.vector, [0.0] * LANES)


@intrinsic
def load(_typing: Any, array: Any, row: Any) -> Any:
    """array[row], of a C-ordered array with LANES columns."""
    return _loading(_lanes, array, row)


@intrinsic
def load_four(_typing: Any, array: Any, row: Any) -> Any:
    """array[row], of a C-ordered array that is taken to have four columns."""
    return _loading(_four, array, row)


@intrinsic
def store(_typing: Any, array: Any, row: Any, vector: Any) -> Any:
    """array[row] = vector, of an array that is taken to be as wide as that."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _row_pointer(context, builder, signature, arguments, vector)
        builder.store(arguments[2], pointer, align=8)
        return context.get_dummy_value()

    return types.void(array, row, vector), generate


@intrinsic
def add_scaled(_typing: Any, total: Any, factor: Any, vector: Any) -> Any:
    """total + factor · vector, for a scalar factor."""
    wide = total.vector

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total, factor, vector = arguments
        first = builder.insert_element(ir.Constant(wide, None), factor, cgutils.int32_t(0))
        everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, wide.count), None)
        factors = builder.shuffle_vector(first, first, everywhere)
        product = builder.fmul(factors, vector, flags=("contract",))
        return builder.fadd(total, product, flags=("contract",))

    return total(total, types.float64, vector), generate
