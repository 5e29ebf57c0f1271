"""The result of a factorisation, and measures of one."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sepkit.nmf.data import checked_factor, checked_matrix, seen_entries
from sepkit.nmf.data_term import delayed, side_by_side
from sepkit.nmf.kernels.reference import entry_divergences
from sepkit.utils import limits
from sepkit.utils.errors import InputError
from sepkit.utils.files import check_replaceable, read_arrays, replacing, save_arrays
from sepkit.utils.threads import pieces

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "sepkit-factorization"  # tells its files from other .npz files
FORMAT_VERSION = 1  # the one that is written, and the newest that is read


@dataclass(frozen=True, eq=False, kw_only=True)
class Factorization:
    """V is close to `model()`, which with one lag is `W @ H`.

    Attributes
    ----------
    W : (lags * features, components), with unit-l1 columns
        Layer t, its rows t * features to (t + 1) * features, sounds t frames after an activation.
    H : (components, samples)
    objective : the paper's J, at the start and then after each iteration
    converged : whether the stopping rule ended the run
    solver, beta, lags, alpha, epsilon, kappa : as used; the constants are in V's own units
    """

    W: np.ndarray
    H: np.ndarray
    objective: np.ndarray
    converged: bool
    solver: str
    beta: float
    alpha: float
    epsilon: float
    kappa: float
    lags: int = 1

    @property
    def n_iter(self) -> int:
        return len(self.objective) - 1

    def model(
        self, components: Sequence[int] | None = None, frames: slice | Sequence[int] = slice(None)
    ) -> np.ndarray:
        """The part of V that these `components` (all, by default) explain in these `frames`."""
        chosen = slice(None) if components is None else list(components)
        W = side_by_side(self.W[:, chosen], self.lags)
        if self.lags == 1 and isinstance(frames, slice):
            H = self.H[chosen, frames]
        else:
            every = range(self.H.shape[1])
            picked = every[frames] if isinstance(frames, slice) else [every[n] for n in frames]
            wanted = np.array(picked, int)
            first = max(wanted.min(initial=self.H.shape[1]) - self.lags + 1, 0)
            sounding = self.H[chosen, first : wanted.max(initial=0) + 1]
            H = delayed(sounding, self.lags)[:, wanted - first]
        # Frames are contiguous in the result, as they are in a spectrogram. np.dot is the faster
        # product for a single component.
        return np.dot(H.T, W.T).T

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one `.npz` file at `path`, whole or not at all. It replaces only its own kind."""
        check_replaceable(Path(path), FORMAT, FORMAT_VERSION)
        with replacing(Path(path)) as temporary:
            save_arrays(temporary, FORMAT, FORMAT_VERSION, vars(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Factorization":
        """Open the file that `save` wrote at `path`."""
        if Path(path).name == "factors.npz" and Path(path).with_name("separation.json").exists():
            raise InputError(f"{path} is part of a result; open its folder with sepkit.load")
        stored = read_arrays(Path(path), FORMAT, FORMAT_VERSION, [f.name for f in fields(cls)])
        result = cls(**{name: x if x.ndim else x.item() for name, x in stored.items()})
        W, H, lags = np.asarray(result.W), np.asarray(result.H), result.lags
        is_sound = W.ndim == H.ndim == 2 and W.shape[1] == len(H) and np.ndim(result.objective) == 1
        if not (is_sound and isinstance(lags, int) and lags > 0 and len(W) % lags == 0):
            raise InputError(f"the factorization {path} is damaged; save it again")
        return result

    def plot(self) -> "Figure":
        """The templates, the activations and the convergence curve, on one matplotlib figure."""
        from sepkit.nmf.plots import plot_factorization

        return plot_factorization(self.W, self.H, self.objective, self.lags)

    def __repr__(self) -> str:
        (rows, K), N = self.W.shape, self.H.shape[1]
        lags = f" lags={self.lags}," if self.lags > 1 else ""
        return (
            f"Factorization({rows // self.lags} x {N}, n_components={K},{lags}"
            f" solver={self.solver!r}, beta={self.beta:g}, n_iter={self.n_iter},"
            f" converged={self.converged})"
        )


def divergence(V: Any, model: Any, beta: float = 1.0, *, kappa: float = 0.0) -> float:
    """D_beta(V + kappa | model + kappa), summed over all entries. Zeros take their limits.

    `V` and `model` are matrices of one shape; entries of V that are masked count for nothing.
    `beta` chooses the divergence, and `kappa` is added to both.

    >>> divergence([[1.0, 2.0]], [[1.0, 4.0]], beta=2)
    2.0
    """
    limits.check_number("beta", beta, -limits.BETA, limits.BETA)
    limits.check_number("kappa", kappa, 0, 1e300)
    V, is_seen = seen_entries(V) if np.ma.is_masked(V) else (checked_matrix("V", V), None)
    model = checked_factor("model", model, V.shape)
    model = model if is_seen is None else model * is_seen
    total = 0.0
    for columns in pieces(V.shape[1], 2**20 // V.shape[0]):
        block = V[:, columns] if isinstance(V, np.ndarray) else V[:, columns].toarray()
        X, Y = block + np.float64(kappa), model[:, columns] + np.float64(kappa)
        positive = (X > 0) & (Y > 0)
        total += entry_divergences(X[positive], Y[positive], beta).sum()
        if (missed := X[(X > 0) & (Y == 0)]).size:
            total += (missed**beta).sum() / (beta * (beta - 1)) if beta > 1 else np.inf
        if (invented := Y[(X == 0) & (Y > 0)]).size:
            total += (invented**beta).sum() / beta if beta > 0 else np.inf
    return float(total)


def sparseness(H: Any) -> float:
    """Hoyer's measure over all of H: 0 when they are equal, 1 when only one is not zero.

    >>> sparseness([[0.0, 3.0], [0.0, 0.0]])
    1.0
    """
    H = checked_matrix("H", H if hasattr(H, "tocsc") else np.atleast_2d(H))
    values = (H if isinstance(H, np.ndarray) else H.data).astype(np.float64).ravel()
    root = np.sqrt(H.shape[0] * H.shape[1])
    if root == 1 or not values.any():
        return 1.0
    values /= values.max()
    return float((root - values.sum() / np.linalg.norm(values)) / (root - 1))
