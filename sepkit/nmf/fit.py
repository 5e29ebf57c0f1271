"""From a matrix and settings to a factorisation: starts, restarts and stopping."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sepkit.nmf.data import Data, checked_factor, checked_matrix
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.initialization import Factors, drawn_start, even_activations
from sepkit.nmf.loop import Point, has_settled, iterate
from sepkit.nmf.penalties import L1
from sepkit.nmf.problem import Problem
from sepkit.nmf.scaling import Units
from sepkit.nmf.settings import FitSettings
from sepkit.nmf.warm_start import can_warm_start, iterate_from_warm_start
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError
from sepkit.utils.feedback import note
from sepkit.utils.threads import using_threads

Callback = Callable[[Factorization], object]


def fit(
    V: Any,
    n_components: int,
    settings: FitSettings,
    *,
    W: Any = None,
    H: Any = None,
    fix_W: bool | Sequence[int] = False,
    fix_H: bool = False,
    partial_W: bool = False,
    weights: Any = None,
    sources: Mapping[str, list[int]] | None = None,
    frames: np.ndarray | None = None,
    callback: Callback | None = None,
) -> Factorization:
    """Factorise V as `sepkit.factorize` does, with settings that are already checked.

    `sources` and `frames` are passed on to the solver, as in `Problem`. With `partial_W`, or if all
    of it is fixed, W may be only the first columns; the others are drawn and learned beside them.
    """
    limits.check_integer("n_components", n_components, 1, limits.COMPONENTS)
    limits.check_integer("components times lags", n_components * settings.lags, 1, limits.LAYERS)
    data = Data.of(V, weights)
    F, N = data.V.shape
    shape = (settings.lags * F, N)
    W, H, fixed = _checked_start(shape, n_components, W, H, fix_W, fix_H, partial_W)
    if settings.beta < settings.solver.stable_from:
        note(
            f"{settings.solver.name} is unstable for beta below {settings.solver.stable_from:g},"
            " so its objective may oscillate; an MM solver always descends"
        )
    units = Units.of(data, n_components, settings)
    data_term = units.data_term(data, n_components, settings)
    problem = Problem(
        beta=data_term.beta,
        alpha=units.working_alpha,
        epsilon=units.epsilon / units.scale,
        kappa=data_term.kappa,
        penalty=settings.solver.penalty,
        options=settings.solver.read_options(settings.options),
        fixed_W=fixed,
        fixed_H=bool(fix_H),
        dtype=data_term.dtype,
        sources=sources or {str(k + 1): [k] for k in range(n_components)},
        frames=np.arange(N) if frames is None else frames,
        data_term=data_term,
    )
    rng = np.random.default_rng(settings.seed)
    # Once glibc has freed a block this large, it stops handing each step's temporaries back to the
    # system, only to fault them in again. That took a fifth of an iteration on sparse input.
    np.empty(30 * 2**20, np.uint8)
    with using_threads():
        starts = (
            _start(data.V, n_components, settings, W, H, rng) for _ in range(settings.n_restarts)
        )
        runs = (_run(data, problem, units, settings, *start, callback) for start in starts)
        return min(runs, key=lambda run: run.objective[-1])


def _checked_start(
    shape: tuple[int, int],
    K: int,
    W: Any,
    H: Any,
    fix_W: bool | Sequence[int],
    fix_H: bool,
    partial_W: bool,
) -> tuple[np.ndarray | None, np.ndarray | None, np.ndarray]:
    """Return W and H, checked, and a flag for each column of W that is fixed."""
    fixed = np.zeros(K, bool)
    n_given = K
    if W is not None:
        if partial_W or fix_W is True:
            n_given = min(checked_matrix("W", W).shape[1], K)
        W = checked_factor("W", W, (shape[0], n_given))
    if H is not None:
        H = checked_factor("H", H, (K, shape[1]))
    if isinstance(fix_W, bool | np.bool_):
        fixed[:n_given] = fix_W
    else:
        columns = np.atleast_1d(fix_W)
        if columns.dtype == bool and columns.shape == (K,):
            columns = np.flatnonzero(columns)
        for column in columns.tolist():
            limits.check_integer("each column in fix_W", column, 0, n_given - 1)
            fixed[column] = True
    if (fixed.any() and W is None) or (fix_H and H is None):
        name = "H" if fix_H and H is None else "W"
        raise SettingsError(f"fix_{name} needs the {name} to hold fixed; pass {name}= as well")
    return W, H, fixed


def _start(
    V: Any,
    K: int,
    settings: FitSettings,
    W: np.ndarray | None,
    H: np.ndarray | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Complete the factors that were given with the named initialisation."""
    if W is None or W.shape[1] < K:
        drawn_W, drawn_H = drawn_start(settings.init, V, K, settings.lags, rng)
        if W is None and H is None:
            return drawn_W, drawn_H
        if H is not None and H.any() and drawn_W.any():  # match the level of V
            total = float(V.sum(dtype=np.float64)) or 1.0
            drawn_W *= total / (drawn_W.sum(axis=0) @ H.sum(axis=1, dtype=np.float64) or total)
        W = drawn_W if W is None else np.hstack([W, drawn_W[:, W.shape[1] :]])
    return W, even_activations(V, W) if H is None else H


def _run(
    data: Data,
    problem: Problem,
    units: Units,
    settings: FitSettings,
    start_W: np.ndarray,
    start_H: np.ndarray,
    callback: Callback | None,
) -> Factorization:
    V = data.V
    sizes = start_W.sum(axis=0, dtype=np.float64)
    W, H = _working_start(problem, start_W, start_H * (sizes / units.scale)[:, None], sizes)
    constant = units.alpha * H.size * problem.penalty.offset(units.epsilon)
    is_papers = settings.stopping == "paper"
    offset = constant / units.gain if is_papers else -_unavoidable(problem, data, units)
    history: list[float] = []

    def result(point: Point, converged: bool) -> Factorization:
        W, H = point.W, point.H * np.float64(units.scale)
        if problem.fixed_H:  # H goes back as it came, so W carries the scale
            given = start_H.sum(axis=1, dtype=np.float64)
            W, H = W * np.divide(H.sum(axis=1), given, out=sizes.copy(), where=given > 0), start_H
        return Factorization(
            W=np.array(W, V.dtype, order="C"),
            H=np.array(H, V.dtype, order="C"),
            objective=np.array(history) * units.gain + constant,
            converged=converged,
            solver=settings.solver.name,
            beta=problem.beta,
            alpha=units.alpha,
            epsilon=units.epsilon,
            kappa=units.kappa,
            lags=settings.lags,
        )

    if settings.accelerate and can_warm_start(problem, settings.solver, H):
        points = iterate_from_warm_start(problem, settings.solver, W, H)
    else:
        points = iterate(problem, settings.solver, W, H, settings.accelerate)
    while True:
        point = next(points)
        history.append(point.objective)
        converged = has_settled(history, settings.tol, offset, settings.stopping)
        stopped = callback and len(history) > 1 and callback(result(point, converged))
        if converged or stopped or len(history) > settings.max_iter:
            return result(point, converged)


def _working_start(problem: Problem, W: np.ndarray, H: np.ndarray, sizes: np.ndarray) -> Factors:
    """Divide W by its column `sizes`, make an empty column flat, and lay out both factors."""
    is_used = sizes > 0
    W = np.where(is_used, W / np.where(is_used, sizes, 1), 1 / len(W))
    # Each factor is laid out as its kernel's sums are, so that updates run along memory.
    if isinstance(problem.data_term.data.V, np.ndarray) or problem.beta != 1:
        return np.array(W, problem.dtype, order="F"), np.array(H, problem.dtype, order="C")
    return np.array(W, problem.dtype, order="C"), np.array(H, problem.dtype, order="F")


def _unavoidable(problem: Problem, data: Data, units: Units) -> float:
    """Return the part of the objective that no fit removes, which would hide real progress."""
    if problem.penalty is L1 and problem.beta == 1:
        weight = data.mean_weight / data.largest_weight
        mass = weight * data.mean / units.scale * math.prod(data.V.shape)
        return math.log1p(problem.alpha / weight) * mass
    return 0.0
