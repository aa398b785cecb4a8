"""Two SIMD operations for `emd_numba`, written in LLVM IR, as Numba does not generate them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES, FLAGS = 8, 64


@intrinsic
def write_cubic(context: Any, out: Any, at: Any, u: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """`out[at + i] = a + b v + c v² + d v³` with `v = u + i`, for `LANES` values of i at once.

    Most spline pieces are a few samples long, too short for the compiler to vectorise a loop.
    """

    def emit(target: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [0] * LANES)

        def spread(value: Any) -> Any:
            one = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, first_lane)

        v = builder.fadd(spread(args[2]), vector([float(i) for i in range(LANES)]))
        total = spread(args[6])
        for coefficient in args[5:2:-1]:
            product = builder.fmul(total, v, flags=["contract"])
            total = builder.fadd(product, spread(coefficient), flags=["contract"])
        data = target.make_array(signature.args[0])(target, builder, args[0]).data
        builder.store(total, builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer()), 8)

    return types.void(out, types.int64, *[types.float64] * 5), emit


@intrinsic
def packed(context: Any, flags: Any, first: Any) -> Any:
    """`FLAGS` flags from `first` on, as the bits of one integer."""

    def emit(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = target.make_array(signature.args[0])(target, builder, args[0]).data
        vector = ir.VectorType(ir.IntType(8), FLAGS)
        loaded = builder.load(
            builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer()), align=1
        )
        return builder.bitcast(
            builder.trunc(loaded, ir.VectorType(ir.IntType(1), FLAGS)), ir.IntType(FLAGS)
        )

    return types.int64(flags, types.int64), emit
