"""Arithmetic on a state's eight lanes at once. numba would unroll so short a loop into scalars."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mimac.core.arrays import Floats
from mimac.macro.mesh import LANES

_instruction: Callable[[Any], Callable[..., None]] = intrinsic


def aligned(*shape: int) -> Floats:
    """Zeros in which no state's lanes straddle two cache lines."""
    room = np.zeros(math.prod(shape) + LANES)
    first = -room.ctypes.data // room.itemsize % LANES
    return room[first : first + math.prod(shape)].reshape(shape)


@_instruction
def add_lanes(_: Any, total: Any, to: Any, weight: Any, part: Any, at: Any) -> Any:
    """In a kernel: `total[to : to + LANES] += weight * part[at : at + LANES]`, unchecked."""
    if total.layout != "C" or part.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def address(array: int, index: int) -> Any:
            data = context.make_array(signature.args[array])(
                context, builder, arguments[array]
            ).data
            return builder.bitcast(builder.gep(data, [arguments[index]]), vector.as_pointer())

        weights = ir.Constant(vector, None)
        for lane in range(LANES):
            weights = builder.insert_element(weights, arguments[2], ir.IntType(32)(lane))
        target = address(0, 1)
        added = builder.fmul(weights, builder.load(address(3, 4), align=8))
        builder.store(builder.fadd(builder.load(target, align=8), added), target, align=8)

    return types.void(total, types.int64, types.float64, part, types.int64), generate
