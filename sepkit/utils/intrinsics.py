"""What a compiled loop can call so that it is quicker to compile."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def onward(_: Any, array: Any, index: Any) -> Any:
    """Return the address of `array[index]`, or None for None. It stands in for a slice.

    The array's last axis must be contiguous. Nothing is checked, and no index may be negative.
    """
    if array == types.none:
        return types.none(array, index), lambda context, *_: context.get_dummy_value()
    is_tuple = isinstance(index, types.BaseTuple)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given, at = values
        if isinstance(array, types.CPointer):
            return builder.gep(given, [at])
        view = context.make_array(array)(context, builder, given)
        indices = cgutils.unpack_tuple(builder, at) if is_tuple else [at]
        return cgutils.get_item_pointer(context, builder, array, view, indices)

    whole_numbers = types.UniTuple(types.intp, array.ndim) if is_tuple else types.intp
    return types.CPointer(array.dtype)(array, whole_numbers), write


@intrinsic
def no_unrolling(_: Any) -> Any:
    """Keep LLVM from unrolling the loops that follow. It still makes vector code of them.

    A loop that waits for memory runs no faster for being unrolled, and compiles twice as long.
    """

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        module, plain_branch = builder.module, builder.branch
        hint = module.add_metadata(["llvm.loop.unroll.disable"])

        def branch(target: Any) -> Any:
            loop = ir.MDValue(module, [], name=str(len(module.metadata)))
            loop.operands = (loop, hint)  # LLVM knows a loop's record by its naming itself
            jump = plain_branch(target)
            jump.set_metadata("llvm.loop", loop)  # it counts only on a jump back
            return jump

        builder.branch = branch
        return context.get_dummy_value()

    return types.void(), write


@intrinsic
def multiplied(_: Any, a: Any, b: Any) -> Any:
    """Multiply a complex64 by another, or by a real number.

    numba's own product makes a real factor complex, and takes care over infinities.
    """
    is_real = not isinstance(b, types.Complex)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y = cgutils.unpack_tuple(builder, values[0], 2)
        u, v = (values[1], None) if is_real else cgutils.unpack_tuple(builder, values[1], 2)
        real, imag = builder.fmul(x, u), builder.fmul(y, u)
        if not is_real:
            real = builder.fsub(real, builder.fmul(y, v))
            imag = builder.fadd(imag, builder.fmul(x, v))
        return cgutils.make_anonymous_struct(builder, [real, imag])

    return types.complex64(types.complex64, types.float32 if is_real else types.complex64), write
