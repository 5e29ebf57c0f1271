"""FastMNMF2's SIMD kernels. Most of the time is spent here.

Each works on one strip of bins. Its Y is (channels, frames, 2, width) and its Q is (channels,
channels, 2, width), with real and imaginary parts apart. The powers v, and a and b like them, are
(sources, frames, strips, width).
"""

# mypy: disable-error-code="call-arg"
# (it does not know that numba supplies an intrinsic's first argument)

from collections.abc import Callable, Iterator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sepkit.nmf.kernels.simd import STRIP_BYTES, Lanes, Unit, sqrt

WIDTH = STRIP_BYTES // 4  # the cache does not see `simd`: if its widths change, touch this file
REAL = 0  # the index of the real parts
IMAG = 1  # of the imaginary parts
_TINY = 1e-12  # keeps a silent bin from dividing by zero


class _Rows:
    """This is an array as the generated code sees it: indexing gets, or sets, a vector."""

    def __init__(self, context: Any, unit: Unit, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, unit.builder, value)
        self.unit, self.data = unit, array.data
        self.shape = cgutils.unpack_tuple(unit.builder, array.shape)

    def each(self, axis: int) -> Iterator[Any]:
        """Generate a loop over that axis, by running the caller's body once."""
        with cgutils.for_range(self.unit.builder, self.shape[axis]) as loop:
            yield loop.index

    def number(self, *index: Any) -> Lanes:
        builder = self.unit.builder
        return self.unit.splat(builder.load(builder.gep(self.data, [self._flat(index)])))

    def __getitem__(self, index: tuple[Any, ...]) -> Lanes:
        return self.unit.load(self.unit.row(self.data, self._flat(index)))

    def __setitem__(self, index: tuple[Any, ...], value: Lanes) -> None:
        value.store(self.unit.row(self.data, self._flat(index)))

    def _flat(self, index: tuple[Any, ...]) -> Any:
        builder, flat = self.unit.builder, self.shape[0].type(0)
        for size, at in zip(self.shape, index, strict=False):
            flat = builder.add(
                builder.mul(flat, size), size.type(at) if isinstance(at, int) else at
            )
        return flat


class _Total:
    """This running sum stays in registers."""

    def __init__(self, unit: Unit, start: float = 0) -> None:
        self.unit, self.place = unit, unit.variable()
        unit.splat(start).store(self.place)

    def add(self, value: Lanes) -> None:
        (self.value + value).store(self.place)

    @property
    def value(self) -> Lanes:
        return self.unit.load(self.place)


def _written_by(write: Callable[..., None], *kinds: Any) -> tuple[Any, Any]:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        unit, pairs = Unit(builder, 32), zip(signature.args, values, strict=True)
        write(*(_Rows(context, unit, k, v) if isinstance(k, types.Array) else v for k, v in pairs))

    return types.void(*kinds), code


def _precision(v: _Rows, g: _Rows, m: Any, t: Any, strip: Any) -> Lanes:
    """Return one over channel m's modelled power."""
    power = _Total(v.unit)
    for n in v.each(0):
        power.add(g.number(n, m) * v[n, t, strip])
    return 1 / power.value


def _write_gradients(
    Y: _Rows, v: _Rows, g: _Rows, a: _Rows, b: _Rows, sums: _Rows, strip: Any
) -> None:
    for t in Y.each(1):
        for n in v.each(0):
            a[n, t, strip] = b[n, t, strip] = v.unit.splat(0)
        for m in Y.each(0):
            precision, real, imag = _precision(v, g, m, t, strip), Y[m, t, REAL], Y[m, t, IMAG]
            excess = (real * real + imag * imag) * precision * precision
            for n in v.each(0):
                gain, power = g.number(n, m), v[n, t, strip]
                a[n, t, strip] += gain * excess
                b[n, t, strip] += gain * precision
                sums[0, n, m] += power * excess
                sums[1, n, m] += power * precision


def _write_steer(Y: _Rows, Q: _Rows, v: _Rows, g: _Rows, precisions: _Rows, strip: Any) -> None:
    unit, builder = Y.unit, Y.unit.builder
    for m in Y.each(0):
        for t in Y.each(1):
            precisions[m, t] = _precision(v, g, m, t, strip)
    for k in Y.each(0):
        for m in Y.each(0):
            with builder.if_then(builder.icmp_signed("!=", m, k)):
                _remove_channel(Y, Q, precisions, m, k)
        size, count = _Total(unit, _TINY), _Total(unit)
        for t in Y.each(1):
            real, imag = Y[k, t, REAL], Y[k, t, IMAG]
            size.add((real * real + imag * imag) * precisions[k, t])
            count.add(unit.splat(1))
        factor = sqrt(count.value / size.value)
        for rows in (Y, Q):
            for t in rows.each(1):
                rows[k, t, REAL] *= factor
                rows[k, t, IMAG] *= factor


def _remove_channel(Y: _Rows, Q: _Rows, precisions: _Rows, m: Any, k: Any) -> None:
    """Take y_k sum(y_m conj(y_k) / l_m) / sum(|y_k|^2 / l_m) from y_m, and likewise in Q."""
    along, across, size = _Total(Y.unit), _Total(Y.unit), _Total(Y.unit, _TINY)
    for t in Y.each(1):
        real, imag = Y[k, t, REAL] * precisions[m, t], Y[k, t, IMAG] * precisions[m, t]
        along.add(Y[m, t, REAL] * real + Y[m, t, IMAG] * imag)
        across.add(Y[m, t, IMAG] * real - Y[m, t, REAL] * imag)
        size.add(Y[k, t, REAL] * real + Y[k, t, IMAG] * imag)
    step_real, step_imag = along.value / size.value, across.value / size.value
    for rows in (Y, Q):
        for t in rows.each(1):
            real, imag = rows[k, t, REAL], rows[k, t, IMAG]
            rows[m, t, REAL] -= step_real * real - step_imag * imag
            rows[m, t, IMAG] -= step_real * imag + step_imag * real


@intrinsic
def _gradients(_: Any, Y: Any, v: Any, g: Any, a: Any, b: Any, sums: Any, strip: Any) -> Any:
    return _written_by(_write_gradients, Y, v, g, a, b, sums, strip)


@intrinsic
def _steer(_: Any, Y: Any, Q: Any, v: Any, g: Any, precisions: Any, strip: Any) -> Any:
    return _written_by(_write_steer, Y, Q, v, g, precisions, strip)


def gradients(Y: Any, v: Any, g: Any, a: Any, b: Any, sums: Any, first: int, last: int) -> None:
    """Compute the two parts of the gradients in v and g.

    With l_m = sum_n g_nm v_n: a and b sum g |y|^2 / l^2 and g / l over the channels, and `sums`
    has the same two with v in place of g, over the frames.
    """
    for strip in range(first, last):
        _gradients(Y[strip], v, g, a, b, sums, strip)


def steer(Y: Any, Q: Any, v: Any, g: Any, precisions: Any, first: int, last: int) -> None:
    for strip in range(first, last):
        _steer(Y[strip], Q[strip], v, g, precisions, strip)
