"""The part of a separation that is small enough to embed, as compressed audio and as a picture."""

import base64
import io
from dataclasses import dataclass

import numpy as np
import soundfile

from sepkit.frontends import STFT
from sepkit.results.contents import Contents
from sepkit.utils.threads import parallel_map

RANGE_DB = 70  # of the mixture's picture
TEMPLATE_DB = 60  # of a template's

_LOWEST_HZ = 30
_MP3_RATE = 44_100
_MP3_QUALITY = 0.65  # libsndfile's scale; it gives 128 kbit/s
_SHORTEST_MP3 = _MP3_RATE // 4  # samples; browsers refuse one of only a frame or two
_LONGEST = 300  # seconds
_FULL_LENGTH_RATE = 48_000  # at a higher rate the preview is shorter, to take no more memory
_LOUDEST = 0.89  # a peak that an MP3 does not clip
_FAINTEST = 0.03  # and one that it does not lose
_ROWS = 256  # pixels of the picture
_MOST_COLUMNS = 1200


@dataclass(frozen=True, eq=False)
class Preview:
    samples: np.ndarray  # (sources, one or two channels, samples)
    sr: int
    start: float  # seconds into the separation
    is_whole: bool

    @property
    def seconds(self) -> float:
        return self.samples.shape[2] / self.sr

    @classmethod
    def of(cls, contents: Contents, budget: float) -> "Preview":
        """`budget` is the seconds of audio that all the sources have between them."""
        (n_sources, channels, total), sr = contents.stems.shape, contents.origin.sr
        seconds = min(budget / n_sources, _LONGEST)
        length = min(round(seconds * min(sr, _FULL_LENGTH_RATE)), total)
        first = min(round(_liveliest(contents, length / sr) * sr), total - length)

        def for_speakers(block: np.ndarray) -> np.ndarray:
            return (block if channels <= 2 else block.mean(axis=1, keepdims=True)).astype("f4")

        batches = contents.stems.map(for_speakers, first, first + length)
        samples = np.concatenate([block for blocks in batches for block in blocks], axis=2)
        peak = max(samples.max(), -samples.min())
        if peak > _LOUDEST or 0 < peak < _FAINTEST:
            samples *= _LOUDEST / peak  # one gain for all, which keeps their balance
        return cls(samples, sr, first / sr, length == total)

    def mp3s(self) -> list[str]:
        """One for each source, in base64. They have the same delay, so they stay in step."""
        import soxr

        def encode(source: np.ndarray) -> str:
            frames = source.T
            if self.sr != _MP3_RATE:
                frames = soxr.resample(frames, self.sr, _MP3_RATE)
            frames = np.pad(frames, ((0, max(_SHORTEST_MP3 - len(frames), 0)), (0, 0)))
            file = io.BytesIO()
            quality = {"bitrate_mode": "CONSTANT", "compression_level": _MP3_QUALITY}
            soundfile.write(file, frames, _MP3_RATE, format="MP3", **quality)
            return base64.b64encode(file.getvalue()).decode()

        return parallel_map(encode, self.samples)

    def picture(self) -> tuple[np.ndarray, np.ndarray]:
        """The mixture's level from 0 to 1, and the strongest source's index.

        Each is (rows, columns), with the rows on a logarithmic scale from the lowest.
        """
        stft = STFT(self.sr)
        row_hertz = np.geomspace(*frequency_range(self.sr), _ROWS + 1)[:-1]
        first_bins = np.rint(row_hertz / stft.frequencies[1]).astype(int).clip(0, stft.n_fft // 2)
        n_frames = stft.n_frames(self.samples.shape[2])
        n_columns = min(n_frames, _MOST_COLUMNS)
        first_frames = np.linspace(0, n_frames, n_columns, endpoint=False).astype(int)

        def shrunk(samples: np.ndarray) -> np.ndarray:
            """Each point is the greatest of those that it covers."""
            V = np.maximum.reduceat(stft.features(stft.transform(samples)), first_bins, axis=0)
            return np.maximum.reduceat(V, first_frames, axis=1)

        mixture = shrunk(self.samples.sum(axis=0)) + 1e-12
        level = 1 + 20 * np.log10(mixture / max(mixture.max(), 1e-6)) / RANGE_DB
        return level.clip(0, 1), np.argmax(parallel_map(shrunk, self.samples), axis=0)


def frequency_range(sr: int) -> tuple[float, float]:
    return min(_LOWEST_HZ, sr / 20), sr / 2


def below_peak(amplitudes: np.ndarray) -> np.ndarray:
    """In dB, with the greatest at 0."""
    return 20 * np.log10(amplitudes / (amplitudes.max() or 1) + 1e-9)


def _liveliest(contents: Contents, seconds: float) -> float:
    """The start of the stretch in which the most sources are most active."""
    H, times = contents.factorization.H, contents.times
    width = int(times.searchsorted(seconds))
    if not 0 < width < len(times):
        return 0.0
    score = np.zeros(len(times) - width)
    for source in contents.sources:
        running = H[source.components].sum(axis=0).cumsum(dtype=np.float64)
        share = (running[width:] - running[:-width]) / (running[-1] or 1)
        score += np.sqrt(share)  # the root prefers some of each source to all of one
    return float(np.floor(times[score.argmax()]))
