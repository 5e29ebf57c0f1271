"""The divergence and its four sums, for plain, convolutive and weighted models alike.

A convolutive model, sum_t W_t (H moved t frames later), is a plain product with more components.
Layer t of W is its rows t * F to (t + 1) * F. The functions at the end go between the two forms;
with one lag, each returns what it gets.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sepkit.nmf.data import Data
from sepkit.nmf.kernels import make_kernel
from sepkit.nmf.kernels.reference import Kernel, Sums, rescaled


@dataclass(eq=False, kw_only=True)
class DataTerm:
    """The data term is D_beta(V + kappa | WH + kappa), where V is `data.V / scale`."""

    data: Data
    scale: float
    dtype: np.dtype
    beta: float
    kappa: float
    n_components: int
    lags: int
    kernel: str
    _kept: tuple[np.ndarray, np.ndarray, Sums] | None = field(default=None, init=False, repr=False)

    @cached_property
    def V(self) -> Any:
        return rescaled(self.data.V, self.scale, self.dtype)

    def over(self, V: np.ndarray, scale: float) -> "DataTerm":
        """Return the same term over `V / scale`, a digest of a large, dense, unweighted matrix."""
        kernel = "fused" if self.kernel == "auto" else self.kernel  # it is loaded for the whole
        return replace(self, data=replace(self.data, V=V), scale=scale, kernel=kernel)

    def completed(self, W: np.ndarray, H: np.ndarray) -> np.ndarray:
        """Return V, drawn towards the model as far as each weight falls short of 1.

        Its plain divergence majorises the weighted one and touches it at (W, H), so a step that
        knows nothing of weights still descends.
        """
        model = side_by_side(W, self.lags) @ delayed(H, self.lags)
        return model + self.data.weights * (self.V - model)

    def score(self, W: np.ndarray, H: np.ndarray) -> float:
        """Return the divergence, and keep its sums. W and H must never change in place."""
        sums = self._sums(W, H, scored=True)
        self._kept = (W, H, sums)
        return sums.divergence

    def divergence(self, W: np.ndarray, H: np.ndarray) -> float:
        return self._sums(W, H, scored=True).divergence

    def sums_for_H(self, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kept, self._kept = self._kept, None
        if kept and np.array_equal(W, kept[0]) and np.array_equal(H, kept[1]):
            sums = kept[2]  # the pass that scored this point has found them already
        else:
            sums = self._sums(W, H, scored=False)
        return folded(sums.numerator, self.lags), folded(sums.denominator, self.lags)

    def sums_for_W(
        self, W: np.ndarray, H: np.ndarray, fixed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        W, H = self._plain(W, H)
        Wt, Ht = W.T, H.T
        if fixed.all():
            P, Q = np.zeros((2, *Wt.shape), self.dtype)
        elif fixed.any():
            free = np.tile(~fixed, self.lags)
            P, Q = np.zeros((2, *Wt.shape), self.dtype)
            P[free], Q[free], _ = self._kernel_for_W(Ht, Wt, Ht[:, free], False)
        else:
            P, Q, _ = self._kernel_for_W(Ht, Wt, Ht, False)
        return stacked(P.T, self.lags), stacked(Q.T, self.lags)

    def _sums(self, W: np.ndarray, H: np.ndarray, scored: bool) -> Sums:
        W, H = self._plain(W, H)
        return self._kernel_for_H(W, H, W, scored)

    def _plain(self, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors whose plain product is the model, as the kernels take them."""
        W, H = (np.require(X, self.dtype, "W") for X in (W, H))
        F, N = self.data.V.shape
        K = len(H) if H.ndim == 2 and len(H) else self.n_components
        wanted = (self.lags * F, K), (K, N)
        if (W.shape, H.shape) != wanted:  # a compiled kernel would read and write out of bounds
            raise ValueError(
                f"W and H have the shapes {W.shape} and {H.shape}, and must have {wanted[0]} and"
                f" {wanted[1]}"
            )
        return side_by_side(W, self.lags), delayed(H, self.lags)

    @cached_property
    def _kernel_for_H(self) -> Kernel:
        return self._make_kernel(self.data.V, self.data.weights)

    @cached_property
    def _kernel_for_W(self) -> Kernel:
        weights = self.data.weights
        return self._make_kernel(self.data.V.T, None if weights is None else weights.T)

    def _make_kernel(self, V: Any, weights: np.ndarray | None) -> Kernel:
        K = self.n_components * self.lags
        return make_kernel(
            V, self.scale, self.dtype, self.beta, self.kappa, K, self.kernel, weights
        )


def side_by_side(W: np.ndarray, lags: int) -> np.ndarray:
    """Rearrange (lags * F, K) as (F, lags * K)."""
    return W if lags == 1 else np.hstack(np.split(W, lags))


def stacked(X: np.ndarray, lags: int) -> np.ndarray:
    """Rearrange (F, lags * K) as (lags * F, K)."""
    return X if lags == 1 else np.vstack(np.split(X, lags, axis=1))


def delayed(H: np.ndarray, lags: int) -> np.ndarray:
    """Stack a copy of H for each lag, moved that much later, as (lags * K, N). Zeros enter."""
    if lags == 1:
        return H
    K, N = H.shape
    copies = np.zeros((lags, K, N), H.dtype)
    for lag in range(min(lags, N)):
        copies[lag, :, lag:] = H[:, : N - lag]
    return copies.reshape(lags * K, N)


def folded(X: np.ndarray, lags: int) -> np.ndarray:
    """Move each copy in (lags * K, N) back, and add them. This is the adjoint of `delayed`."""
    if lags == 1:
        return X
    layers, N = np.split(X, lags), X.shape[1]
    total = layers[0].copy()
    for lag in range(1, min(lags, N)):
        total[:, : N - lag] += layers[lag][:, lag:]
    return total
