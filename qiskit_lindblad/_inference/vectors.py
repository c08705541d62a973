"""A vector operation that numba does not emit by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 16


def _add_scaled(context: Any, target: Any, to: Any, source: Any, start: Any, factor: Any) -> Any:
    """target.flat[to:][:LANES] += factor · source.flat[start:][:LANES], on contiguous float32 arrays.

    LLVM leaves loops this short scalar, which is several times slower: see benchmarks/intrinsics.py.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)

        def pointer(i: int) -> Any:
            data = context.make_array(signature.args[i])(context, builder, arguments[i]).data
            return builder.bitcast(builder.gep(data, [arguments[i + 1]]), vector.as_pointer())

        first = builder.insert_element(ir.Constant(vector, None), arguments[4], ir.IntType(32)(0))
        scale = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))
        product = builder.fmul(scale, builder.load(pointer(2), align=4), flags=["contract"])
        total = builder.fadd(builder.load(pointer(0), align=4), product, flags=["contract"])
        builder.store(total, pointer(0), align=4)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64, types.float32), emit


add_scaled: Any = intrinsic(_add_scaled)
