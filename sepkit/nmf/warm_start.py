"""A warm start on a wide matrix: most of a fit can be found on far smaller ones."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.initialization import Factors, even_activations, sample_totals
from sepkit.nmf.loop import Point, has_settled, iterate
from sepkit.nmf.pools import Pools, divergence_weights
from sepkit.nmf.problem import Problem

_SAMPLES_PER_COMPONENT = 16  # so that each template is learned from several
_LEAST_SAMPLES = 512  # however few the components are
_LEAST_THINNING = 10  # V must have this many samples for each that is taken
_LEAST_POOLING = 4  # and this many rows for each band, if they are to be pooled
_LEAST_ENTRIES = 2**22  # in a smaller V, a step costs much the same on a few samples as on all
_KEPT = 0.01  # of the start, so that a sound which the few samples lack can still be learned


class _Stage(NamedTuple):
    """When to stop on a smaller matrix. The last two are as `has_settled` takes them."""

    most_steps: int
    tol: float
    stopping: str


_ON_SAMPLES = _Stage(60, 0, "sound")  # they cost about six on all
_SEARCH = _Stage(100, 0.001, "sound")  # these steps choose the local minimum, and cost least
_REFINEMENT = _Stage(20, 0.005, "paper")


def can_warm_start(problem: Problem, solver: Factorizer, H: np.ndarray) -> bool:
    """Tell whether any sample stands for the others: nothing is fixed, hidden or tied to a time."""
    data = problem.data_term.data
    F, N = data.V.shape
    is_wide = _LEAST_THINNING * _n_samples(len(H)) <= N and F * N >= _LEAST_ENTRIES
    is_plain = isinstance(data.V, np.ndarray) and data.weights is None and problem.lags == 1
    is_free = not problem.fixed_H and not problem.fixed_W.any()
    return solver.may_subsample and is_wide and is_plain and is_free and bool(H.all())


def iterate_from_warm_start(
    problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray
) -> Iterator[Point]:
    """Iterate with acceleration. The first step sets out from the warm start, if that descends."""
    plain = iterate(problem, solver, W, H, accelerate=True)
    start = next(plain)
    yield start
    count = _n_samples(len(H))
    n_bands = count // 2
    # A zero in W must stay zero, and a band would not keep it so.
    if solver.may_pool and len(W) >= _LEAST_POOLING * n_bands and W.all():
        W, H = _from_pools(problem, solver, W, H, n_bands, 2 * count)
    else:
        W = _from_samples(problem, solver, W, H, count, _ON_SAMPLES)
    warm = iterate(problem, solver, W, H, accelerate=True)
    first = next(islice(warm, 1, None))
    yield from chain([first], warm) if first.objective <= start.objective else plain


def _from_samples(
    problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray, count: int, stage: _Stage
) -> np.ndarray:
    """Learn W from `count` samples."""
    chosen = _stratified_samples(problem, count)
    term = problem.data_term
    few = term.over(term.data.V[:, chosen], term.scale)
    smaller = replace(problem, data_term=few, frames=problem.frames[chosen])
    learned, _ = _improved(smaller, solver, W, H.take(chosen, axis=1), stage)
    return (1 - _KEPT) * learned + _KEPT * W


def _from_pools(
    problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray, n_bands: int, count: int
) -> Factors:
    """Learn H from bands of rows, and then the detail of W from `count` stretches of samples."""
    V = problem.data_term.data.V
    half_means = V @ np.full(V.shape[1], 0.5 / V.shape[1], V.dtype)  # these cannot overflow
    bands = Pools(half_means, problem.beta, n_bands)
    banded = _pooled(problem, bands(V, problem.data_term.scale), bands.weight)
    coarse_V = banded.data_term.data.V
    coarse_W, H = _working(problem, bands(W), H)
    if problem.beta < 1:  # there a step goes only part of the way to each sample's level
        H = H / H.mean(axis=0) * even_activations(coarse_V, coarse_W)
    coarse_W = _from_samples(banded, solver, *_working(problem, coarse_W, H), count, _SEARCH)
    coarse_W, H = _working(problem, coarse_W, even_activations(coarse_V, coarse_W))
    coarse_W, H = _improved(banded, solver, coarse_W, H, _REFINEMENT)
    W, H = _working(problem, bands.spread(coarse_W, W), H)  # a given template keeps its detail

    stretches = Pools(sample_totals(coarse_V), problem.beta, count)
    short = _pooled(problem, stretches(V.T, problem.data_term.scale).T, stretches.weight)
    short.frames = problem.frames[stretches.starts]
    W, coarse_H = _improved(short, solver, *_working(problem, W, stretches(H.T).T), _REFINEMENT)
    return _working(problem, W, stretches.spread(coarse_H.T, H.T).T)


def _pooled(problem: Problem, V: np.ndarray, weight: float) -> Problem:
    """Return the problem on a pooled V, whose divergence has `weight` of what it should."""
    return replace(problem, data_term=problem.data_term.over(V, 1.0), alpha=weight * problem.alpha)


def _improved(
    problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray, stage: _Stage
) -> Factors:
    history = []
    for point in iterate(problem, solver, W, H, accelerate=True):
        history.append(point.objective)
        if len(history) > stage.most_steps or has_settled(history, stage.tol, 0, stage.stopping):
            break
    return point.W, point.H


def _working(problem: Problem, W: np.ndarray, H: np.ndarray) -> Factors:
    """Move the sums of W's columns into H, and lay both out as the kernels' sums are."""
    sizes = W.sum(axis=0)
    W, H = W / sizes, H * sizes[:, None]
    return np.asfortranarray(W, problem.dtype), np.ascontiguousarray(H, problem.dtype)


def _stratified_samples(problem: Problem, count: int) -> np.ndarray:
    """Draw a sample from each of `count` equal stretches, or take one that outweighs the rest.

    Always favouring the loud would bias W, and never doing so would miss a rare, loud sound.
    """
    weights = divergence_weights(sample_totals(problem.data_term.data.V), problem.beta)
    edges = np.linspace(0, len(weights), count + 1).astype(int)
    drawn = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    heaviest = np.array([start + weights[start:stop].argmax() for start, stop in pairwise(edges)])
    outweighs = 2 * weights[heaviest] > np.add.reduceat(weights, edges[:-1])
    return np.where(outweighs, heaviest, drawn)


def _n_samples(n_components: int) -> int:
    return max(_SAMPLES_PER_COMPONENT * n_components, _LEAST_SAMPLES)
