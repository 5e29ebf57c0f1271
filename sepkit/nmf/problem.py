"""The problem as a factorizer sees it: the constants, and the heavy sums on request."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sepkit.nmf.kernels import Kernel, Sums, make_kernel, rescaled
from sepkit.nmf.penalties import Penalty

_LONGEST_STRIDE = 1.25  # with full momentum, a step is unstable beyond 4/3


@dataclass(eq=False, kw_only=True)
class Problem:
    """Minimise D_beta(V + kappa | WH + kappa) + alpha * penalty(H), with unit-l1 columns of W.

    Everything here is in units in which the mean of V is about 1. Below, Y = WH + kappa,
    S = (V + kappa) Y^(beta-2) and T = Y^(beta-1).
    """

    beta: float
    alpha: float
    epsilon: float
    kappa: float
    penalty: Penalty
    options: Mapping[str, Any]  # the factorizer's own, with the user's values
    fixed_W: np.ndarray  # a flag for each column
    fixed_H: bool
    dtype: np.dtype
    _data: Any = field(repr=False)  # the user's matrix, which is V * _scale
    _scale: float
    _kernel: str
    _boldness: float = 0.0
    _scored: tuple[np.ndarray, np.ndarray, Sums] | None = field(default=None, repr=False)

    @cached_property
    def V(self) -> Any:
        """The matrix itself, dense or sparse, for a step that does without the sums."""
        return rescaled(self._data, self._scale, self.dtype)

    @property
    def gamma(self) -> float:
        """The exponent that makes a multiplicative update a majorisation-minimisation step."""
        if self.beta < 1:
            return 1 / (2 - self.beta)
        return 1 / (self.beta - 1) if self.beta > 2 else 1.0

    @property
    def stride(self) -> float:
        """gamma; but in an accelerated step, which the core undoes if it fails, a larger one."""
        return (1 - self._boldness) * self.gamma + self._boldness * _LONGEST_STRIDE

    def penalty_slope(self, H: np.ndarray) -> np.ndarray:
        """The derivative of alpha * penalty(H) in each entry of H."""
        return self.alpha * self.penalty.slope(H, self.epsilon)

    def sums_for_H(self, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W'S and W'T, each shaped like H."""
        scored, self._scored = self._scored, None
        if scored and np.array_equal(W, scored[0]) and np.array_equal(H, scored[1]):
            return scored[2][:2]  # the pass that scored this point has found them already
        W, H = self._own(W), self._own(H)
        return self._kernel_for_H(W, H, W, False)[:2]

    def sums_for_W(self, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """SH' and TH', each shaped like W. Fixed columns are not computed, and hold zeros."""
        Wt, Ht = self._own(W).T, np.ascontiguousarray(self._own(H).T)
        if not self.fixed_W.any():
            P, Q, _ = self._kernel_for_W(Ht, Wt, Ht, False)
            return P.T, Q.T
        free = ~self.fixed_W
        P, Q = np.zeros((2, *Wt.shape), self.dtype)
        P[free], Q[free], _ = self._kernel_for_W(Ht, Wt, Ht[:, free], False)
        return P.T, Q.T

    def divergence(self, W: np.ndarray, H: np.ndarray) -> float:
        """D_beta(V + kappa | WH + kappa)."""
        W, H = self._own(W), self._own(H)
        self._scored = None
        return self._kernel_for_H(W, H, W, True).divergence

    def _objective(self, W: np.ndarray, H: np.ndarray) -> float:
        """For the core, which never changes W or H in place, so their sums can be kept."""
        sums = self._kernel_for_H(W, H, W, True)
        self._scored = (W, H, sums)
        penalty = self.penalty.value(H, self.epsilon) if self.alpha else 0.0
        return sums.divergence + self.alpha * float(penalty)

    def _own(self, X: np.ndarray) -> np.ndarray:
        return np.require(X, self.dtype, "W")

    @cached_property
    def _kernel_for_H(self) -> Kernel:
        return self._make_kernel(self._data)

    @cached_property
    def _kernel_for_W(self) -> Kernel:
        return self._make_kernel(self._data.T)

    def _make_kernel(self, V: Any) -> Kernel:
        K = len(self.fixed_W)
        return make_kernel(V, self._scale, self.dtype, self.beta, self.kappa, K, self._kernel)
