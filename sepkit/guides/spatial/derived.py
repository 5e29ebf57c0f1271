"""Recognising the tracks that a recorder made from its others: its own mix, or a safety copy.

A mix is a sum of microphones with positive gains. A microphone can be had back from the mix too,
but only by a subtraction, so non-negative least squares tells which is which.
"""

import numpy as np

_UNEXPLAINED = 1e-3  # of a derived track's energy, for dither; a room leaves far more
_CLIPPED = 0.97  # of a channel's peak
_TWIN = 0.8  # of a copy's energy; one so like its original is the same microphone, doubled


def derived_tracks(samples: np.ndarray, tracks: list[list[int]]) -> dict[int, list[int]]:
    """Map each track that is a mix, or a quieter copy, to the tracks that it was made from.

    `samples` is (channels, samples), and `tracks` lists each track's channels.
    """
    gram = _gram(samples)
    energies = [gram.diagonal()[own].max() for own in tracks]
    left = [n for n, energy in enumerate(energies) if energy > 0]
    derived: dict[int, list[int]] = {}
    while True:
        found = {n: _parents(gram, tracks[n], {k: tracks[k] for k in left if k != n}) for n in left}
        found = {
            n: parents
            for n, parents in found.items()
            if len(parents) > 1 or (parents and energies[n] < _TWIN * energies[parents[0]])
        }
        if not found:
            return derived
        # One at a time, as a mix that is panned hard also explains its own microphones.
        track = max(found, key=lambda n: (len(found[n]), -energies[n]))
        derived[track] = found[track]
        left.remove(track)


def _gram(samples: np.ndarray) -> np.ndarray:
    """Correlate the channels' slopes where none is clipped. In the bass, microphones are alike."""
    sizes = np.abs(samples)
    is_clipped = (sizes > _CLIPPED * sizes.max(axis=1, keepdims=True, initial=0)).any(axis=0)
    slopes = np.diff(samples)[:, ~(is_clipped[1:] | is_clipped[:-1])].astype(np.float64)
    if slopes.shape[1] < 10 * len(slopes):  # so few samples could be fitted by chance
        slopes = slopes[:, :0]
    return slopes @ slopes.T


def _parents(gram: np.ndarray, own: list[int], others: dict[int, list[int]]) -> list[int]:
    """Find the fewest of the other tracks that add up to each of `own` channels, if any do."""
    needed = dict(others)
    if not _explains(gram, own, needed):
        return []
    for track in reversed(others):
        rest = {n: channels for n, channels in needed.items() if n != track}
        if _explains(gram, own, rest):
            needed = rest
    return list(needed)


def _explains(gram: np.ndarray, own: list[int], others: dict[int, list[int]]) -> bool:
    from scipy.optimize import nnls

    sizes = np.sqrt(gram.diagonal())
    targets = [channel for channel in own if sizes[channel]]
    given = [channel for channels in others.values() for channel in channels if sizes[channel]]
    if not given:
        return False
    both = given + targets
    values, vectors = np.linalg.eigh(gram[np.ix_(both, both)] / np.outer(sizes[both], sizes[both]))
    short = (vectors * np.sqrt(values.clip(0))).T  # a few samples with the same correlations
    basis, wanted = np.split(short, [len(given)], axis=1)
    return all(nnls(basis, x, maxiter=100 * len(both))[1] ** 2 < _UNEXPLAINED for x in wanted.T)
