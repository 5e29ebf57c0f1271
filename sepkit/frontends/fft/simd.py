# mypy: allow-untyped-defs
"""Sixteen complex numbers as one numba value, so that plain arithmetic becomes vector code.

A buffer is (2, length): real parts, then imaginary ones. Interleaved data is one row of floats.
"""

import operator

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sepkit.utils.jit import FUSE, INT32

WIDTH = 16  # lanes of float32: one AVX-512 register, or several narrower ones

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_PAIR = ir.ArrayType(_FLOATS, 2)
_ZIPPED = [lane + side * WIDTH for lane in range(WIDTH) for side in range(2)]


class _Complexes(types.Type):
    pass


_COMPLEXES = _Complexes("sepkit.complexes")
register_model(_Complexes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR))


def _parts(builder, z):
    return builder.extract_value(z, 0), builder.extract_value(z, 1)


def _shuffled(builder, a, b, lanes):
    return builder.shuffle_vector(a, b, ir.VectorType(INT32, WIDTH)(list(lanes)))


def _zipped(builder, a, b):
    return _shuffled(builder, a, b, _ZIPPED[:WIDTH]), _shuffled(builder, a, b, _ZIPPED[WIDTH:])


def _written(result):
    """Make an intrinsic of `write(builder, *arguments)`, which gives two vectors or nothing.

    An array arrives as a function from an index, and a row if it has two, to a vector's address.
    """

    def decorate(write):
        def code(context, builder, signature, values):
            def argument(kind, value):
                if kind == _COMPLEXES:
                    return _parts(builder, value)
                if not isinstance(kind, types.Array):
                    return value
                array = context.make_array(kind)(context, builder, value)
                length = builder.extract_value(array.shape, kind.ndim - 1)

                def address(index, row=0, offset=0):
                    start = builder.add(builder.mul(length, length.type(row)), length.type(offset))
                    place = builder.gep(array.data, [builder.add(start, index)])
                    return builder.bitcast(place, _FLOATS.as_pointer())

                return address

            made = write(builder, *map(argument, signature.args, values))
            return cgutils.pack_array(builder, made) if made else context.get_dummy_value()

        by_count = {
            2: lambda _, a: (result(a), code),
            3: lambda _, a, b: (result(a, b), code),
            4: lambda _, a, b, c: (result(a, b, c), code),
        }
        return intrinsic(by_count[write.__code__.co_argcount])

    return decorate


@_written(_COMPLEXES)
def load(builder, buffer, at):
    return [builder.load(buffer(at, row), align=4) for row in range(2)]


@_written(types.void)
def store(builder, buffer, at, z):
    for row in range(2):
        builder.store(z[row], buffer(at, row), align=4)


@_written(_COMPLEXES)
def load_interleaved(builder, floats, at):
    halves = [builder.load(floats(at, offset=offset), align=4) for offset in (0, WIDTH)]
    return [_shuffled(builder, *halves, range(side, 2 * WIDTH, 2)) for side in range(2)]


@_written(types.void)
def store_interleaved(builder, floats, at, z):
    for half, offset in zip(_zipped(builder, *z), (0, WIDTH), strict=True):
        builder.store(half, floats(at, offset=offset), align=4)


@_written(_COMPLEXES)
def scaled(builder, z, floats, at):
    """Multiply each number by a real one."""
    factors = builder.load(floats(at), align=4)
    return [builder.fmul(part, factors) for part in z]


@_written(_COMPLEXES)
def part_by_part(builder, a, b):
    return [builder.fmul(x, y, flags=FUSE) for x, y in zip(a, b, strict=True)]


@_written(_COMPLEXES)
def splat(builder, real, imag):
    """Put one number in every lane."""
    firsts = (builder.insert_element(_FLOATS(None), part, INT32(0)) for part in (real, imag))
    return [_shuffled(builder, first, first, [0] * WIDTH) for first in firsts]


@_written(_COMPLEXES)
def conjugate(builder, z):
    return [z[0], builder.fneg(z[1])]


@_written(_COMPLEXES)
def times_minus_i(builder, z):
    return [z[1], builder.fneg(z[0])]


@_written(_COMPLEXES)
def backwards(builder, z):
    return [_shuffled(builder, part, part, reversed(range(WIDTH))) for part in z]


@_written(types.void)
def transpose(builder, buffer, at):
    """Transpose the square that starts there, in place, by four perfect shuffles of its rows."""
    for part in range(2):
        places = [buffer(at, part, row * WIDTH) for row in range(WIDTH)]
        rows = [builder.load(place, align=4) for place in places]
        for _ in range(WIDTH.bit_length() - 1):
            pairs = zip(rows[: WIDTH // 2], rows[WIDTH // 2 :], strict=True)
            rows = [row for a, b in pairs for row in _zipped(builder, a, b)]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=4)


def _product(builder, a, b):
    terms = [[builder.fmul(x, y, flags=FUSE) for y in b] for x in a]
    real = builder.fsub(terms[0][0], terms[1][1], flags=FUSE)
    return [real, builder.fadd(terms[0][1], terms[1][0], flags=FUSE)]


def _define(operation, write):
    @type_callable(operation)
    def _(context):
        return lambda a, b: _COMPLEXES if a == b == _COMPLEXES else None

    @lower_builtin(operation, _Complexes, _Complexes)
    def _(context, builder, signature, values):
        return cgutils.pack_array(builder, write(builder, *(_parts(builder, z) for z in values)))


_define(operator.add, lambda builder, a, b: list(map(builder.fadd, a, b)))
_define(operator.sub, lambda builder, a, b: list(map(builder.fsub, a, b)))
_define(operator.mul, _product)
