"""The channels that say something of their own: not dead ones, nor copies or mixes of others."""

from typing import NamedTuple

import numpy as np

_NOTHING_NEW = 1e-6  # of the loudest channel's power
_COPY = 0.9999  # of correlation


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
