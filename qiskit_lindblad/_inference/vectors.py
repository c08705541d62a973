"""Operations on a vector of float32 within contiguous arrays.

LLVM leaves loops this short scalar, which is several times slower: see benchmarks/intrinsics.py.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 16


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = ir.VectorType(ir.FloatType(), LANES)

    def pointer(i: int) -> Any:
        data = context.make_array(signature.args[i])(context, builder, arguments[i]).data
        return builder.bitcast(builder.gep(data, [arguments[i + 1]]), vector.as_pointer())

    def spread(i: int) -> Any:
        first = builder.insert_element(ir.Constant(vector, None), arguments[i], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))

    source = builder.load(pointer(2), align=4)
    if len(arguments) > 5:
        source = builder.fmul(builder.load(pointer(5), align=4), builder.fadd(source, spread(7)))
    product = builder.fmul(spread(4), source, flags=["contract"])
    builder.store(
        builder.fadd(builder.load(pointer(0), align=4), product, flags=["contract"]), pointer(0), align=4
    )
    return context.get_dummy_value()


def _add_scaled(context: Any, target: Any, to: Any, source: Any, start: Any, factor: Any) -> Any:
    """target.flat[to:][:LANES] += factor · source.flat[start:][:LANES]."""
    return types.void(target, types.int64, source, types.int64, types.float32), _emit


def _add_product(
    context: Any,
    target: Any,
    to: Any,
    source: Any,
    start: Any,
    factor: Any,
    weights: Any,
    at: Any,
    shift: Any,
) -> Any:
    """As `add_scaled`, with the source replaced by weights.flat[at:][:LANES] · (source + shift)."""
    index, number = types.int64, types.float32
    return types.void(target, index, source, index, number, weights, index, number), _emit


add_scaled: Any = intrinsic(_add_scaled)
add_product: Any = intrinsic(_add_product)
