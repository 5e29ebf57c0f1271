"""A process that needs many seconds at once, run over a recording of any length."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from sepkit.audio.recording import Recording, Stream
from sepkit.stems.base import Reader
from sepkit.utils.threads import in_turns

_SECONDS, _CROWDED_SECONDS = 14, 10
_CROWDED = 16  # images of sources on channels; more would not fit in memory
_AT_ONCE = 2
_MARGIN_SECONDS, _FADE_SECONDS = 0.75, 0.25  # on each side of a seam


def stitched(
    read: Reader, n_samples: int, sr: int, process: Callable[[np.ndarray], np.ndarray], load: int
) -> Iterator[np.ndarray]:
    """Blocks of its result, which has time on its last axis. `load` is sources times channels."""
    seconds, at_once = (_CROWDED_SECONDS, 1) if load > _CROWDED else (_SECONDS, _AT_ONCE)
    count = max(round(n_samples / sr / seconds), 1)
    stretches = list(pairwise(np.linspace(0, n_samples, count + 1).astype(int).tolist()))
    margin, fade = round(_MARGIN_SECONDS * sr), round(_FADE_SECONDS * sr)

    def run(stretch: tuple[int, int]) -> np.ndarray:
        first, last = max(stretch[0] - margin, 0), min(stretch[1] + margin, n_samples)
        return process(read(first, last))[
            ..., max(stretch[0] - fade, 0) - first : stretch[1] + fade - first
        ]

    rising, tail = np.linspace(0, 1, 2 * fade, dtype=np.float32), None
    for number, block in enumerate(in_turns(run, stretches, at_once, "telling the places apart")):
        if tail is not None:
            block[..., : 2 * fade] = tail + rising * (block[..., : 2 * fade] - tail)
        end = block.shape[-1] - (2 * fade if number < count - 1 else 0)
        tail = block[..., end:].copy()
        yield block[..., :end]


def side_by_side(blocks: Iterable[np.ndarray], count: int, like: Stream) -> list[Recording]:
    """A recording for each source, from blocks of (sources, channels, samples)."""
    recordings = [Recording.empty(f"source {n + 1}", like) for n in range(count)]
    for block in blocks:
        for recording, samples in zip(recordings, block, strict=True):
            recording.append(samples.T)
    return recordings
