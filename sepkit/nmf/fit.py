"""From a matrix and settings to a factorisation: units, starts and restarts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sepkit import limits
from sepkit.errors import InputError, SettingsError
from sepkit.feedback import note
from sepkit.nmf.loop import Point, has_settled, iterate, steps_to_settle
from sepkit.nmf.matrices import checked_factor, checked_matrix
from sepkit.nmf.penalties import L1
from sepkit.nmf.problem import Problem
from sepkit.nmf.result import Factorization
from sepkit.nmf.settings import SPARSITY, FitSettings
from sepkit.nmf.starts import STARTS, even_activations
from sepkit.threads import using_threads

Callback = Callable[[Factorization], object]

_EPSILON = 0.01  # of the mean activation
_KAPPA = 1e-9  # of the mean of V


def fit(
    V: Any,
    n_components: int,
    settings: FitSettings,
    *,
    W: Any = None,
    H: Any = None,
    fix_W: bool | Sequence[int] = False,
    fix_H: bool = False,
    callback: Callback | None = None,
) -> Factorization:
    """See `sepkit.factorize`, which is this function with solvers found by name."""
    limits.check_integer("n_components", n_components, 1, limits.COMPONENTS)
    V = checked_matrix("V", V)
    W, H, fixed = _checked_start(V.shape, n_components, W, H, fix_W, fix_H)
    if settings.beta < settings.solver.stable_from:
        note(
            f"{settings.solver.name} is unstable for beta below {settings.solver.stable_from:g},"
            " so its objective may oscillate; an MM solver always descends"
        )
    units = _Units.of(V, n_components, settings)
    problem = units.problem(V, settings, fixed, fix_H)
    rng = np.random.default_rng(settings.seed)
    # Once glibc has freed a block this large, it stops handing each step's temporaries back to the
    # system, only to fault them in again. That took a fifth of an iteration on sparse input.
    np.empty(30 * 2**20, np.uint8)
    with using_threads():
        runs = (
            _run(
                V, problem, units, settings, *_start(V, n_components, settings, W, H, rng), callback
            )
            for _ in range(settings.n_restarts)
        )
        return min(runs, key=lambda run: run.objective[-1])


@dataclass(frozen=True)
class _Units:
    """The constants in V's own units, and the scale that V is divided by for the work."""

    scale: float
    mean: float
    alpha: float
    epsilon: float
    kappa: float

    @classmethod
    def of(cls, V: Any, K: int, settings: FitSettings) -> "_Units":
        F, N = V.shape
        mean = float(V.sum(dtype=np.float64)) / (F * N)
        level = mean or 1.0
        kappa = _KAPPA * level if settings.kappa is None else float(settings.kappa)
        activation = level * F / K  # the mean entry of H
        epsilon = _EPSILON * activation if settings.epsilon is None else float(settings.epsilon)
        if abs(math.log10(level)) * max(abs(settings.beta), 2) > 250:
            raise InputError(f"V's mean of {mean:g} is too extreme for float64; rescale V")
        alpha = settings.alpha
        if alpha is None:
            # A sample has F terms of divergence, of about level^beta each, and K of penalty.
            sparsity = SPARSITY if settings.sparsity is None else settings.sparsity
            degree = settings.solver.penalty.degree
            alpha = sparsity * level**settings.beta * F / K / activation**degree
        return cls(mean + kappa or 1.0, mean, float(alpha), epsilon, kappa)

    def problem(self, V: Any, settings: FitSettings, fixed: np.ndarray, fix_H: bool) -> Problem:
        beta, penalty = float(settings.beta), settings.solver.penalty
        if self.kappa == 0 and beta <= 0 and V.min() == 0:
            raise InputError(f"at beta = {beta:g} a zero in V needs a kappa above 0; leave it out")
        alpha = self.alpha * self.scale ** (penalty.degree - beta)
        epsilon, kappa = self.epsilon / self.scale, self.kappa / self.scale
        # float32 has neither the range for extreme powers and constants, nor the digits for the
        # divergence just beside beta = 0 and 1, where it is a small difference over a small number.
        is_mild = -1 <= beta <= 3 and not 0 < abs(beta * (beta - 1)) < 0.01
        is_mild &= alpha < 1e12 and 1e-12 < epsilon < 1e12 and (beta >= 0 or kappa > 1e-10)
        dtype = V.dtype if is_mild else np.dtype(np.float64)
        least_kappa = 1e-15 if dtype == np.float32 else 10 ** (-200 / (abs(beta) + 2))
        return Problem(
            beta=beta,
            alpha=alpha,
            epsilon=epsilon,
            kappa=max(kappa, least_kappa),
            penalty=penalty,
            options=settings.solver.read_options(settings.options),
            fixed_W=fixed,
            fixed_H=bool(fix_H),
            dtype=dtype,
            _data=V,
            _scale=self.scale,
            _kernel=settings.kernel,
        )


def _checked_start(
    shape: tuple[int, int], K: int, W: Any, H: Any, fix_W: bool | Sequence[int], fix_H: bool
) -> tuple[np.ndarray | None, np.ndarray | None, np.ndarray]:
    """W, H, and a flag for each column of W that is fixed."""
    fixed = np.zeros(K, bool)
    if W is not None:
        # Fixed columns may be fewer than the components: the others are then learned beside them.
        n_given = min(checked_matrix("W", W).shape[1], K) if fix_W is True else K
        W = checked_factor("W", W, (shape[0], n_given))
    if H is not None:
        H = checked_factor("H", H, (K, shape[1]))
    if isinstance(fix_W, bool | np.bool_):
        fixed[: K if W is None else W.shape[1]] = fix_W
    else:
        columns = np.atleast_1d(fix_W)
        if columns.dtype == bool and columns.shape == (K,):
            columns = np.flatnonzero(columns)
        for column in columns.tolist():
            limits.check_integer("each column in fix_W", column, 0, K - 1)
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
    """What was given, completed from the named start."""
    if W is None or W.shape[1] < K:
        drawn_W, drawn_H = STARTS[settings.init](V, K, rng)
        if W is None and H is None:
            return drawn_W, drawn_H
        if H is not None and H.any() and drawn_W.any():  # match the level of V
            total = float(V.sum(dtype=np.float64)) or 1.0
            drawn_W *= total / (drawn_W.sum(axis=0) @ H.sum(axis=1, dtype=np.float64) or total)
        W = drawn_W if W is None else np.hstack([W, drawn_W[:, W.shape[1] :]])
    return W, even_activations(V, W) if H is None else H


def _run(
    V: Any,
    problem: Problem,
    units: _Units,
    settings: FitSettings,
    start_W: np.ndarray,
    start_H: np.ndarray,
    callback: Callback | None,
) -> Factorization:
    sizes = start_W.sum(axis=0, dtype=np.float64)
    W = np.where(sizes > 0, start_W / np.where(sizes > 0, sizes, 1), 1 / len(start_W))
    H = start_H * (sizes / units.scale)[:, None]
    # Each factor is laid out as its kernel's sums are, so that updates run along memory.
    W_order, H_order = "FC" if isinstance(V, np.ndarray) or problem.beta != 1 else "CF"
    W, H = np.array(W, problem.dtype, order=W_order), np.array(H, problem.dtype, order=H_order)  # type: ignore[call-overload]

    gain = units.scale**problem.beta
    constant = units.alpha * H.size * problem.penalty.offset(units.epsilon)
    offset = constant / gain if settings.stopping == "paper" else -_unavoidable(problem, units, V)
    history: list[float] = []

    def result(point: Point, converged: bool) -> Factorization:
        W, H = point.W, point.H * np.float64(units.scale)
        if problem.fixed_H:  # H goes back as it came, so W carries the scale
            given = start_H.sum(axis=1, dtype=np.float64)
            W, H = W * np.divide(H.sum(axis=1), given, out=sizes.copy(), where=given > 0), start_H
        return Factorization(
            W=np.array(W, V.dtype, order="C"),
            H=np.array(H, V.dtype, order="C"),
            objective=np.array(history) * gain + constant,
            converged=converged,
            solver=settings.solver.name,
            beta=problem.beta,
            alpha=units.alpha,
            epsilon=units.epsilon,
            kappa=units.kappa,
        )

    points = iterate(problem, settings.solver, W, H, settings.accelerate)
    while True:
        point = next(points)
        history.append(point.objective)
        converged = has_settled(history, settings.tol, offset, steps_to_settle(settings.stopping))
        stopped = callback and len(history) > 1 and callback(result(point, converged))
        if converged or stopped or len(history) > settings.max_iter:
            return result(point, converged)


def _unavoidable(problem: Problem, units: _Units, V: Any) -> float:
    """The part of the objective that no fit removes, which would hide real progress."""
    if problem.penalty is L1 and problem.beta == 1:
        return math.log1p(problem.alpha) * units.mean / units.scale * V.shape[0] * V.shape[1]
    return 0.0
