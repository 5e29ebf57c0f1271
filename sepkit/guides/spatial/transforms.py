"""The transforms of one rate. Models are fitted up to about 8 kHz, where the energy lies."""

from typing import NamedTuple

import numpy as np

from sepkit.frontends.base import fft_size
from sepkit.frontends.stft import ShortTime

_NOTHING_NEW = 1e-6  # of the loudest channel's power
_COPY = 0.9999  # of correlation
_IN_PHASE = 0.45  # of correlation; the delay between two microphones keeps theirs lower
_TURN_SECONDS, _TURN_DB = 0.5, 9
_LOW_AND_HIGH = (0.1, 0.9)  # shares of the time

_SECONDS = 0.256  # a room's response must mostly fit in a window
_MODELLED_SIZE = 4096
_SILENT = 1e-30


class Channels(NamedTuple):
    kept: list[int]
    mixing: np.ndarray  # (all, kept): how to make every channel from those

    @classmethod
    def of(cls, X: np.ndarray) -> "Channels":
        flat = np.ascontiguousarray(X).reshape(len(X), -1).view(np.float32).astype(np.float64)
        gram = flat @ flat.T
        left, kept = gram.copy(), []  # Gram-Schmidt: what the kept channels leave of the others
        for channel in range(len(X)):
            if (own := left[channel, channel]) > _NOTHING_NEW * gram.max():
                kept.append(channel)
                left -= np.outer(left[channel], left[channel]) / own
        mixing = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept]).T
        return cls(kept, mixing.astype(np.float32))

    def reduced(self, samples: np.ndarray) -> np.ndarray:
        return samples[self.kept].astype(np.float32, copy=False)

    def restored(self, samples: np.ndarray) -> np.ndarray:
        return samples if len(samples) == len(self.mixing) else self.mixing @ samples


def joined(samples: np.ndarray, owners: list[list[int]]) -> np.ndarray:
    """(microphones, channels): the mix of length 1 that holds most of each one's channels.

    `owners` lists each microphone's channels. Copies of each other count as one microphone.
    """
    gram = samples.astype(np.float64) @ samples.T
    sizes = np.sqrt(gram.diagonal())
    is_copy = np.abs(gram) > _COPY * np.outer(sizes, sizes)
    groups: list[list[int]] = []
    for own in owners:
        twin = next((group for group in groups if is_copy[np.ix_(group, own)].any()), None)
        if twin is None:
            groups.append(list(own))
        else:
            twin.extend(own)
    mixing = np.zeros((len(groups), len(samples)), np.float32)
    for row, group in zip(mixing, groups, strict=True):
        _, mixes = np.linalg.eigh(gram[np.ix_(group, group)])
        row[group] = mixes[:, -1]  # the strongest
    return mixing


def seems_mixed(samples: np.ndarray, sr: int) -> bool:
    """Whether they are left and right of a mix: in phase, and never taking turns to be loud."""
    size = round(_TURN_SECONDS * sr)
    if len(samples) != 2 or not 0 < size <= samples.shape[1]:
        return False
    count = samples.shape[1] // size
    left, right = samples[:, : count * size].astype(np.float64).reshape(2, count, size)
    powers = np.vecdot(left, left), np.vecdot(right, right)
    is_heard = (powers[0] > 0) & (powers[1] > 0)
    if not is_heard.any():
        return False
    correlation = np.vdot(left, right) / np.sqrt(powers[0].sum() * powers[1].sum())
    balance = 10 * np.log10(powers[0][is_heard] / powers[1][is_heard])
    low, high = np.quantile(balance, _LOW_AND_HIGH)
    return bool(_IN_PHASE < correlation < _COPY and high - low < _TURN_DB)


class Windows:
    def __init__(self, sr: int) -> None:
        size = fft_size(sr, _SECONDS)
        modelled = min(size, _MODELLED_SIZE)
        self.full = ShortTime(size, size // 4, is_long=True)
        # The low bins of those spectra are the spectra of a signal at a lower rate.
        self.short = ShortTime(modelled, modelled // 4, is_long=True)
        self.long = ShortTime(2 * modelled, modelled // 2, is_long=True)
        self.n_modelled, self.bin_hz = modelled // 2 + 1, sr / size

    def spectra(self, samples: np.ndarray) -> np.ndarray:
        return self.full.transform(samples).swapaxes(-1, -2)

    def samples(self, X: np.ndarray, length: int) -> np.ndarray:
        return self.full.inverse(X.swapaxes(-1, -2), length)

    def low_and_high(self, X: np.ndarray) -> list[np.ndarray]:
        return [np.ascontiguousarray(part) for part in np.split(X, [self.n_modelled], axis=-1)]

    def consistent(self, X: np.ndarray) -> np.ndarray:
        """The spectra of the signal that these make, which has fewer of a filter's errors."""
        return _again(X, self.short, self.short, X.shape[-2] * self.short.hop - 1)

    def longer(self, X: np.ndarray) -> np.ndarray:
        """The same modelled band through a window twice as long."""
        return _again(X, self.short, self.long, X.shape[-2] * self.short.hop - 1)

    def shorter(self, X: np.ndarray, n_frames: int) -> np.ndarray:
        return _again(X, self.long, self.short, n_frames * self.short.hop - 1)


def _again(X: np.ndarray, old: ShortTime, new: ShortTime, length: int) -> np.ndarray:
    return new.transform(old.inverse(X.swapaxes(-1, -2), length)).swapaxes(-1, -2)


def unit_power(X: np.ndarray) -> tuple[np.ndarray, np.float32]:
    """With a mean power of 1, which the models' floors assume; and what it was divided by."""
    sizes = np.abs(X)
    peak = sizes.max()
    if peak < _SILENT:
        return np.zeros_like(X), np.float32(0)
    level = peak * np.sqrt(np.square(sizes / peak).mean())
    return X * (1 / level), level
