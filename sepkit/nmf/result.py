"""The result of a factorisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class Factorization:
    """V is close to `W @ H`. The constants and the objective are in V's own units."""

    W: np.ndarray  # (features, components), with unit-l1 columns
    H: np.ndarray  # (components, samples)
    objective: np.ndarray  # the paper's J: at the start, then after each iteration
    converged: bool
    solver: str
    beta: float
    alpha: float
    epsilon: float
    kappa: float

    @property
    def n_iter(self) -> int:
        return len(self.objective) - 1

    def model(
        self, components: Sequence[int] | None = None, frames: slice = slice(None)
    ) -> np.ndarray:
        """The part of V that these columns of W (all, by default) explain in these frames."""
        chosen = slice(None) if components is None else list(components)
        # Frames are contiguous in the result, as they are in a spectrogram. np.dot is the faster
        # product for a single component.
        return np.dot(self.H[chosen, frames].T, self.W[:, chosen].T).T

    def plot(self) -> "Figure":
        """The templates, the activations and the convergence curve, on one matplotlib figure."""
        from sepkit.nmf.plots import plot_factorization

        return plot_factorization(self.W, self.H, self.objective)

    def __repr__(self) -> str:
        (F, K), N = self.W.shape, self.H.shape[1]
        return (
            f"Factorization({F} x {N}, n_components={K}, solver={self.solver!r},"
            f" beta={self.beta:g}, n_iter={self.n_iter}, converged={self.converged})"
        )
