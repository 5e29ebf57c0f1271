"""Source presence: weights that let a source be faint or absent.

Templates of one sound always explain some of another. Where a source is no louder than that
leak, its masks hold mostly errors, and are turned down.
"""

from collections.abc import Collection

import numpy as np

from sepkit.guides.base import Split, Task, groups_of
from sepkit.stems.masks import Masks, shares
from sepkit.utils.feedback import note
from sepkit.utils.threads import even_pieces, in_turns

_STRETCH_SECONDS = 8  # short enough that a guest who speaks once is loud in it
_STRETCHES_AT_ONCE = 4  # bounds the memory
_TREBLE_HZ = 4000  # weighed apart: cymbals have little energy, and yet own the treble
_N_ITERATIONS = 3  # each finds the energies with the last one's weights
_ABSENT = 0.1  # a source whose weight stays under this is noted
_TINY = 1e-30  # keeps a divisor above zero


def weighed_by_presence(task: Task, split: Split, masks: Masks, denoised: Collection[str]) -> Masks:
    """Weigh the masks by each source's presence, and note a source that is absent.

    Those in `denoised` get no note: the denoiser finds a noise too faint for templates.
    """
    spectrogram = task.spectrogram
    edge = int(spectrogram.frontend.bin_frequencies.searchsorted(_TREBLE_HZ, "right"))
    bands = [b for b in (slice(0, edge), slice(edge, spectrogram.n_bins)) if b.start < b.stop]
    leaks = _leaks(task, split, bands)
    stretches = even_pieces(spectrogram.n_frames, spectrogram.recording.seconds / _STRETCH_SECONDS)
    scale = np.float32(1 / (spectrogram.recording.peak or 1))

    def weigh(stretch: slice) -> np.ndarray:
        frames = np.arange(stretch.start, stretch.stop)
        magnitudes = np.abs(spectrogram.spectra(frames)).mean(axis=0) * scale
        own, pairs = masks(frames), zip(bands, leaks, strict=True)
        return np.array([_weights(own[:, band], magnitudes[band], leak) for band, leak in pairs])

    found = list(in_turns(weigh, stretches, _STRETCHES_AT_ONCE, "finding who is present"))
    weights = np.transpose(found)  # (sources, bands, stretches)
    centres = [(stretch.start + stretch.stop) / 2 for stretch in stretches]
    for name, own in zip(split.sources, weights, strict=True):
        if own.max() < _ABSENT and name not in denoised:
            note(f"{name} is absent, or too faint to tell from the others; expect little of it")

    def weighed(frames: np.ndarray) -> np.ndarray:
        own = masks(frames)
        for source, band in np.ndindex(weights.shape[:2]):
            own[source, bands[band]] *= np.interp(frames, centres, weights[source, band])
        return own

    return weighed


def _weights(masks: np.ndarray, magnitudes: np.ndarray, leaks: np.ndarray) -> np.ndarray:
    """Weigh each source by its energy, over that plus what the others leak into it."""
    weights = np.ones(len(masks))
    for _ in range(_N_ITERATIONS):
        parts = masks * weights[:, None, None].astype(np.float32)
        parts *= magnitudes / (parts.sum(axis=0) + np.float32(_TINY))
        energies = np.square(parts).sum(axis=(1, 2), dtype=np.float64) + _TINY
        weights = energies / (energies + leaks @ energies)
    return weights


def _leaks(task: Task, split: Split, bands: list[slice]) -> list[np.ndarray]:
    """Estimate the share of each source's energy (across) that each other takes (down), by band.

    A template stands in for a new sound of its source: all the other templates try to explain it.
    """
    W, groups = split.factorization.W, groups_of(split)
    count, spectrogram = W.shape[1], task.spectrogram
    others = (1 - np.eye(count)) / count  # a zero in H stays zero, so none explains itself
    fit = task.fit(W, count, W=W, H=others, fix_W=True, lags=1)
    rows, exponent = len(spectrogram.frontend.frequencies), spectrogram.frontend.exponent

    def in_bins(stacked: np.ndarray) -> np.ndarray:
        """(bins, templates), from the middle one of their layers."""
        layers = stacked.reshape(-1, rows, count)
        return spectrogram.frontend.to_bins(layers[len(layers) // 2].astype(np.float32))

    models = np.array([in_bins(fit.model(own)) for own in groups])
    masks = shares(models, task.mask_power / exponent)  # (sources, bins, templates)
    powers = in_bins(W).astype(np.float64) ** (2 / exponent)
    powers /= powers.sum(axis=0) + _TINY
    leaks = []
    for band in bands:
        taken = np.einsum("sfk,fk->sk", masks[:, band] ** 2, powers[band])
        offered = powers[band].sum(axis=0)
        # A lone template has no fellows, and so says nothing of leaks.
        columns = [
            taken[:, own].sum(axis=1) / (offered[own].sum() + _TINY) * (len(own) > 1)
            for own in groups
        ]
        leaks.append(np.column_stack(columns) * (1 - np.eye(len(groups))))
    return leaks
