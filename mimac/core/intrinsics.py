"""Processor instructions that numba does not offer, for use inside kernels."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

from mimac.core.jit import no_alloc_helper, unsigned
from mimac.core.numba_internals import BOUNDS_CHECKED, element_pointer

VECTOR_LENGTH = 8
_READ, _KEEP_IN_ALL_CACHES, _DATA = 0, 3, 1
_INT32 = ir.IntType(32)
_intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic


@_intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set, in 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Begin to load `array[index]` into the processor's cache. The array is contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = element_pointer(context, builder, array, *arguments)
        values = [builder.bitcast(address, ir.IntType(8).as_pointer())]
        values += map(_INT32, (_READ, _KEEP_IN_ALL_CACHES, _DATA))
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        name, module = "llvm.prefetch.p0", builder.module
        declared = [function for function in module.functions if function.name == name]
        builder.call(declared[0] if declared else ir.Function(module, kind, name), values)

    return types.void(array, types.intp), generate


@_intrinsic
def add_vector(_: Any, total: Any, to: Any, weight: Any, part: Any, at: Any) -> Any:
    """`total[to : to + 8] += weight * part[at : at + 8]`, in vector instructions.

    numba would unroll so short a loop into scalars.
    """
    if any(array.layout != "C" or array.dtype != types.float64 for array in (total, part)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), VECTOR_LENGTH)
        target, source = (
            builder.bitcast(element_pointer(context, builder, *element), vector.as_pointer())
            for element in ((total, *arguments[:2]), (part, *arguments[3:]))
        )
        weights = ir.Constant(vector, None)
        for position in range(VECTOR_LENGTH):
            weights = builder.insert_element(weights, arguments[2], _INT32(position))
        added = builder.fmul(weights, builder.load(source, align=8))
        builder.store(builder.fadd(builder.load(target, align=8), added), target, align=8)

    return types.void(total, types.int64, types.float64, part, types.int64), generate


# numba cannot check an intrinsic's indices, so plain code takes their place when it is asked to.
if BOUNDS_CHECKED:

    @no_alloc_helper
    def prefetch(array: Any, index: int) -> Any:
        return array[unsigned(index)]

    @no_alloc_helper
    def add_vector(total: Any, to: int, weight: float, part: Any, at: int) -> None:
        for i in range(VECTOR_LENGTH):
            total[unsigned(to + i)] += weight * part[unsigned(at + i)]
