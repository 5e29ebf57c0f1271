"""A recording seen through a front-end: any of its frames on request, never all of them at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sepkit.audio.recording import Recording
from sepkit.frontends import Frontend
from sepkit.frontends.stft import LONG, ShortTime
from sepkit.utils.errors import PluginError, blaming
from sepkit.utils.threads import parallel_map, pieces

MATRIX_ENTRIES = 2**23  # the most of V that is factorised at once
_LEAST_FRAMES = 256  # held at once, however tall V is
_RUN_LAGS = 16  # so long a run of neighbours has few frames near its ends
_BLOCK_SAMPLES = 2**19  # windowed samples transformed at once


def run_length(lags: int) -> int:
    """Return how many neighbouring frames to take at a time, where not all can be taken."""
    return 1 if lags == 1 else _RUN_LAGS * lags


@dataclass(frozen=True)
class Spectrogram:
    recording: Recording
    frontend: Frontend
    # A column of V stacks the frames at these distances, so that a template can span a movement.
    context: tuple[int, ...] = (0,)

    @property
    def n_frames(self) -> int:
        return self.frontend.n_frames(self.recording.n_samples)

    @cached_property
    def n_rows(self) -> int:
        return len(self.frontend.frequencies) * len(self.context)

    @cached_property
    def short_time(self) -> ShortTime:
        frontend, is_long = self.frontend, self.recording.n_samples * self.recording.channels > LONG
        return ShortTime(frontend.n_fft, frontend.hop_length, frontend.window, is_long=is_long)

    @property
    def frame_seconds(self) -> float:
        return self.frontend.hop_length / self.frontend.sr

    @property
    def capacity(self) -> int:
        """How many frames of V may be held at once."""
        return max(MATRIX_ENTRIES // max(self.n_rows, 512), _LEAST_FRAMES)

    @property
    def is_long(self) -> bool:
        """Whether V does not fit in memory, so that `spread` leaves frames out."""
        return self.n_frames > self.capacity

    def spread(self, count: int | None = None, lags: int = 1) -> np.ndarray:
        """Choose every frame if they fit; otherwise about `count`, from equal stretches.

        With lags, they come in runs of neighbours.
        """
        count = count or self.capacity
        if self.n_frames <= count:
            return np.arange(self.n_frames)
        run = min(run_length(lags), count)
        edges = np.linspace(0, self.n_frames, count // run + 1).astype(int)
        # Not the same place in each stretch, or a steady beat could always fall between them.
        firsts = np.random.default_rng(0).integers(edges[:-1], edges[1:] - run + 1)
        return np.add.outer(firsts, np.arange(run)).ravel()

    def spectra(self, frames: np.ndarray) -> np.ndarray:
        """Return the complex (channels, bins, frames) of ascending frames."""
        frames = np.asarray(frames)
        is_run = len(frames) == frames[-1] - frames[0] + 1
        if not is_run and len(runs := self.runs(frames)) > 1:
            return np.concatenate([self.spectra(frames[run]) for run in runs], axis=-1)
        samples = self.recording.read(*self.short_time.span(frames[0], frames[-1] + 1))
        chosen = slice(None) if is_run else frames - frames[0]
        return self.short_time.analyse(samples.astype(np.float32, copy=False), chosen)

    def runs(self, frames: np.ndarray) -> list[slice]:
        """Cut ascending frames into runs that are short enough to transform at once."""
        size = max(_BLOCK_SAMPLES // (self.frontend.n_fft * self.recording.channels), 4)
        cuts = np.flatnonzero(np.diff(frames // size)) + 1
        return [slice(a, b) for a, b in zip([0, *cuts], [*cuts, len(frames)], strict=True)]

    def features(self, frames: np.ndarray) -> np.ndarray:
        """Compute these columns of V, as (features, frames)."""
        V = np.empty((self.n_rows, len(frames)), np.float32, order="F")

        def fill(run: slice) -> None:
            wanted = np.add.outer(self.context, frames[run])
            needed = np.unique(wanted)
            spectra = self.spectra(needed)
            rows = self.n_rows // len(self.context)
            features = self._ask("features", spectra, (rows, len(needed)))
            if len(self.context) == 1:
                V[:, run] = features
            else:
                V[:, run] = np.vstack([features[:, at] for at in needed.searchsorted(wanted)])

        parallel_map(fill, self.runs(frames))
        return V

    def to_bins(self, model: Callable[[slice], np.ndarray], first: int, last: int) -> np.ndarray:
        """Spread a model of V over these frames' bins. `model` gives it for any slice."""
        reach = max(self.context)
        start, stop = max(first - reach, 0), min(last + reach, self.n_frames)
        columns = model(slice(start, stop))
        if reach:  # every column that includes a frame has its say about it
            padded = np.pad(columns, ((0, 0), (start - first + reach, last + reach - stop)))
            layers = zip(np.split(padded, len(self.context)), self.context, strict=True)
            columns = np.sum([x[:, reach - d :][:, : last - first] for x, d in layers], axis=0)
        if type(self.frontend).to_bins is Frontend.to_bins and len(columns) == self.n_bins:
            return columns
        return self._ask("to_bins", columns, (self.n_bins, last - first))

    @property
    def n_bins(self) -> int:
        return self.frontend.n_fft // 2 + 1

    def blocks(self) -> list[np.ndarray]:
        """Cut all the frames into equal blocks that each fit in memory."""
        count = -(-self.n_frames // self.capacity)
        size = -(-self.n_frames // count)
        return [np.arange(piece.start, piece.stop) for piece in pieces(self.n_frames, size)]

    def _ask(self, method: str, argument: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """Call the front-end, which may be anyone's, and check its answer."""
        who = f"{method} of front-end {self.frontend.name}"
        with blaming(who):
            result = np.asarray(getattr(self.frontend, method)(argument))
        if result.shape != shape:
            raise PluginError(f"{who} returned the shape {result.shape}; it must be {shape}")
        if np.iscomplexobj(result) or not 0 <= result.min() <= result.max() < np.inf:
            raise PluginError(f"{who} returned NaN, infinite, negative or complex values")
        return result.astype(np.float32, copy=False)
