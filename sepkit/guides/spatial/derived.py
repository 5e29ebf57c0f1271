"""Recognising the tracks that a recorder made from its others: its own mix, or a safety copy.

A mix is a sum of microphones with positive gains. A microphone can be had back from the mix too,
but only by a subtraction, so non-negative least squares tells which is which.
"""

import numpy as np

from sepkit.utils.threads import pieces

_AT_ONCE = 2**14  # samples, which stay in cache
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
    is_clipped = np.zeros(samples.shape[1], bool)
    for sizes in map(np.abs, samples):
        is_clipped |= sizes > _CLIPPED * sizes.max(initial=0)
    counts = ~(is_clipped[1:] | is_clipped[:-1])
    gram = np.zeros((len(samples), len(samples)))
    if counts.sum() >= 10 * len(samples):  # fewer samples could be fitted by chance
        for part in pieces(len(counts), _AT_ONCE):
            slopes = (np.diff(samples[:, part.start : part.stop + 1]) * counts[part]).astype(float)
            gram += slopes @ slopes.T
    return gram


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
    sizes = np.sqrt(gram.diagonal())
    targets = [channel for channel in own if sizes[channel]]
    given = [channel for channels in others.values() for channel in channels if sizes[channel]]
    if not given:
        return False
    both = given + targets
    values, vectors = np.linalg.eigh(gram[np.ix_(both, both)] / np.outer(sizes[both], sizes[both]))
    short = (vectors * np.sqrt(values.clip(0))).T  # a few samples with the same correlations
    basis, wanted = np.split(short, [len(given)], axis=1)
    left = wanted - basis @ np.linalg.lstsq(basis, wanted)[0]
    if np.square(left).sum(axis=0).max(initial=0) >= _UNEXPLAINED:
        return False  # not even with a subtraction, which spares most runs a slow import
    from scipy.optimize import nnls

    return all(nnls(basis, x, maxiter=100 * len(both))[1] ** 2 < _UNEXPLAINED for x in wanted.T)
