"""A warm start on a wide matrix: most of W can be learned from a few of its samples."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise

import numpy as np

from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.initialization import sample_totals
from sepkit.nmf.loop import Point, iterate
from sepkit.nmf.problem import Problem

_SAMPLES_PER_COMPONENT = 16  # so that each template is learned from several
_LEAST_SAMPLES = 512  # however few the components are
_LEAST_THINNING = 10  # V must have this many samples for each that is taken
_LEAST_ENTRIES = 2**22  # in a smaller V, a step costs much the same on a few samples as on all
_STEPS = 60  # on the few samples; they cost about six on all
_KEPT = 0.01  # of the start, so that a sound which the few samples lack can still be learned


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
    """Iterate with acceleration. The first step sets out from the warm W, if that descends."""
    plain = iterate(problem, solver, W, H, accelerate=True)
    start = next(plain)
    yield start
    warm = iterate(problem, solver, _warm_W(problem, solver, W, H), H, accelerate=True)
    first = _after(1, warm)
    yield from chain([first], warm) if first.objective <= start.objective else plain


def _warm_W(problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    chosen = _stratified_samples(problem, _n_samples(len(H)))
    data_term = problem.data_term.of_samples(chosen)
    smaller = replace(problem, data_term=data_term, frames=problem.frames[chosen])
    points = iterate(smaller, solver, W, H.take(chosen, axis=1), accelerate=True)
    return (1 - _KEPT) * _after(_STEPS, points).W + _KEPT * W


def _stratified_samples(problem: Problem, count: int) -> np.ndarray:
    """Draw a sample from each of `count` equal stretches, or take one that outweighs the rest.

    Its weight in the divergence grows as its level to the power beta. Always favouring the loud
    would bias W, and never doing so would miss a rare, loud sound.
    """
    levels = sample_totals(problem.data_term.data.V)
    weights = (levels / (levels.max() or 1)) ** max(problem.beta, 0)
    edges = np.linspace(0, len(levels), count + 1).astype(int)
    drawn = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    heaviest = np.array([start + weights[start:stop].argmax() for start, stop in pairwise(edges)])
    outweighs = 2 * weights[heaviest] > np.add.reduceat(weights, edges[:-1])
    return np.where(outweighs, heaviest, drawn)


def _after(n_steps: int, points: Iterator[Point]) -> Point:
    return next(islice(points, n_steps, None))


def _n_samples(n_components: int) -> int:
    return max(_SAMPLES_PER_COMPONENT * n_components, _LEAST_SAMPLES)
