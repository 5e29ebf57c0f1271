"""The problem as a factorizer sees it: the constants, and the heavy sums on request."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sepkit.nmf.data_term import DataTerm
from sepkit.nmf.penalties import Penalty

_LONGEST_STRIDE = 1.25  # with full momentum, a step is unstable beyond 4/3


@dataclass(eq=False, repr=False, kw_only=True)
class Problem:
    """Minimise D_beta(V + kappa | WH + kappa) + alpha * penalty, with unit-l1 columns of W.

    Everything here is in units in which the mean of V is about 1. Below, Y = WH + kappa,
    S = (V + kappa) Y^(beta-2) and T = Y^(beta-1). Lags and weights are inside the sums.

    Attributes
    ----------
    beta, alpha, epsilon, kappa, dtype : the constants, and the type to compute in
    penalty, options : the factorizer's own; the options hold the user's values
    fixed_W, fixed_H : a flag for each column of W, and one for H
    sources : each source's columns of W; where nobody has said, each column is a source
    frames : for each column of H, its frame in the recording; neighbours differ by 1
    data_term, boldness, start : the core's own
    """

    beta: float
    alpha: float
    epsilon: float
    kappa: float
    penalty: Penalty
    options: Mapping[str, Any]
    fixed_W: np.ndarray
    fixed_H: bool
    dtype: np.dtype
    sources: Mapping[str, list[int]]
    frames: np.ndarray
    data_term: DataTerm
    boldness: float = 0.0  # the momentum of the step that is under way, from 0 to 1
    start: tuple[np.ndarray, ...] = field(default=())  # its W and H

    @property
    def lags(self) -> int:
        """W has this many layers of V's rows, one below the other."""
        return self.data_term.lags

    @property
    def V(self) -> Any:
        """The matrix itself, dense or sparse, for a step that does without the sums.

        With weights, an entry of less than the largest weight is drawn towards the model at the
        start of the step. Fitting that matrix plainly is a step on the weighted problem.
        """
        is_plain = self.data_term.data.weights is None
        return self.data_term.V if is_plain else self.data_term.completed(*self.start)

    @property
    def gamma(self) -> float:
        """The exponent that makes a multiplicative update a majorisation-minimisation step."""
        if self.beta < 1:
            return 1 / (2 - self.beta)
        return 1 / (self.beta - 1) if self.beta > 2 else 1.0

    @property
    def stride(self) -> float:
        """gamma; but in an accelerated step, which the core undoes if it fails, a larger one."""
        return (1 - self.boldness) * self.gamma + self.boldness * _LONGEST_STRIDE

    def penalty_slope(self, H: np.ndarray) -> np.ndarray:
        """The derivative of alpha times the penalty's `value` in each entry of H."""
        return self.alpha * self.penalty.slope(H, self.epsilon)

    def penalty_value(self, W: np.ndarray, H: np.ndarray) -> float:
        """alpha times the whole penalty at H and W, whose columns must sum to 1."""
        if not self.alpha:
            return 0.0
        joint = self.penalty.joint(self, W, H) if self.penalty.joint else 0.0
        return self.alpha * float(self.penalty.value(H, self.epsilon) + joint)

    def sums_for_H(self, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W'S and W'T at W and H, each shaped like H."""
        return self.data_term.sums_for_H(W, H)

    def sums_for_W(self, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """SH' and TH' at W and H, each shaped like W. Fixed columns hold zeros."""
        return self.data_term.sums_for_W(W, H, self.fixed_W)

    def divergence(self, W: np.ndarray, H: np.ndarray) -> float:
        """D_beta(V + kappa | WH + kappa) at W and H."""
        return self.data_term.divergence(W, H)

    def __repr__(self) -> str:
        F, N = self.data_term.data.V.shape
        return f"Problem({F} x {N}, beta={self.beta:g}, penalty={self.penalty.name!r})"
