"""Arrays without reference counts.

numba counts references, with atomic instructions, whenever an array leaves a tuple. In the inner loops of simulation
that took half the time, and threads that share a table would contend for its count.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _without_owner(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = ir.Constant(array.meminfo.type, None)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        for index, member in enumerate(kind):
            item = _without_owner(context, builder, member, builder.extract_value(value, index))
            value = builder.insert_value(value, item, index)
    return value


@intrinsic
def borrowed(_: Any, value: Any) -> Any:
    """The same arrays, or tuples of them, uncounted. Only for a kernel's arguments, which its caller keeps alive."""
    return value(value), lambda context, builder, signature, values: _without_owner(context, builder, value, values[0])
