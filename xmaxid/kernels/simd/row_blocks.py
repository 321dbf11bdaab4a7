"""`WIDTH` adjacent entries of a matrix row, handled as one value of the type in `xmaxid.kernels.simd.lanes`.

The rows of a small Cholesky factor are too short for the compiler's own vectoriser, whose set-up for each loop costs
more than the loop. Matrices used here are C-ordered float64, with a width from `padded`. Nothing checks bounds.
"""

from typing import Any

from numba import types
from numba.core import cgutils

from xmaxid.kernels.simd.lanes import VECTOR, WIDTH, intrinsic


def padded(width: int) -> int:
    """The least multiple of `WIDTH` that holds `width` numbers."""
    return -(-width // WIDTH) * WIDTH


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    pointer = cgutils.get_item_pointer(context, builder, signature.args[0], matrix, arguments[1:3])
    return builder.bitcast(pointer, context.get_value_type(VECTOR).as_pointer())


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column:column + WIDTH]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return VECTOR(matrix, types.intp, types.intp), emit


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, block: Any) -> Any:
    """matrix[row, column:column + WIDTH] = block."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, VECTOR), emit


@intrinsic
def multiply_add(_: Any, number: Any, block: Any, total: Any) -> Any:
    """number * block + total, where the product is always the one to be fused with the sum."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(builder.fmul(*arguments[:2], flags=["contract"]), arguments[2], flags=["contract"])

    return VECTOR(VECTOR, VECTOR, VECTOR), emit
