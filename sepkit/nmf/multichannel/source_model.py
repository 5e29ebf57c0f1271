"""The source model: each source's power is an NMF, which the user's solver updates.

A spatial model's gradient in v is b - a. So is that of the Itakura-Saito divergence from
V = v a / b with the weights b v, and a step on that problem serves.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sepkit.nmf.data import Data
from sepkit.nmf.data_term import DataTerm
from sepkit.nmf.initialization import Factors
from sepkit.nmf.kernels.reference import entry_divergences
from sepkit.nmf.loop import plain_step
from sepkit.nmf.problem import Problem
from sepkit.nmf.settings import FitSettings
from sepkit.utils.memory import aligned
from sepkit.utils.threads import parallel_map

FLOOR = np.float32(1e-7)  # of power, for spectra whose mean power is about 1

_N_TEMPLATES = 16  # for each source, in one stretch


class Pace(NamedTuple):
    """This says how fast the NMFs move. The plain step is very cautious, far from a fit."""

    n_seeding: int  # iterations on the given powers, before the spatial model has a say
    seeding_boldness: float  # of those
    boldness: float  # of the later steps


class _Gradient(DataTerm):
    """This weighted problem forms its matrices only on demand. All are (frames, bins)."""

    def __init__(self, a: np.ndarray, b: np.ndarray, v: np.ndarray, at: Factors) -> None:
        self.a, self.b, self.v, self.at = a, b, v, at
        self.beta, self.kappa, self.dtype = 0.0, float(FLOOR), v.dtype
        self.scale, self.lags = 1.0, 1

    @cached_property
    def data(self) -> Data:  # type: ignore[override]
        weights = self.b * self.v
        largest = float(weights.max())
        return Data((self.v * self.a / self.b).T, weights.T / largest, largest, 1.0, 1.0)

    def sums_for_H(self, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        S, T = self._terms(W, H)
        return (S @ W).T, (T @ W).T

    def sums_for_W(
        self, W: np.ndarray, H: np.ndarray, fixed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        S, T = self._terms(W, H)
        return (H @ S).T, (H @ T).T

    def divergence(self, W: np.ndarray, H: np.ndarray) -> float:
        terms = entry_divergences(self.data.V + FLOOR, W @ H + FLOOR, self.beta)
        return self.data.largest_weight * float((terms * self.data.weights).sum(dtype=np.float64))

    def _terms(self, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return S and T, which a and b would become if the model moved from v to W H."""
        if np.array_equal(H, self.at[1]) and np.array_equal(W, self.at[0]):
            return self.a, self.b
        change = H.T @ W.T
        change += FLOOR
        np.divide(self.v, change, out=change)
        S = self.a * change
        S *= change
        return S, np.multiply(change, self.b, out=change)


class SourceModel:
    """This holds each source's NMF and its power `v`, which starts as a fit to the given one."""

    def __init__(self, given: np.ndarray, settings: FitSettings, pace: Pace) -> None:
        self.boldness = pace.boldness
        self.solver, self.options = settings.solver, settings.solver.read_options(settings.options)
        self.v = aligned(given.shape, np.float32)
        rng = np.random.default_rng(settings.seed)
        targets = given + FLOOR
        self.factors = [_random_start(own, rng) for own in targets]

        def seed(n: int) -> None:
            self._remodel(n)
            a, b = np.empty((2, *given[n].shape), np.float32)
            for _ in range(pace.n_seeding):
                np.divide(1, self.v[n], out=b)
                np.multiply(targets[n], b, out=a)
                a *= b
                self._step(n, a, b, pace.seeding_boldness)

        parallel_map(seed, range(len(given)))

    def step(self, a: np.ndarray, b: np.ndarray) -> None:
        parallel_map(lambda n: self._step(n, a[n], b[n], self.boldness), range(len(self.v)))

    def _step(self, n: int, a: np.ndarray, b: np.ndarray, boldness: float) -> None:
        W, H = self.factors[n]
        problem = Problem(
            beta=0.0,
            alpha=0.0,  # a penalty only lowers the scores here
            epsilon=1.0,
            kappa=float(FLOOR),
            penalty=self.solver.penalty,
            options=self.options,
            fixed_W=np.zeros(len(H), bool),
            fixed_H=False,
            dtype=self.v.dtype,
            sources={str(n + 1): list(range(len(H)))},
            frames=np.arange(H.shape[1]),
            data_term=_Gradient(a, b, self.v[n], (W, H)),
            boldness=boldness,
        )
        self.factors[n] = plain_step(problem, self.solver, W, H)
        self._remodel(n)

    def _remodel(self, n: int) -> None:
        W, H = self.factors[n]
        np.matmul(H.T, W.T, out=self.v[n])
        self.v[n] += FLOOR


def _random_start(given: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    n_frames, n_bins = given.shape
    W = (rng.uniform(0.3, 1, (_N_TEMPLATES, n_bins)) * given.mean(axis=0)).T
    norms = W.sum(axis=0)
    H = (rng.exponential(size=(_N_TEMPLATES, n_frames)) + 0.05) * norms[:, None] / _N_TEMPLATES
    return (W / norms).astype(np.float32), H.astype(np.float32)


def smoothed(v: np.ndarray, weight: float = 0.5) -> np.ndarray:
    """Average each bin with its neighbours in time and frequency, each of that weight."""
    for axis in (-1, -2):
        total = v * (1 / weight)
        middle, sides = total.swapaxes(axis, 0), v.swapaxes(axis, 0)
        middle[1:] += sides[:-1]
        middle[:-1] += sides[1:]
        v = total
    v *= (weight / (1 + 2 * weight)) ** 2
    return v
