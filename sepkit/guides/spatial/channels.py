"""The channels that say something of their own: not dead ones, nor copies or mixes of others."""

from typing import NamedTuple

import numpy as np

_NOTHING_NEW = 1e-6  # of the loudest channel's power
_COPY = 0.9999  # of correlation
_IN_PHASE = 0.45  # of correlation; the delay between two microphones keeps theirs lower
_TURN_SECONDS, _TURN_DB = 0.5, 9
_LOW_AND_HIGH = (0.1, 0.9)  # shares of the time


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
