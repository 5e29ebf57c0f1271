"""What a guide plugin declares, and what it gives back."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from sepkit.frontends.base import WINDOW_SECONDS
from sepkit.guides.task import Task
from sepkit.nmf.factorization import Factorization
from sepkit.utils.options import Option


@dataclass(frozen=True, kw_only=True)
class Defaults:
    """What a guide works best with, wherever the user has not chosen.

    Parameters
    ----------
    frontend, window, beta, sparsity, lags, max_iter, tol, mask_power : as in `sepkit.separate`
    init : as in `sepkit.factorize`
    window_seconds : the window's length; `n_fft` is the nearest size that transforms quickly
    framing : (sr, n_fft, hop_length) to match in its place, as for templates learned earlier
    context : the distances of the frames that a column of V stacks, unless there are lags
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
    factorization : of the whole recording, with a column of H for each frame
    sources : each source's name and its columns of W, in the order of the stems
    masks : a function of ascending frames that gives each source's weight in each bin
        (sources, bins, frames) or (sources, channels, bins, frames). The core makes them sum to 1.
    samples : a function of (start, stop) that gives (sources, channels, stop - start)
        They must add up to the recording. None leaves that range wholly to the last source.
    found : facts for the result's `settings`, as plain numbers, text, lists and dictionaries
        The command line prints the one named "summary".
    """

    factorization: Factorization
    sources: Mapping[str, Sequence[int]]
    masks: Callable[[np.ndarray], np.ndarray] | None = field(default=None, kw_only=True)
    samples: Callable[[int, int], np.ndarray | None] | None = field(default=None, kw_only=True)
    found: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __repr__(self) -> str:
        return f"Split({list(self.sources)})"


@dataclass(frozen=True, eq=False, repr=False)
class NotatedSplit(Split):
    """With a table of notes, which the result keeps. It is no part of the plugins' contract."""

    notes: np.ndarray = field(kw_only=True)


def groups_of(split: Split) -> list[list[int]]:
    """Each source's columns of W as a list, whatever sequences the guide gave."""
    return [list(columns) for columns in split.sources.values()]


class Guide(ABC):
    """A way of telling sources apart. A subclass gives `name` and `split`.

    Its options are its constructor's parameters, kept in attributes of the same names. The
    constructor runs before any audio is read, and refuses a wrong option with a `ValueError`.
    One object serves every track of a batch, so `split` must not change it.

    Attributes
    ----------
    name, summary : shown by `sepkit plugins`
    defaults : the model's settings that suit it
    source_names : if they are known beforehand; a misspelt name is then refused before the work
    """

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    defaults = Defaults()
    source_names: Sequence[str] | None = None

    @abstractmethod
    def split(self, task: Task) -> Split:
        """Factorise the recording of this `task`, and say which components make which source."""

    def __repr__(self) -> str:
        return f"Guide({self.name!r})"


def options_of(kind: type[Guide]) -> dict[str, Option]:
    """Names and defaults. One that has no default shows as None."""
    return {
        name: None if parameter.default is parameter.empty else parameter.default
        for name, parameter in inspect.signature(kind).parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }
