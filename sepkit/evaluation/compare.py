"""`sepkit.compare`: solvers side by side, from the same starts, scored by the core."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sepkit.api.factorize import factorize
from sepkit.api.registry import find_factorizer, installed
from sepkit.audio.decode.open import require_file
from sepkit.audio.reader import is_path, open_audio
from sepkit.frontends import STFT
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.nmf.data import checked_matrix
from sepkit.nmf.factorization import sparseness
from sepkit.nmf.factorizer import Factorizer
from sepkit.utils import limits
from sepkit.utils.errors import InputError, PluginError, SettingsError, show_traceback, traceback_of
from sepkit.utils.feedback import progress
from sepkit.utils.files import NOT_ARRAYS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPER: dict[str, Any] = {"init": "half-normal", "stopping": "paper", "accelerate": False}
_WARM_UP = 2  # iterations that load all the compiled code, the momentum's too
_MEASURES = ("objective", "seconds", "iterations", "sparseness")
# These settings are shaped like the data, so they cannot be tried on another matrix.
_NO_ARRAYS: dict[str, Any] = {"W": None, "H": None, "weights": None, "fix_W": False, "fix_H": False}


@dataclass(frozen=True, eq=False)
class Run:
    """A run holds one solver's progress from one start."""

    objective: np.ndarray  # for each entry of V: at the start, then after each iteration
    seconds: np.ndarray  # when each was reached
    sparseness: float

    def __repr__(self) -> str:
        return f"Run(objective={self.objective[-1]:g}, seconds={self.seconds[-1]:.2f})"


@dataclass(frozen=True, eq=False)
class Comparison:
    """A comparison has a `Run` for each start in `runs[penalty][solver]`.

    Penalties are kept apart, because their objectives are different functions. `failures` says why
    a solver has no runs.
    """

    shape: tuple[int, int]
    runs: dict[str, dict[str, list[Run]]]
    failures: dict[str, str]

    def __repr__(self) -> str:
        solvers = [solver for solvers in self.runs.values() for solver in solvers]
        return f"Comparison({solvers}, {self.shape[0]} x {self.shape[1]})"

    def summary(self) -> list[dict[str, Any]]:
        """Return a row for each solver: each measure's mean and deviation over the starts."""
        rows = []
        for penalty, solvers in self.runs.items():
            for solver, runs in solvers.items():
                ends = [
                    (r.objective[-1], r.seconds[-1], len(r.seconds) - 1, r.sparseness) for r in runs
                ]
                measures = {
                    name: {"mean": float(values.mean()), "std": float(values.std())}
                    for name, values in zip(_MEASURES, np.transpose(ends), strict=True)
                }
                rows.append({"solver": solver, "penalty": penalty, **measures})
        return rows

    def plot(self) -> "Figure":
        """Draw the objective against time, with a panel for each penalty."""
        import matplotlib.pyplot as plt
        from matplotlib.ticker import LogLocator, NullFormatter

        count = max(len(self.runs), 1)
        figure, panels = plt.subplots(1, count, figsize=(5.5 * count, 4), layout="constrained")
        for axes, (penalty, solvers) in zip(np.atleast_1d(panels), self.runs.items(), strict=False):
            for i, (solver, runs) in enumerate(solvers.items()):
                for run in runs:
                    label = solver if run is runs[0] else None
                    axes.plot(run.seconds[1:], run.objective[1:], f"C{i}", alpha=0.7, label=label)
            axes.set(title=f"{penalty} penalty", xscale="log")
            axes.set(xlabel="Time (s)", ylabel="Objective per entry")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.legend()
        return figure


def compare(
    data: Any,
    n_components: int = 8,
    *,
    sr: int | None = None,
    solvers: Sequence[str | Factorizer] | None = None,
    n_starts: int = 3,
    seed: int = 0,
    **settings: Any,
) -> Comparison:
    """Run several solvers from the same starts, and record their objectives and times.

    Parameters
    ----------
    data : array_like, sparse matrix, str or path-like
        A matrix of shape (features, samples), a `.npy` or `.npz` file of one, an audio file, or
        samples with their `sr`. Of audio, the magnitude spectrogram is factorised.
    n_components : int
        The number of columns of W.
    sr : int, optional
        The sample rate in Hz, if `data` is an array of samples.
    solvers : sequence of str or sepkit.plugin.Factorizer, optional
        The solvers to run; by default, all that are installed and take this beta.
    n_starts : int
        How many starts each solver gets.
    seed : int
        The seed of the first start. Each further start takes the next.
    **settings
        Other arguments of `sepkit.factorize`. Each of the `options` goes to the solvers with it.

    Returns
    -------
    Comparison
        `runs[penalty][solver]` lists the runs, and `failures` says why a solver has none.
        `summary()` gives a row for each solver, and `plot()` a figure.

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> V = np.random.default_rng(0).random((20, 30))
    >>> [row["penalty"] for row in sepkit.compare(V, 2, solvers=["mm-l1", "mm-log"]).summary()]
    ['l1', 'log']
    """
    limits.check_integer("n_starts", n_starts, 1, limits.RESTARTS)
    chosen = _choose_solvers(solvers, settings.get("beta", 1))
    options = settings.pop("options", None) or {}
    known = [option for solver in chosen.values() for option in solver.options]
    for option in options:
        limits.check_choice("option", option, known)
    # Wrong settings are refused before a long file is read.
    factorize(np.ones((1, 1)), 1, seed=seed, **settings | _NO_ARRAYS)
    limits.check_integer("n_components", n_components, 1, limits.COMPONENTS)

    V = _matrix(data, sr)
    comparison = Comparison(V.shape, {}, {})
    for i, (name, solver) in enumerate(chosen.items()):
        own = {key: value for key, value in options.items() if key in solver.options}
        arguments: dict[str, Any] = {**settings, "solver": solver, "options": own}
        try:
            _timed(V, n_components, seed, arguments | {"max_iter": _WARM_UP})
            runs = []
            for start in range(n_starts):
                progress("comparing", (i * n_starts + start) / (len(chosen) * n_starts))
                runs.append(_timed(V, n_components, seed + start, arguments))
        except (PluginError, SettingsError) as error:
            show_traceback(traceback_of(error))
            comparison.failures[name] = str(error)
        else:
            comparison.runs.setdefault(solver.penalty.name, {})[name] = runs
    return comparison


def _choose_solvers(
    solvers: Sequence[str | Factorizer] | None, beta: float
) -> dict[str, Factorizer]:
    limits.check_number("beta", beta, -limits.BETA, limits.BETA)
    if not solvers:
        every = map(find_factorizer, installed().factorizers)
        solvers = [solver for solver in every if solver.nearest_beta(beta) == beta]
    wanted = [solvers] if isinstance(solvers, str) else solvers
    return {solver.name: solver for solver in map(find_factorizer, wanted)}


def _timed(V: Any, n_components: int, seed: int, arguments: dict[str, Any]) -> Run:
    clock = [time.perf_counter()]
    result = factorize(
        V,
        n_components,
        seed=seed,
        callback=lambda _: clock.append(time.perf_counter()),
        **arguments,
    )
    objective = result.objective / (V.shape[0] * V.shape[1])
    return Run(objective, np.subtract(clock, clock[0]), sparseness(result.H))


def _matrix(data: Any, sr: int | None) -> Any:
    if is_path(data) and Path(data).suffix.lower() in (".npy", ".npz"):
        return checked_matrix(str(data), _load(require_file(Path(data))))
    if is_path(data) or sr is not None:
        recording = open_audio(data, sr)
        spectrogram = Spectrogram(recording, STFT(recording.sr))
        return spectrogram.features(spectrogram.spread())
    return data if np.ma.is_masked(data) else checked_matrix("V", data)


def _load(path: Path) -> Any:
    import scipy.sparse

    try:
        stored = np.load(path, allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return stored
        with stored:
            if "format" in stored and "shape" in stored:
                V = scipy.sparse.load_npz(path).tocsr()
                V.check_format()
                return V
            if "V" in stored or len(stored) == 1:
                return stored["V" if "V" in stored else stored.files[0]]
            names = ", ".join(stored.files)
    except NOT_ARRAYS:
        raise InputError(f"{path} is not a numeric matrix; save one with numpy.save") from None
    raise InputError(f"{path} holds several arrays ({names}); save the matrix under the name V")
