"""A numba type for `WIDTH` floats that are worked on at once, with the few operations that kernels need.

The compiler cannot vectorise a loop that stops when a sum has converged, so the pair kernels say what they want.
LLVM maps a vector of any width onto the registers of any processor. Arithmetic and comparisons use the usual
operators and mix with floats. `select`, `sqrt`, `polynomial` and the bit operations also take plain floats.

Lanes have the precision of the array that they were loaded from, double or single, and a float that meets them is
rounded to it. So one kernel serves both.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from xmaxid.arrays import Floats

WIDTH = 16  # Several registers, so that independent work hides the latency of each step.
_FUSE = ("contract",)
intrinsic: Any = extending.intrinsic  # numba's own type hints demand the first argument, which numba supplies.


class _Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"xmaxid.lanes({element})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(self.element, types.Float) and isinstance(other, types.Number) else None


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, WIDTH))


VECTOR, _SINGLE, _MASK = _Vector(types.float64), _Vector(types.float32), _Vector(types.boolean)


def aligned_zeros(rows: int, width: int, dtype: type = float) -> Floats:
    """A matrix that starts on a cache line, so that no load of lanes straddles two."""
    buffer: Floats = np.zeros(rows * width + 16, dtype)
    start = -buffer.ctypes.data % 64 // buffer.itemsize
    return buffer[start : start + rows * width].reshape(rows, width)


def _common(*arguments: Any) -> Any:
    return next((kind for kind in (VECTOR, _SINGLE) if kind in arguments), types.float64)


def _bit_count(floats: Any) -> int:
    return 32 if isinstance(getattr(floats, "element", floats), ir.FloatType) else 64


def _integers(floats: Any) -> Any:
    integer = ir.IntType(_bit_count(floats))
    return ir.VectorType(integer, WIDTH) if isinstance(floats, ir.VectorType) else integer


def _call(builder: Any, name: str, value: Any) -> Any:
    suffix = f"v{WIDTH}f{_bit_count(value.type)}" if isinstance(value.type, ir.VectorType) else "f64"
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), [value])


@lower_cast(types.Number, _SINGLE)
@lower_cast(types.Number, VECTOR)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    empty = ir.Constant(context.get_value_type(target), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, source, target.element), ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _binary(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        return result(operand, operand) if operand in (left, right) else None

    type_callable(function)(lambda _: typer)
    lower_builtin(function, operand, operand)(lambda _, builder, __, values: emit(builder, *values))


def _unary(function: Any, operand: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda value: operand if value == operand else None)
    lower_builtin(function, operand)(lambda _, builder, __, values: emit(builder, *values))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=_FUSE)


for _kind in (VECTOR, _SINGLE):
    for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        _binary(getattr(operator, _name), _kind, _kind, _arithmetic(_instruction))
        _binary(getattr(operator, "i" + _name), _kind, _kind, _arithmetic(_instruction))
    _binary(operator.lt, _kind, _MASK, lambda builder, left, right: builder.fcmp_ordered("<", left, right))
    _binary(operator.gt, _kind, _MASK, lambda builder, left, right: builder.fcmp_ordered(">", left, right))
    _unary(operator.neg, _kind, lambda builder, value: builder.fneg(value))
    _unary(abs, _kind, lambda builder, value: _call(builder, "fabs", value))
_binary(operator.and_, _MASK, _MASK, lambda builder, left, right: builder.and_(left, right))
_binary(operator.or_, _MASK, _MASK, lambda builder, left, right: builder.or_(left, right))


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return VECTOR(VECTOR), lambda context, builder, signature, values: values[0]


@intrinsic
def spread_like(_: Any, lanes: Any, value: Any) -> Any:
    """One number in every lane, with the precision of `lanes`."""
    return lanes(lanes, lanes), lambda context, builder, signature, values: values[1]


@intrinsic
def by_precision(_: Any, value: Any, double: Any, single: Any) -> Any:
    """One of two constants, by the precision of `value`. The choice is made when compiling."""
    at, result = (2, single) if value == _SINGLE else (1, double)
    return result(value, double, single), lambda context, builder, signature, values: values[at]


@intrinsic
def select(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no`, lane by lane and without a branch."""
    kind = _common(yes, no)
    kind = VECTOR if condition == _MASK and kind == types.float64 else kind
    return kind(condition, kind, kind), lambda context, builder, signature, values: builder.select(*values)


@intrinsic
def any_lane(_: Any, condition: Any) -> Any:
    """Whether the condition holds in some lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(_MASK), emit


@intrinsic
def widened(_: Any, lanes: Any) -> Any:
    """Lanes of single precision in double precision."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fpext(values[0], context.get_value_type(VECTOR))

    return VECTOR(_SINGLE), emit


def _across_lanes(join: Callable[..., Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = values[0]
        while (half := lanes.type.count // 2) > 0:
            picks = (ir.VectorType(ir.IntType(32), half)(list(range(at, at + half))) for at in (0, half))
            lanes = join(builder, *(builder.shuffle_vector(lanes, lanes, pick) for pick in picks))
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return intrinsic(lambda _, lanes: (types.float64(VECTOR), emit))


lane_sum = _across_lanes(lambda builder, one, two: builder.fadd(one, two))
lane_max = _across_lanes(lambda builder, one, two: builder.select(builder.fcmp_ordered(">", one, two), one, two))


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """The square root."""
    kind = _common(value)
    return kind(kind), lambda context, builder, signature, values: _call(builder, "sqrt", values[0])


@intrinsic
def polynomial(_: Any, value: Any, coefficients: Any) -> Any:
    """Horner's rule, for a tuple of coefficients with the constant first."""
    kind = _common(value)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [context.cast(builder, t, types.float64, kind) for t in cgutils.unpack_tuple(builder, values[1])]
        total = terms.pop()
        for term in reversed(terms):
            total = builder.fadd(builder.fmul(total, values[0], flags=_FUSE), term, flags=_FUSE)
        return total

    return kind(kind, coefficients), emit


def _shift(instruction: str) -> Any:
    def shift(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            bits = builder.bitcast(values[0], _integers(values[0].type))
            places = ir.Constant(bits.type, 52 if _bit_count(values[0].type) == 64 else 23)
            return builder.bitcast(getattr(builder, instruction)(bits, places), values[0].type)

        return value(value), emit

    return intrinsic(shift)


to_exponent_field = _shift("shl")  # The float whose exponent field holds the lowest bits of the argument.
from_exponent_field = _shift("lshr")  # The float whose lowest bits hold the exponent field of the argument.


def _on_bits(instruction: str) -> Any:
    def combine(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            bits = [builder.bitcast(value, _integers(value.type)) for value in values]
            return builder.bitcast(getattr(builder, instruction)(*bits), values[0].type)

        kind = _common(left, right)
        return kind(kind, kind), emit

    return intrinsic(combine)


join_bits = _on_bits("or_")  # The float whose bits are set where either argument's are.
add_bits = _on_bits("add")  # The float whose bits are the sum of the arguments', taken as integers.


def _row_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    offset = builder.mul(values[1], values[1].type(WIDTH))
    return builder.bitcast(
        builder.gep(data, [offset]), context.get_value_type(_Vector(signature.args[0].dtype)).as_pointer()
    )


@intrinsic
def load(_: Any, rows: Any, row: Any) -> Any:
    """One row of a C-ordered float array whose rows have `WIDTH` items."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, values), align=4)

    return _Vector(rows.dtype)(rows, types.intp), emit


@intrinsic
def store(_: Any, rows: Any, row: Any, value: Any) -> Any:
    """Overwrite one row of such an array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row_address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(rows, types.intp, _Vector(rows.dtype)), emit
