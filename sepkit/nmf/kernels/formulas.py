"""The fused kernel's first stage: from a block of W and a strip of H to S, T and the divergence.

A formula is several short loops, not one long one: the processor overlaps the rows of a short loop,
but waits on a long chain of dependent instructions.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sepkit.nmf.kernels.products import ROWS_AT_ONCE, product_rows
from sepkit.nmf.kernels.simd import Lanes, Unit, exp, log, pointers, sqrt


@dataclass
class _Block:
    """X holds V + kappa, and M the weights, if there are any. R and L are spare."""

    unit: Unit
    arrays: dict[str, Any]
    n_rows: Any  # a multiple of ROWS_AT_ONCE
    n_components: Any
    beta: Lanes
    kappa: Lanes
    total: list[Any]
    scored: bool = False
    index: Any = None

    def model_rows(self) -> Iterator[tuple["_Block", Lanes]]:
        """Yield each row with its y = WH + kappa, which is used while still in registers."""
        builder, number, K = self.unit.builder, self.n_rows.type, self.n_components
        W, H = self.arrays["W"], self.arrays["H"]
        with cgutils.for_range_slice(builder, number(0), self.n_rows, number(ROWS_AT_ONCE)) as at:
            rows = [builder.add(at[0], number(i)) for i in range(ROWS_AT_ONCE)]
            models = product_rows(self.kappa, W, (K, number(1)), H, K, rows)
            for self.index, y in zip(rows, models, strict=True):
                yield self, y

    @contextmanager
    def each_row(self) -> Iterator["_Block"]:
        with cgutils.for_range(self.unit.builder, self.n_rows) as loop:
            self.index = loop.index
            yield self

    def __getitem__(self, name: str) -> Lanes:
        return self.unit.load(self.unit.row(self.arrays[name], self.index))

    def __setitem__(self, name: str, value: Lanes) -> None:
        value.store(self.unit.row(self.arrays[name], self.index))

    def score(self, divergence: Lanes) -> None:
        if self.scored:  # otherwise LLVM drops the term, and any loop that is left empty
            divergence = divergence * self["M"] if "M" in self.arrays else divergence
            (self.unit.load(self.total) + divergence).store(self.total)


def _itakura_saito(block: _Block) -> None:
    """d = r - 1 - log r, with r = x / y."""
    for row, y in block.model_rows():
        t = 1 / y
        r = row["X"] * t
        row["S"], row["T"] = r * t, t
    with block.each_row() as row:
        r = row["X"] * row["T"]
        row.score((r - 1) - log(r))


def _beta_half(block: _Block) -> None:
    """d = 2 (sqrt x - sqrt y)^2 / sqrt y."""
    for row, y in block.model_rows():
        root = sqrt(y)
        t, gap = 1 / root, sqrt(row["X"]) - root
        row["S"], row["T"] = row["X"] * t * (t * t), t
        row.score(gap * gap * (t + t))


def _kullback_leibler(block: _Block) -> None:
    """d = y - x + x log(x / y). T is all ones, and is stored only to be weighted."""
    for row, y in block.model_rows():
        x = row["X"]
        row["S"] = x / y
        if "M" in block.arrays:
            row["T"] = block.unit.splat(1)
        row.score(y - x)
    with block.each_row() as row:
        row.score(row["X"] * log(row["S"]))


def _euclidean(block: _Block) -> None:
    """d = (x - y)^2 / 2. Without weights, the Gram kernel does this."""
    for row, y in block.model_rows():
        x = row["X"]
        row["S"], row["T"] = x, y
        row.score((x - y) * (x - y) * 0.5)


def _any_beta(block: _Block) -> None:
    """d = y^beta (r^beta - 1 - beta (r - 1)) / (beta (beta - 1)), with r = x / y."""
    beta, weight = block.beta, 1 / (block.beta * (block.beta - 1))
    for row, y in block.model_rows():
        row["S"], row["R"] = y, row["X"] / y
    with block.each_row() as row:
        row["T"] = log(row["S"]) * (beta - 1)
    with block.each_row() as row:
        row["T"] = exp(row["T"])
    if block.scored:
        with block.each_row() as row:
            row["L"] = log(row["R"]) * beta
        with block.each_row() as row:
            bend = (exp(row["L"]) - 1) - beta * (row["R"] - 1)
            row.score(row["T"] * row["S"] * weight * bend)
    with block.each_row() as row:
        row["S"] = row["R"] * row["T"]


_BETAS = (0.0, 0.5, 1.0, 2.0)  # each has its own formula; the last formula is for all others
_FORMULAS = (_itakura_saito, _beta_half, _kullback_leibler, _euclidean, _any_beta)
BLOCKS = "STRL"  # the arrays of a block, in their order in memory


def formula_for(beta: float) -> int:
    """Return the number by which `apply_formula` knows this beta's formula."""
    return _BETAS.index(beta) if beta in _BETAS else len(_BETAS)


@intrinsic(prefer_literal=True)
def apply_formula(  # type: ignore[no-untyped-def]  # the arguments are numba's types
    _, formula, X, M, W, H, room, sizes, constants, scored
):
    """Fill the `BLOCKS` in `room`, and return the divergence if `scored`.

    `formula` is a constant, so that no other is compiled. `sizes` are a block's room in numbers,
    its rows, and K. `constants` are beta and kappa.
    """
    bits, is_weighted = X.dtype.bitwidth, types.none != M
    write_formula = _FORMULAS[formula.literal_value]

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, X, M, W, H, room, sizes, constants, scored = pointers(
            context, builder, signature, values
        )
        size, n_rows, K = cgutils.unpack_tuple(builder, sizes)
        beta, kappa = cgutils.unpack_tuple(builder, constants)
        arrays = {"X": X, "W": W, "H": H} | ({"M": M} if is_weighted else {})
        for i, name in enumerate(BLOCKS):
            arrays[name] = builder.gep(room, [builder.mul(size, size.type(i))])
        unit = Unit(builder, bits)
        total = unit.variable()
        block = _Block(unit, arrays, n_rows, K, unit.splat(beta), unit.splat(kappa), total)

        with builder.if_else(scored) as branches:
            for branch, block.scored in zip(branches, (True, False), strict=True):
                with branch:
                    write_formula(block)
        if is_weighted:
            with block.each_row() as row:
                row["S"], row["T"] = row["S"] * row["M"], row["T"] * row["M"]
        return unit.load(block.total).lane_sum(as_double=True)

    return types.float64(formula, X, M, W, H, room, sizes, constants, types.boolean), write
