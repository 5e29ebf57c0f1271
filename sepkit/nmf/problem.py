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
    """A step's problem is to minimise D_beta(V + kappa | WH + kappa) + alpha * penalty.

    The core makes it. W has unit-l1 columns, and everything is in units in which the mean of V is
    about 1. Below, Y = WH + kappa, S = (V + kappa) Y^(beta-2) and T = Y^(beta-1). Lags and weights
    are inside the sums.

    Attributes
    ----------
    beta, alpha, epsilon, kappa : float
        The constants of `sepkit.factorize`, in these units.
    penalty : Penalty
        The factorizer's penalty.
    options : mapping
        The factorizer's options, with the user's values.
    fixed_W : ndarray of bool, of shape (components,)
        Which columns of W are held fixed.
    fixed_H : bool
        Whether H is held fixed.
    dtype : numpy.dtype
        The type to compute in.
    sources : mapping of str to list of int
        Each source's columns of W. Where nobody has said, each column is a source.
    frames : ndarray of int, of shape (samples,)
        For each column of H, its frame in the recording. Neighbours differ by 1.
    data_term, boldness, start : object
        The core's own: what computes the sums, and the present step's momentum and first point.

    Examples
    --------
    >>> import sepkit
    >>> def step(problem, W, H):
    ...     print(problem, problem.gamma)
    ...     return W, H
    >>> solver = sepkit.plugin.Factorizer(name="look", step=step)
    >>> _ = sepkit.factorize([[1.0, 2.0]], 1, solver=solver, beta=0, max_iter=1)
    Problem(1 x 2, beta=0, penalty='l1') 0.5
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
        """The number of layers of V's rows that W stacks, as an int."""
        return self.data_term.lags

    @property
    def V(self) -> Any:
        """The matrix of shape (features, samples), dense or sparse, for a step without the sums.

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
        """The exponent to use: `gamma`, or more in an accelerated step, which the core can undo."""
        return (1 - self.boldness) * self.gamma + self.boldness * _LONGEST_STRIDE

    def penalty_slope(self, H: np.ndarray) -> np.ndarray:
        """Differentiate alpha times the penalty's `value`.

        Parameters
        ----------
        H : ndarray of shape (components, samples)
            The activations.

        Returns
        -------
        ndarray of shape (components, samples)
            The derivative in each entry of H.
        """
        return self.alpha * self.penalty.slope(H, self.epsilon)

    def penalty_value(self, W: np.ndarray, H: np.ndarray) -> float:
        """Compute alpha times the whole penalty.

        Parameters
        ----------
        W, H : ndarray of shapes (lags * features, components) and (components, samples)
            The factors. The columns of W must sum to 1.

        Returns
        -------
        float
            The penalty's part of the objective.
        """
        if not self.alpha:
            return 0.0
        joint = self.penalty.joint(self, W, H) if self.penalty.joint else 0.0
        return self.alpha * float(self.penalty.value(H, self.epsilon) + joint)

    def sums_for_H(self, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compute the negative and the positive part of the divergence's gradient in H.

        Parameters
        ----------
        W, H : ndarray of shapes (lags * features, components) and (components, samples)
            The factors.

        Returns
        -------
        numerator, denominator : ndarray of shape (components, samples)
            W'S and W'T.
        """
        return self.data_term.sums_for_H(W, H)

    def sums_for_W(self, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compute the negative and the positive part of the divergence's gradient in W.

        Parameters
        ----------
        W, H : ndarray of shapes (lags * features, components) and (components, samples)
            The factors.

        Returns
        -------
        numerator, denominator : ndarray of shape (lags * features, components)
            SH' and TH'. Fixed columns hold zeros.
        """
        return self.data_term.sums_for_W(W, H, self.fixed_W)

    def divergence(self, W: np.ndarray, H: np.ndarray) -> float:
        """Compute the divergence of the model from V.

        Parameters
        ----------
        W, H : ndarray of shapes (lags * features, components) and (components, samples)
            The factors.

        Returns
        -------
        float
            D_beta(V + kappa | WH + kappa).
        """
        return self.data_term.divergence(W, H)

    def __repr__(self) -> str:
        F, N = self.data_term.data.V.shape
        return f"Problem({F} x {N}, beta={self.beta:g}, penalty={self.penalty.name!r})"
