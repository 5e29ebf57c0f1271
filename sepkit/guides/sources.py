"""Naming, ordering and describing a guide's sources."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from sepkit.frontends.spectrogram import Spectrogram
from sepkit.nmf.factorization import Factorization
from sepkit.stems.traits import CHARACTERS, Axes, describe
from sepkit.utils.errors import SettingsError

_TINY = 1e-30

Sources = dict[str, list[int]]  # each source's columns of W

REST = "rest"  # whatever the other sources leave


def outline(
    spectrogram: Spectrogram, like: Factorization, spectra: np.ndarray, levels: np.ndarray
) -> Factorization:
    """A component for each source, with the constants and the objective of the fit `like`.

    `spectra` holds mean magnitudes as (bins, sources), and `levels` sums as (sources, frames).
    """
    frontend = spectrogram.frontend
    shapes = spectra / np.maximum(spectra.max(axis=0), _TINY)
    layer = frontend.features(shapes[None].astype(np.complex64)) + _TINY
    W = np.tile(layer, (len(spectrogram.context), 1))
    H = (levels**frontend.exponent).astype(np.float32)
    return replace(like, W=W / W.sum(axis=0), H=H, kappa=0.0, lags=1)


def is_rest(name: str) -> bool:
    """In any case, as a source called Rest would take the remainder's file name."""
    return name.casefold() == REST


def check_none_is_rest(names: Iterable[str], kind: str) -> None:
    """For names that the user typed. One from a file is renamed, as that is harder to edit."""
    if any(map(is_rest, names)):
        raise SettingsError(f"{REST!r} is the name of the remainder; rename that {kind}")


def consecutive(names: Iterable[str], sizes: Iterable[int]) -> Sources:
    """Sources whose columns lie side by side."""
    spans = pairwise(accumulate(sizes, initial=0))
    return {name: list(range(*span)) for name, span in zip(names, spans, strict=True)}


def in_order(result: Factorization, groups: list[list[int]], axes: Axes) -> list[list[int]]:
    """Notes from low to high, then noise, then hits."""

    def place(group: list[int]) -> tuple[int, float]:
        traits = describe(result, group, axes)
        return CHARACTERS.index(traits.character), traits.pitch_hz or traits.low_hz

    return sorted(groups, key=place)


def numbered(groups: list[list[int]]) -> Sources:
    digits = max(len(str(len(groups))), 2)
    return {f"{number:0{digits}}": group for number, group in enumerate(groups, 1)}
