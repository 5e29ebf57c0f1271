"""The contract between the core and a guide: the `Task` that it gets, and the `Split` it gives."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np

from sepkit.audio.recording import Recording
from sepkit.frontends.base import WINDOW_SECONDS
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.fit import fit
from sepkit.nmf.settings import FitSettings
from sepkit.stems.masks import Masks, wiener
from sepkit.utils.errors import PluginError
from sepkit.utils.feedback import progress
from sepkit.utils.options import Option

# The keywords of `sepkit.separate` that shape the model, and that a guide may take or not.
SOLVER_SETTINGS = ("solver", "options", "tol")
MODEL_SETTINGS = ("beta", "lags", "sparsity", "alpha", "max_iter", "frontend", "mask_power")
FRAMING_SETTINGS = ("n_fft", "hop_length", "window")
SETTINGS = (*SOLVER_SETTINGS, "seed", *MODEL_SETTINGS, *FRAMING_SETTINGS)

Activations = Callable[[np.ndarray, np.ndarray], np.ndarray]

_LATER_LAYERS = 0.1  # of a plain template, spread over the later layers so that they can grow
_MARGIN_LAGS = 4  # how far beyond a block its fit goes, so that its ends are as good as its middle
_LEVEL_FRAMES = 1024  # enough for the mean of V


@dataclass(frozen=True, repr=False)
class Task:
    """One recording to split, as a guide gets it.

    Attributes
    ----------
    spectrogram : Spectrogram
        The recording through the front-end, a few frames at a time.
    settings : FitSettings
        The user's `beta`, `sparsity`, `lags`, `max_iter`, `tol` and `seed`.
    mask_power : float
        The user's, for a guide whose own masks build on Wiener's.
    start : float
        Where the recording begins in its file, in seconds. Users count from the file's start.
    passage : callable
        Gives a `Recording` of any (start, duration), in the file's seconds.

    Examples
    --------
    >>> import sepkit
    >>> class Whole(Guide):
    ...     name = "whole"
    ...     def split(self, task):
    ...         print(task.spectrogram.n_frames, task.settings.beta)
    ...         return Split(task.factorize(1), {"all": [0]})
    >>> result = sepkit.separate(np.sin(np.arange(8000.0)), 8000, guide=Whole, beta=0.5)
    42 0.5
    """

    spectrogram: Spectrogram
    settings: FitSettings
    mask_power: float
    start: float
    passage: Callable[[float, float | None], Recording]

    def factorize(
        self,
        n_components: int,
        *,
        W: np.ndarray | None = None,
        fix_W: bool | Sequence[int] = (),
        activations: Activations | None = None,
        sources: Mapping[str, list[int]] | None = None,
    ) -> Factorization:
        """Factorise the whole recording with the user's settings, in bounded memory.

        W is learned on frames spread over the recording, which for a short one are all of them.
        If some were left out, H is then found for every frame, block by block.

        Parameters
        ----------
        n_components : int
            The number of columns of W.
        W : np.ndarray, shape (rows, n_components or fewer), optional
            A start for the first columns, with V's rows or a layer of them for each lag. Any
            others start at random, and are learned.
        fix_W : bool or list of int
            The columns of W to hold fixed, or True for all that were given.
        activations : callable, optional
            Gives a start for H from (frames, their columns of V).
        sources : dict of str to list of int, optional
            Each source's columns, if they are known, for a solver that can use them.

        Returns
        -------
        Factorization
            With a column of H for each frame.
        """
        spectrogram, lags = self.spectrogram, self.settings.lags

        def fit_frames(frames: np.ndarray, **keywords: Any) -> Factorization:
            V = spectrogram.features(frames)
            H = activations(frames, V) if activations else None
            return self.fit(V, n_components, H=H, sources=sources, frames=frames, **keywords)

        def report(so_far: Factorization) -> None:
            progress("factorising", so_far.n_iter / self.settings.max_iter)

        if W is not None:
            _check_start(W, {spectrogram.n_rows, lags * spectrogram.n_rows}, n_components)
        if isinstance(fix_W, bool):
            fix_W = range(W.shape[1] if fix_W and W is not None else 0)
        if W is not None and lags > 1 and len(W) == spectrogram.n_rows:
            later = W * np.isin(np.arange(W.shape[1]), fix_W, invert=True) * _LATER_LAYERS / lags
            W = np.vstack([W, *[later] * (lags - 1)])
        # With nothing to learn, the fit of a long recording's sample only sets the constants.
        is_known = spectrogram.is_long and len(set(fix_W)) == n_components
        count = min(_LEVEL_FRAMES, spectrogram.capacity) if is_known else None
        frames = spectrogram.spread(count, lags)
        effort: dict[str, Any] = {"max_iter": 0} if is_known else {"callback": report}
        learned = fit_frames(frames, W=W, fix_W=list(fix_W), partial_W=True, **effort)
        if not spectrogram.is_long:
            return learned

        constants = {name: getattr(learned, name) for name in ("alpha", "epsilon", "kappa")}
        margin = _MARGIN_LAGS * (lags - 1)
        H = np.empty((n_components, spectrogram.n_frames), np.float32)
        for block in spectrogram.blocks():
            progress("finding activations", block[0] / spectrogram.n_frames)
            wider = np.arange(max(block[0] - margin, 0), min(block[-1] + 1 + margin, H.shape[1]))
            found = fit_frames(wider, W=learned.W, fix_W=True, **constants)
            H[:, block] = found.H[:, block - wider[0]]
        return replace(found if is_known else learned, H=H)

    def fit(self, V: np.ndarray, n_components: int, **keywords: Any) -> Factorization:
        """Factorise any matrix, with the user's solver and settings.

        Parameters
        ----------
        V : np.ndarray, shape (features, samples)
            The matrix.
        n_components : int
            The number of columns of W.
        **keywords
            Those of `sepkit.factorize`, which win over the user's. A beta that the solver does
            not take becomes the nearest that it does.

        Returns
        -------
        Factorization
            Of V.
        """
        names = {field.name for field in fields(FitSettings)}
        changes = {name: keywords.pop(name) for name in names & keywords.keys()}
        if changes.keys() & {"sparsity", "alpha"}:  # either replaces both
            changes = {"sparsity": None, "alpha": None} | changes
        if "beta" in changes:
            changes["beta"] = self.settings.solver.nearest_beta(changes["beta"])
        return fit(V, n_components, replace(self.settings, **changes), **keywords)

    def __repr__(self) -> str:
        return f"Task({self.spectrogram.recording!r})"


def _check_start(W: np.ndarray, rows: set[int], n_components: int) -> None:
    """Raise a plain ValueError, so that the guide is named, and not the user's input."""
    shape = np.shape(W)
    if len(shape) != 2 or shape[0] not in rows or not 0 < shape[1] <= n_components:
        raise ValueError(
            f"task.factorize got a W of shape {shape}; it needs V's {min(rows)} rows, and no more"
            f" columns than the {n_components} components"
        )


@dataclass(frozen=True, kw_only=True)
class Defaults:
    """The settings that a guide works best with, wherever the user has not chosen.

    Parameters
    ----------
    frontend, window : str
        As in `sepkit.separate`.
    window_seconds : float
        The window's length. `n_fft` is the nearest size that transforms quickly.
    framing : tuple of int, optional
        (sr, n_fft, hop_length) to match in its place, as for templates learned earlier.
    context : tuple of int
        The distances of the frames that a column of V stacks, unless there are lags.
    lags, max_iter : int
        As in `sepkit.separate`.
    beta, sparsity, tol, mask_power : float
        As in `sepkit.separate`.
    init : str
        As in `sepkit.factorize`.

    Examples
    --------
    >>> Defaults(frontend="power", beta=0).max_iter
    300
    """

    frontend: str = "stft"
    window: str = "hann"
    window_seconds: float = WINDOW_SECONDS
    framing: tuple[int, int, int] | None = None
    context: tuple[int, ...] = (0,)
    lags: int = 1
    beta: float = 1.0
    sparsity: float = 0.003  # more would merge sounds that often come together
    init: str = "random"
    max_iter: int = 300
    tol: float = 1e-4
    mask_power: float = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Split:
    """A guide's answer. With neither `masks` nor `samples`, the sources get Wiener masks.

    Parameters
    ----------
    factorization : Factorization
        Of the whole recording, with a column of H for each frame.
    sources : dict of str to list of int
        Each source's name and its columns of W, in the order of the stems.
    masks : callable, optional
        From ascending frames, each source's weight in each bin, shaped (sources, bins, frames) or
        (sources, channels, bins, frames). The core makes them sum to 1.
    samples : callable, optional
        From (start, stop), an array of (sources, channels, stop - start) that adds up to the
        recording. None leaves that range wholly to the last source.
    found : dict, optional
        Plain facts for the result's `settings`. The command line prints the one named "summary".
    used_settings : collection of str, optional
        The settings that acted on this recording, if they are fewer than the guide declares.

    Examples
    --------
    >>> import sepkit
    >>> Split(sepkit.factorize(np.eye(3), 3), {"tune": [0, 1], "drum": [2]})
    Split(['tune', 'drum'])
    """

    factorization: Factorization
    sources: Mapping[str, Sequence[int]]
    masks: Callable[[np.ndarray], np.ndarray] | None = field(default=None, kw_only=True)
    samples: Callable[[int, int], np.ndarray | None] | None = field(default=None, kw_only=True)
    found: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    used_settings: Collection[str] | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return f"Split({list(self.sources)})"


@dataclass(frozen=True, eq=False, repr=False)
class StoredSplit(Split):
    """A built-in guide's answer, with more for the saved result. It is not public."""

    tables: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)  # record arrays
    format_version: int = field(default=1, kw_only=True)  # the oldest that describes it


def groups_of(split: Split) -> list[list[int]]:
    """Each source's columns of W as a list, whatever sequences the guide gave."""
    return [list(columns) for columns in split.sources.values()]


def wiener_masks_of(task: Task, split: Split) -> Masks:
    """Give each source the Wiener mask of its components, at the user's mask power."""
    return wiener(task.spectrogram, split.factorization, groups_of(split), task.mask_power)


class Guide(ABC):
    """A way of telling sources apart. A subclass gives `name` and `split`.

    Its options are its constructor's parameters, kept in attributes of the same names. The
    constructor runs before any audio is read, and refuses a wrong option with a `ValueError`.
    One object serves every track of a batch, so `split` must not change it.

    Attributes
    ----------
    name, summary : str
        Shown by `sepkit plugins`.
    defaults : Defaults
        The model's settings that suit it.
    source_names : list of str, optional
        If they are known beforehand. A misspelt name is then refused before the work.
    used_settings : collection of str
        The keywords of `sepkit.separate`, from `solver` to `mask_power`, that act on its stems;
        all by default. Any other keeps its default, gets a note if given, and is not recorded.

    Examples
    --------
    >>> import sepkit
    >>> class Halves(Guide):
    ...     name = "halves"
    ...     def split(self, task):
    ...         return Split(task.factorize(4), {"first": [0, 1], "second": [2, 3]})
    >>> sepkit.separate(np.sin(np.arange(8000.0)), 8000, guide=Halves)
    Separation(['first', 'second'], 1.0 s at 8000 Hz)
    """

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    defaults = Defaults()
    source_names: Sequence[str] | None = None
    used_settings: Collection[str] = SETTINGS

    @abstractmethod
    def split(self, task: Task) -> Split:
        """Factorise a recording, and say which components make which source.

        Parameters
        ----------
        task : Task
            The recording, and the user's settings.

        Returns
        -------
        Split
            The factorization and the sources.
        """

    def __repr__(self) -> str:
        return f"Guide({self.name!r})"


def check_settings_named(guide_name: str, names: object) -> None:
    """Refuse a guide's list of the settings that it uses, unless each is a setting."""
    if not isinstance(names, Collection) or not all(name in SETTINGS for name in names):
        known = ", ".join(SETTINGS)
        raise PluginError(f"guide {guide_name} must list used_settings from {known}, not {names!r}")


def options_of(kind: type[Guide]) -> dict[str, Option]:
    """Names and defaults. One that has no default shows as None."""
    return {
        name: None if parameter.default is parameter.empty else parameter.default
        for name, parameter in inspect.signature(kind).parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }
