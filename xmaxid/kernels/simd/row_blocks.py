"""Sixteen adjacent entries of a matrix row, handled as one value.

The rows of a small Cholesky factor are too short for the compiler's own vectoriser, whose set-up for each loop costs
more than the loop, and for the wider type of `xmaxid.kernels.lanes`. Matrices used here are C-ordered float64, with a
width from `padded`. Nothing checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Block(types.Type):
    def __init__(self) -> None:
        super().__init__(name="xmaxid.row_block")


@register_model(_Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block: _Block) -> None:
        super().__init__(manager, block, _VECTOR)


_BLOCK = _Block()


def padded(width: int) -> int:
    """The least multiple of `LANES` that holds `width` numbers."""
    return -(-width // LANES) * LANES


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    pointer = cgutils.get_item_pointer(context, builder, signature.args[0], matrix, arguments[1:3])
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def zeros(_: Any) -> Any:
    """A block of zeros."""
    return _BLOCK(), lambda context, builder, signature, arguments: ir.Constant(_VECTOR, None)


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column:column + LANES]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _BLOCK(matrix, types.intp, types.intp), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, block: Any) -> Any:
    """matrix[row, column:column + LANES] = block."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, block), generate


@intrinsic
def multiply_add(_: Any, number: Any, block: Any, total: Any) -> Any:
    """number * block + total."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], ir.IntType(32)(0))
        spread = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))
        return builder.fadd(builder.fmul(spread, arguments[1], flags=["contract"]), arguments[2], flags=["contract"])

    return _BLOCK(types.float64, block, total), generate
