"""Close microphones: source n is the one that is loudest in channel n."""

from collections.abc import Iterator

import numpy as np

from sepkit.guides.spatial.arrivals import lateness
from sepkit.guides.spatial.cacgmm import loudest_shares
from sepkit.guides.spatial.microphones import believable, presence
from sepkit.guides.spatial.transforms import Windows
from sepkit.nmf.multichannel import covariance
from sepkit.nmf.multichannel.fastmnmf2 import diagonal_images
from sepkit.nmf.multichannel.source_model import FLOOR
from sepkit.nmf.multichannel.wiener import Statistics, WienerFilter, smoothed
from sepkit.nmf.settings import FitSettings

_STEPS = 15
_ABSENT = 0.1  # the weight of a source that seems not to sound, as it may yet say a word


def bleed_in(X: np.ndarray, windows: Windows, settings: FitSettings) -> np.ndarray:
    """What each channel holds of the others' sources. Their gains must be level."""
    low, high = windows.low_and_high(X)
    present = presence(covariance.power(low))
    weights = present[:, None, None].clip(_ABSENT)
    long_images = _images(windows.longer(low), weights, settings)
    images = (windows.shorter(image, X.shape[1]) for image in long_images)
    bands = [(low, Statistics.of_images(images))]
    if high.size:  # these bins have no model, and go by loudness alone
        bands.append(
            (high, Statistics.of_masks(high, loudest_shares(weights * covariance.power(high))))
        )
    filters = [WienerFilter(band, smoothed(v) * weights, R) for band, (v, R) in bands]
    # Source n on channel n alone, with the bands joined: shaped like X.
    own = np.block([[[each.image(n, slice(n, n + 1)) for each in filters]] for n in range(len(X))])
    del bands, filters  # they are most of the memory
    removed = believable(np.subtract(X, own, out=own), X, present)
    removed *= lateness(removed, X, windows.bin_hz)[..., None]
    return removed


def _images(X: np.ndarray, weights: np.ndarray, settings: FitSettings) -> Iterator[np.ndarray]:
    """An added frame for each source, alone in its channel, keeps it there when it is quiet."""
    M, powers = len(X), covariance.power(X)
    anchors = (powers.mean(axis=1, keepdims=True) + FLOOR) * np.eye(M, dtype="f4")[..., None]
    guess = np.concatenate([np.square(loudest_shares(weights * powers)) * powers, anchors], axis=1)
    anchored = np.concatenate([X, np.sqrt(anchors)], axis=1)
    return (image[:, :-M] for image in diagonal_images(anchored, guess, settings, _STEPS))
