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
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_CACHE_LINE = 64


class _Lanes(types.Type):
    pass


_lanes = _Lanes("bandlq_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def zero_rows(rows: int) -> Array:
    """Zeros of shape (rows, LANES) that start on a cache line."""
    flat = np.zeros(rows * LANES + _CACHE_LINE // 8)
    skip = -flat.ctypes.data % _CACHE_LINE // 8
    return flat[skip : skip + rows * LANES].reshape(rows, LANES)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.gep(array.data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def zero(_typing: Any) -> Any:
    """A vector of zeros."""
    return _lanes(), lambda *_: ir.Constant(_VECTOR, [0.0] * LANES)


@intrinsic
def load(_typing: Any, array: Any, row: Any) -> Any:
    """array[row], of a C-ordered array with LANES columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return _lanes(array, row), generate


@intrinsic
def store(_typing: Any, array: Any, row: Any, vector: Any) -> Any:
    """array[row] = vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, row, vector), generate


@intrinsic
def add_scaled(_typing: Any, total: Any, factor: Any, vector: Any) -> Any:
    """total + factor · vector, for a scalar factor."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total, factor, vector = arguments
        first = builder.insert_element(ir.Constant(_VECTOR, None), factor, cgutils.int32_t(0))
        everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None)
        factors = builder.shuffle_vector(first, first, everywhere)
        product = builder.fmul(factors, vector, flags=("contract",))
        return builder.fadd(total, product, flags=("contract",))

    return _lanes(total, types.float64, vector), generate
