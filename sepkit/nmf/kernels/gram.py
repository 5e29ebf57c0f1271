"""The sums at beta = 2, where WH is never formed: B'S is B'(V + kappa), and B'T is (B'W) H."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sepkit.nmf.kernels.elementwise import accurate_sum
from sepkit.nmf.kernels.reference import ReferenceKernel, Sums, column_sums, rescaled
from sepkit.utils.threads import parallel_map, pieces

_PIECES = 4  # blocks of columns; fixed, so that no sum depends on the number of threads


class GramKernel:
    def __init__(
        self, V: Any, scale: float, dtype: np.dtype, beta: float, kappa: float, fused: bool
    ) -> None:
        self.arguments = (V, scale, dtype, beta, kappa)
        self.V, self.scale, self.kappa = V, scale, kappa
        self.columns = pieces(V.shape[1], max(-(-V.shape[1] // _PIECES), 2**18 // V.shape[0]))
        self.project: Callable[[np.ndarray], np.ndarray]  # B'(V + kappa)
        if fused:
            from sepkit.nmf.kernels.fused import FusedKernel

            self.project = FusedKernel(*self.arguments).project
        else:
            V = rescaled(V, scale, dtype)
            self.blocks = [V[:, columns] for columns in self.columns]
            self.project = self._project_blocks

    def _project_blocks(self, B: np.ndarray) -> np.ndarray:
        B = np.ascontiguousarray(B)
        products = np.vstack(parallel_map(lambda block: block.T @ B, self.blocks)).T
        products += self.kappa * column_sums(B, 1)
        return products

    @cached_property
    def energy(self) -> float:
        def squares(columns: slice) -> float:
            block = self.V[:, columns]
            values = block if isinstance(block, np.ndarray) else block.data[None]
            return float(np.einsum("ij,ij->", values, values, dtype=np.float64))

        return sum(parallel_map(squares, self.columns)) / self.scale**2

    @cached_property
    def entry_by_entry(self) -> ReferenceKernel:
        return ReferenceKernel(*self.arguments)

    def __call__(self, W: np.ndarray, H: np.ndarray, B: np.ndarray, scored: bool) -> Sums:
        numerator = self.project(B)
        denominator = np.empty_like(numerator)
        exact = W.astype(np.float64) if scored else W
        gram = ((exact if B is W else B).T @ exact).astype(H.dtype)
        offset = self.kappa * column_sums(B, 1)

        def add_block(columns: slice) -> float:
            model = np.matmul(gram, H[:, columns], out=denominator[:, columns])
            terms = H[:, columns] * (model / 2 + offset - numerator[:, columns]) if scored else None
            model += offset
            return 0.0 if terms is None else accurate_sum(terms)

        divergence = sum(parallel_map(add_block, self.columns))
        if scored:
            divergence += self.energy / 2
            if divergence < 1e4 * np.finfo(H.dtype).eps * self.energy:
                # So close a fit is lost in the rounding of the three large terms.
                divergence = self.entry_by_entry(W, H, B[:, :0], True).divergence
        return Sums(numerator, denominator, divergence)
