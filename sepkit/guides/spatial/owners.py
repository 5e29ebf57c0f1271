"""Telling whose microphone is whose, and the gains at which level alone then says so."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sepkit.frontends.log_bands import LogBands
from sepkit.guides.spatial.arrivals import paths_between
from sepkit.guides.spatial.bleed import TINY, quantiles
from sepkit.guides.spatial.framing import Windows, unit_power
from sepkit.nmf.multichannel.covariance import power
from sepkit.utils.threads import parallel_map

_EXTREMES = (0.03, 0.97)  # quantiles of a pair's balance
_SWING_DB = (16, 20)  # of that balance within a band: less is one source, and more is two
_CAUTION = 0.25  # decibels off a microphone's gain, for each that it is below the loudest
_MOST_CAUTION_DB = 4
_BY_LEVEL = 0.6  # the weight of level alone, where arrival does not show both owners


class Owners(NamedTuple):
    """Each of these has an entry for each microphone."""

    gains: np.ndarray  # at which each source leads in its own by as much as its neighbour does
    is_unsure: np.ndarray  # level and arrival disagree on its owner
    is_apart: np.ndarray  # it shares no sound with the others, though they do with each other


def find_owners(pieces: Sequence[np.ndarray], sr: int) -> Owners:
    """Survey pieces of a recording, each (microphones, samples)."""
    M, windows = len(pieces[0]), Windows(sr)
    samples, _ = unit_power(np.stack(pieces, axis=1))
    paths = paths_between(samples, sr)
    has_path, is_known, is_disputed = np.zeros((3, M), bool)
    for pair, own in paths.items():
        has_path[list(pair)] |= len(own.leads) > 0
        is_known[list(pair)] |= bool(own.owners())
        # Either a gain is turned up, or a track is late. Only a second source can tell which.
        is_disputed[list(pair)] |= own.is_disputed()
    is_unsure, is_apart = is_disputed & ~is_known, ~has_path & has_path.any()
    spectra = parallel_map(lambda piece: windows.low(windows.spectra(piece)), pieces)
    powers = power(unit_power(np.hstack(spectra))[0])
    bands = LogBands(powers.shape[2], per_octave=3, least_bins=8).sums(powers) + TINY
    # Least squares in decibels, with an equation for the difference of each pair's gains.
    rows, offsets = [1e-4 * np.eye(M)], [np.zeros(M)]  # with no evidence, gains stay as they are
    for a, b in combinations(np.flatnonzero(~is_unsure & ~is_apart).tolist(), 2):
        by_arrival, weight, symmetry = paths[a, b].middle()
        by_level, trust = _middle_by_level(bands[a], bands[b])
        weights = np.array([weight, _BY_LEVEL * trust * (1 - symmetry)])
        rows.append(np.outer(weights, np.eye(M)[b] - np.eye(M)[a]))
        offsets.append(weights * [by_arrival, by_level])
    decibels = np.linalg.lstsq(np.vstack(rows), np.concatenate(offsets))[0]
    # Raising a quiet microphone too far gives it the loud source, so err the other way.
    levels = 10 * np.log10(bands.sum(axis=(1, 2))) + decibels
    decibels -= np.minimum(_CAUTION * (levels.max() - levels), _MOST_CAUTION_DB)
    return Owners((10 ** (decibels / 20)).astype(np.float32), is_unsure, is_apart)


def _middle_by_level(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Find the middle from the powers of two microphones' bands, and a trust from 0 to 1.

    A pair's balance swings both ways as its sources take turns. If it does not, the quieter
    microphone may hear nothing but bleed, and must not be raised.
    """
    is_on = (first > TINY) & (second > TINY)  # and not ended, or muted
    if not is_on.any():
        return 0, 0
    balance = 10 * np.log10(first / second)
    weights = np.sqrt(first / first.mean() + second / second.mean()) * is_on + TINY
    middle = quantiles(balance, _EXTREMES, weights=weights).mean()
    usual = quantiles(balance, 0.5, weights=weights, axis=0)
    swing = np.ptp(quantiles(balance - usual, _EXTREMES, weights=weights))
    trust = float(np.interp(swing, _SWING_DB, (0, 1)))
    return trust * middle, trust
