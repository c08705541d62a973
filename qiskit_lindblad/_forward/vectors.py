"""Operations on `LANES` neighbouring numbers of contiguous arrays, each given as (array, flat offset).

A *lane* is one of those numbers. It holds the derivative by one parameter, one pattern of pulses, or one setting.
LLVM leaves loops this short scalar, which is several times slower: see benchmarks/intrinsics.py.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .._kernels import subkernel

LANES = 16


@subkernel
def nonzero(values: NDArray) -> NDArray:
    """As `np.flatnonzero`, which takes several times longer to compile."""
    places = np.empty(len(values), np.int64)
    count = 0
    for place in range(len(values)):
        if values[place]:
            places[count] = place
            count += 1
    return places[:count]


def _operation(formula: Callable, arguments: tuple, result: Any = types.void) -> tuple:
    """The signature and the code of `formula(builder, *vectors)`, which replaces the first vector or is a `result`."""
    number = arguments[0].dtype
    arrays = [i for i, kind in enumerate(arguments) if isinstance(kind, types.Array)]
    kinds = [
        kind if i in arrays else types.int64 if i - 1 in arrays else number
        for i, kind in enumerate(arguments)
    ]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(number), LANES)
        pointers = []
        operands = []
        for i, value in enumerate(values):
            if i in arrays:
                data = context.make_array(kinds[i])(context, builder, value).data
                pointers.append(builder.bitcast(builder.gep(data, [values[i + 1]]), vector.as_pointer()))
                operands.append(builder.load(pointers[-1], align=4))
            elif i - 1 not in arrays:
                first = builder.insert_element(ir.Constant(vector, None), value, ir.IntType(32)(0))
                everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
                operands.append(builder.shuffle_vector(first, first, everywhere))
        computed = formula(builder, *operands)
        if result is not types.void:
            return computed
        builder.store(computed, pointers[0], align=4)
        return context.get_dummy_value()

    return result(*kinds), emit


def _fused(builder: Any, target: Any, left: Any, right: Any) -> Any:
    return builder.fadd(target, builder.fmul(left, right, flags=["contract"]), flags=["contract"])


def _fill(context: Any, target: Any, to: Any, value: Any) -> Any:
    """target = value."""
    return _operation(lambda builder, _, spread: spread, (target, to, value))


def _add_scaled(context: Any, target: Any, to: Any, source: Any, start: Any, factor: Any) -> Any:
    """target += factor · source."""
    return _operation(_fused, (target, to, source, start, factor))


def _scale(context: Any, target: Any, to: Any, source: Any, start: Any, factor: Any) -> Any:
    """target = factor · source."""
    return _operation(lambda builder, _, a, b: builder.fmul(a, b), (target, to, source, start, factor))


def _multiply(context: Any, target: Any, to: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """target = left · right."""
    return _operation(lambda builder, _, a, b: builder.fmul(a, b), (target, to, left, i, right, j))


def _add_product(context: Any, target: Any, to: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """target += left · right."""
    return _operation(_fused, (target, to, left, i, right, j))


def _add_shifted(
    context: Any, target: Any, to: Any, left: Any, i: Any, right: Any, j: Any, shift: Any, factor: Any
) -> Any:
    """target += factor · left · (right + shift)."""

    def formula(builder: Any, old: Any, a: Any, b: Any, added: Any, size: Any) -> Any:
        return _fused(builder, old, builder.fmul(a, size), builder.fadd(b, added))

    return _operation(formula, (target, to, left, i, right, j, shift, factor))


def _above(context: Any, source: Any, start: Any, least: Any) -> Any:
    """A bit for each lane whose size exceeds `least`."""

    def formula(builder: Any, values: Any, bar: Any) -> Any:
        beyond = builder.or_(
            builder.fcmp_ordered(">", values, bar), builder.fcmp_ordered("<", values, builder.fneg(bar))
        )
        return builder.zext(builder.bitcast(beyond, ir.IntType(LANES)), ir.IntType(64))

    return _operation(formula, (source, start, least), types.int64)


fill: Any = intrinsic(_fill)
scale: Any = intrinsic(_scale)
add_scaled: Any = intrinsic(_add_scaled)
multiply: Any = intrinsic(_multiply)
add_product: Any = intrinsic(_add_product)
add_shifted: Any = intrinsic(_add_shifted)
above: Any = intrinsic(_above)
