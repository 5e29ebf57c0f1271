"""The result of a factorisation, and measures of one."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sepkit.nmf.data import checked_factor, checked_matrix, seen_entries
from sepkit.nmf.data_term import delayed, side_by_side
from sepkit.nmf.kernels import NEGLIGIBLE_KAPPA
from sepkit.nmf.kernels.reference import entry_divergences
from sepkit.utils import limits
from sepkit.utils.errors import InputError
from sepkit.utils.files import check_replaceable, read_arrays, replacing, save_arrays
from sepkit.utils.threads import pieces

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "sepkit-factorization"  # tells its files from other .npz files
FORMAT_VERSION = 1  # the one that is written, and the newest that is read

_BLOCK_ENTRIES = 2**20  # of a model, held at once


@dataclass(frozen=True, eq=False, kw_only=True)
class Factorization:
    """A factorisation of V, which is close to `model()`; with one lag, that is `W @ H`.

    Attributes
    ----------
    W : ndarray of shape (lags * features, components)
        The templates, with unit-l1 columns. Layer t, its rows t * features to (t + 1) * features,
        sounds t frames after an activation.
    H : ndarray of shape (components, samples)
        The activations.
    objective : ndarray of shape (n_iter + 1,)
        The divergence plus the penalty, at the start and then after each iteration.
    converged : bool
        Whether the stopping rule ended the run.
    solver : str
        The solver's name.
    beta : float
        The beta of the divergence.
    alpha, epsilon, kappa : float
        The constants of `sepkit.factorize` as they were used, in V's own units.
    lags : int
        How many samples a template spans.

    Examples
    --------
    >>> import sepkit
    >>> result = sepkit.factorize([[1.0, 2.0], [3.0, 6.0]], 1, sparsity=0)
    >>> result.model().round(2).tolist()
    [[1.0, 2.0], [3.0, 6.0]]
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
        """The number of iterations that were run, as an int."""
        return len(self.objective) - 1

    def model(
        self, components: Sequence[int] | None = None, frames: slice | Sequence[int] = slice(None)
    ) -> np.ndarray:
        """Compute the part of V that some components explain.

        Parameters
        ----------
        components : sequence of int, optional
            The columns of W to use; all by default.
        frames : slice or sequence of int
            The columns of V to model; all by default.

        Returns
        -------
        ndarray of shape (features, frames)
            The sum of those components.
        """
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
        """Write one `.npz` file, whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file to write. It replaces only another factorisation.
        """
        check_replaceable(Path(path), FORMAT, FORMAT_VERSION)
        with replacing(Path(path)) as temporary:
            save_arrays(temporary, FORMAT, FORMAT_VERSION, vars(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Factorization":
        """Open a file that `save` wrote.

        Parameters
        ----------
        path : str or path-like
            The `.npz` file.

        Returns
        -------
        Factorization
            The factorisation as it was saved.
        """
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
        """Draw the templates, the activations and the convergence curve.

        Returns
        -------
        matplotlib.figure.Figure
            One figure with three panels.
        """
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
    """Compute the beta-divergence D_beta(V + kappa | model + kappa), summed over all entries.

    Parameters
    ----------
    V : array_like, masked array or sparse matrix of shape (features, samples)
        The non-negative data. Masked entries count for nothing.
    model : array_like of shape (features, samples)
        Its non-negative approximation.
    beta : float
        0 is Itakura-Saito, 1 Kullback-Leibler and 2 Euclidean.
    kappa : float
        What is added to both matrices.

    Returns
    -------
    float
        The divergence. Zeros take their limits, so it may be infinite.

    Examples
    --------
    >>> import sepkit
    >>> sepkit.divergence([[1.0, 2.0]], [[1.0, 4.0]], beta=2)
    2.0
    """
    limits.check_number("beta", beta, -limits.BETA, limits.BETA)
    limits.check_number("kappa", kappa, 0, 1e300)
    V, is_seen = seen_entries(V) if np.ma.is_masked(V) else (checked_matrix("V", V), None)
    model = checked_factor("model", model, V.shape)
    model = model if is_seen is None else model * is_seen
    total = 0.0
    for columns in pieces(V.shape[1], _BLOCK_ENTRIES // V.shape[0]):
        block = V[:, columns] if isinstance(V, np.ndarray) else V[:, columns].toarray()
        X, Y = block + np.float64(kappa), model[:, columns] + np.float64(kappa)
        positive = (X > 0) & (Y > 0)
        total += entry_divergences(X[positive], Y[positive], beta).sum()
        if (missed := X[(X > 0) & (Y == 0)]).size:
            total += (missed**beta).sum() / (beta * (beta - 1)) if beta > 1 else np.inf
        if (invented := Y[(X == 0) & (Y > 0)]).size:
            total += (invented**beta).sum() / beta if beta > 0 else np.inf
    return float(total)


def product_divergence(V: Any, W: np.ndarray, H: np.ndarray, beta: float, kappa: float) -> float:
    """Compute the `divergence` of WH from V, without ever holding all of WH."""
    W, H = W.astype(np.float64), H.astype(np.float64)
    V = V if isinstance(V, np.ndarray) else V.tocsr()
    has_shortcut = beta == 2 or (beta == 1 and kappa <= NEGLIGIBLE_KAPPA * V.mean())
    if isinstance(V, np.ndarray) or not has_shortcut:
        blocks = pieces(V.shape[0], _BLOCK_ENTRIES // V.shape[1])
        return sum(divergence(V[rows], W[rows] @ H, beta, kappa=kappa) for rows in blocks)

    # A zero costs y^beta / beta, and the factors give the sum of that over all entries.
    total = W.sum(axis=0) @ H.sum(axis=1) if beta == 1 else np.vdot(W.T @ W, H @ H.T) / 2
    stored = V.tocoo(copy=True)
    stored.sum_duplicates()
    for piece in pieces(stored.nnz, _BLOCK_ENTRIES // len(H)):
        model = np.vecdot(W[stored.row[piece]], H.T[stored.col[piece]])
        total += divergence(stored.data[None, piece], model[None], beta, kappa=kappa)
        total -= (model**beta).sum() / beta
    return float(total)


def sparseness(H: Any) -> float:
    """Compute Hoyer's sparseness over all the entries of a matrix.

    Parameters
    ----------
    H : array_like or sparse matrix of shape (components, samples) or (samples,)
        Non-negative values, usually activations.

    Returns
    -------
    float
        From 0, when all entries are equal, to 1, when at most one is not zero.

    Examples
    --------
    >>> import sepkit
    >>> sepkit.sparseness([[0.0, 3.0], [0.0, 0.0]])
    1.0
    """
    H = checked_matrix("H", H if hasattr(H, "tocsc") else np.atleast_2d(H))
    values = (H if isinstance(H, np.ndarray) else H.data).astype(np.float64).ravel()
    root = np.sqrt(H.shape[0] * H.shape[1])
    if root == 1 or not values.any():
        return 1.0
    values /= values.max()
    return float((root - values.sum() / np.linalg.norm(values)) / (root - 1))
