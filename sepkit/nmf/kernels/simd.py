"""Vector registers as Python values: arithmetic on `Lanes` writes the LLVM code that does it.

This runs only while numba compiles. LLVM turns the result into AVX-512, AVX2, SSE or NEON.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, codegen

from sepkit.utils.jit import FUSE, INT32


def _register_bytes() -> int:
    features = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    names = (codegen.get_host_cpu_features() if features is None else features).split(",")
    return 64 if "+avx512f" in names else 32 if "+avx" in names else 16


REGISTER_BYTES = _register_bytes()
REGISTERS_ACROSS = 4 if REGISTER_BYTES == 64 else 3  # as many as leave room for four rows of sums
STRIP_BYTES = REGISTER_BYTES * REGISTERS_ACROSS  # in one row of a strip
_MANTISSA_BITS = {32: 23, 64: 52}  # by the bits of the float
# 2 atanh(z) / z, in powers of z^2. For float32, a least-squares fit saves a term of the series.
_TWICE_ATANH = {32: [2.0, 0.66655371, 0.4119523], 64: [2 / (2 * n + 1) for n in range(10)]}


def pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return an intrinsic's arguments, with each array replaced by its address."""
    return [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, numba.types.Array)
        else value
        for kind, value in zip(signature.args, values, strict=True)
    ]


@dataclass(frozen=True)
class Unit:
    """This stands for the vector unit, for one float type, at one place in the code."""

    builder: Any
    bits: int

    @property
    def width(self) -> int:
        return REGISTER_BYTES * 8 // self.bits

    @property
    def floats(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.bits == 32 else ir.DoubleType(), self.width)

    def integers(self, bits: int | None = None) -> Any:
        return ir.VectorType(ir.IntType(bits or self.bits), self.width)

    def splat(self, scalar: Any) -> "Lanes":
        """Put a Python number, or one known only at run time, in every lane."""
        if isinstance(scalar, int | float):
            register = self.floats(float(scalar))
        else:
            first = self.builder.insert_element(self.floats(None), scalar, INT32(0))
            register = self.builder.shuffle_vector(first, first, self.integers(32)(None))
        return Lanes(self, [register] * REGISTERS_ACROSS)

    def row(self, pointer: Any, index: Any) -> list[Any]:
        """Return the addresses of the registers in one row of a strip."""
        builder, number = self.builder, index.type
        registers = builder.bitcast(pointer, self.floats.as_pointer())
        first = builder.gep(registers, [builder.mul(index, number(REGISTERS_ACROSS))])
        return [builder.gep(first, [number(i)]) for i in range(REGISTERS_ACROSS)]

    def variable(self, start: "Lanes | None" = None) -> list[Any]:
        """Return the addresses of a running sum in registers, set here to `start` or zero."""
        start = start or self.splat(0)
        return [cgutils.alloca_once_value(self.builder, value) for value in start.registers]

    def load(self, addresses: list[Any]) -> "Lanes":
        return Lanes(self, [self.builder.load(at, align=self.bits // 8) for at in addresses])


@dataclass(frozen=True)
class Lanes:
    """These SIMD lanes hold one row of a strip, in registers that never wait for each other."""

    unit: Unit
    registers: list[Any]

    def emit(self, instruction: str, other: Any, **options: Any) -> "Lanes":
        """Write an instruction for each register. `other` is lanes, a number or a cast's type."""
        if isinstance(other, int | float):
            other = self.registers[0].type(other)
        others = other.registers if isinstance(other, Lanes) else [other] * REGISTERS_ACROSS
        write = getattr(self.unit.builder, instruction)
        pairs = zip(self.registers, others, strict=True)
        return Lanes(self.unit, [write(a, b, **options) for a, b in pairs])

    def __add__(self, other: "Lanes | float") -> "Lanes":
        return self.emit("fadd", other, flags=FUSE)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return self.emit("fsub", other, flags=FUSE)

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        return self.emit("fmul", other, flags=FUSE)

    def __truediv__(self, other: "Lanes | float") -> "Lanes":
        return self.emit("fdiv", other)

    def __rtruediv__(self, other: float) -> "Lanes":
        return self.unit.splat(other) / self

    def store(self, addresses: list[Any]) -> None:
        for register, address in zip(self.registers, addresses, strict=True):
            self.unit.builder.store(register, address, align=self.unit.bits // 8)

    def as_bits(self) -> "Lanes":
        return self.emit("bitcast", self.unit.integers())

    def as_floats(self) -> "Lanes":
        return self.emit("bitcast", self.unit.floats)

    def lane_sum(self, as_double: bool = False) -> Any:
        """Sum all the lanes, by adding one half to the other until one lane is left."""
        builder = self.unit.builder
        vector = reduce(partial(builder.fadd, flags=FUSE), self.registers)
        if as_double:
            vector = builder.fpext(vector, ir.VectorType(ir.DoubleType(), self.unit.width))
        while half := vector.type.count // 2:
            places = [ir.VectorType(INT32, half)(list(range(at, at + half))) for at in (0, half)]
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, own) for own in places))
        return builder.extract_element(vector, INT32(0))

    def clip(self, limit: float) -> "Lanes":
        builder, values = self.unit.builder, self.registers
        for sign, edge in (("<", self.unit.floats(limit)), (">", self.unit.floats(-limit))):
            values = [builder.select(builder.fcmp_ordered(sign, x, edge), x, edge) for x in values]
        return Lanes(self.unit, values)


def sqrt(x: Lanes) -> Lanes:
    unit = x.unit
    kind, name = ir.FunctionType(unit.floats, [unit.floats]), f"v{unit.width}f{unit.bits}"
    function = cgutils.get_or_insert_function(unit.builder.module, kind, f"llvm.sqrt.{name}")
    return Lanes(unit, [unit.builder.call(function, [register]) for register in x.registers])


def log(x: Lanes) -> Lanes:
    """Compute e log 2 + 2 atanh(z), for positive x = m 2^e with m within sqrt(2) times of 1."""
    unit, mantissa = x.unit, _MANTISSA_BITS[x.unit.bits]
    above_lowest = x.as_bits().emit("sub", unit.splat(math.sqrt(0.5)).as_bits())
    exponent = above_lowest.emit("and_", -(2**mantissa))  # e, where a float keeps it
    octave = exponent.emit("add", unit.splat(1).as_bits()).as_floats()  # 2^e
    z = (x - octave) / (x + octave)
    # It goes through 32-bit lanes, as AVX2 cannot convert 64-bit integers.
    dropped = unit.bits - 32
    top = exponent.emit("lshr", dropped).emit("trunc", unit.integers(32))
    octaves = top.emit("sitofp", unit.floats) * (math.log(2) / 2 ** (mantissa - dropped))
    return octaves + z * _polynomial(z * z, _TWICE_ATANH[unit.bits])


def exp(x: Lanes) -> Lanes:
    """Compute 2^n exp(f), with n whole and f within log(2) / 2 of 0. It saturates at the ends."""
    unit, mantissa = x.unit, _MANTISSA_BITS[x.unit.bits]
    octaves = (x * (1 / math.log(2))).clip(125.0 if unit.bits == 32 else 1021.0)
    rounder = 1.5 * 2**mantissa  # adding it leaves n in the lowest bits
    rounded = octaves + rounder
    terms = range(8 if unit.bits == 32 else 13)
    series = _polynomial(
        octaves - (rounded - rounder), [math.log(2) ** n / math.factorial(n) for n in terms]
    )
    return series.as_bits().emit("add", rounded.as_bits().emit("shl", mantissa)).as_floats()


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    value = x.unit.splat(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value
