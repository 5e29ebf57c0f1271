"""The part of a separation that is small enough to embed, as compressed audio and as a picture."""

import base64
import io
from dataclasses import dataclass

import numpy as np
import soundfile

from sepkit.frontends import STFT
from sepkit.store.contents import Contents
from sepkit.threads import parallel_map

LOWEST_HZ = 30
RANGE_DB = 70

_SR = 44_100
_LONGEST = 300  # seconds
_QUALITY = 0.65  # libsndfile's scale; it gives 128 kbit/s
_PICTURE = (256, 1200)  # rows and columns, at most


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
        length = min(round(min(budget / n_sources, _LONGEST) * min(sr, 48_000)), total)
        first = min(round(_liveliest(contents, length / sr) * sr), total - length)

        def for_speakers(block: np.ndarray) -> np.ndarray:
            return (block if channels <= 2 else block.mean(axis=1, keepdims=True)).astype("f4")

        batches = contents.stems.map(for_speakers, first, first + length)
        samples = np.concatenate([block for blocks in batches for block in blocks], axis=2)
        peak = max(samples.max(), -samples.min())
        if peak > 0.89 or 0 < peak < 0.03:  # one gain for all, so that nothing clips or is lost
            samples *= 0.89 / peak
        return cls(samples, sr, first / sr, length == total)

    def mp3s(self) -> list[str]:
        """One for each source, in base64. They have the same delay, so they stay in step."""
        import soxr

        def encode(source: np.ndarray) -> str:
            frames = soxr.resample(source.T, self.sr, _SR) if self.sr != _SR else source.T
            # Browsers refuse an MP3 of only a frame or two.
            frames = np.pad(frames, ((0, max(_SR // 4 - len(frames), 0)), (0, 0)))
            file = io.BytesIO()
            soundfile.write(
                file, frames, _SR, format="MP3", bitrate_mode="CONSTANT", compression_level=_QUALITY
            )
            return base64.b64encode(file.getvalue()).decode()

        return parallel_map(encode, self.samples)

    def picture(self) -> tuple[np.ndarray, np.ndarray]:
        """The mixture's level from 0 to 1, and the strongest source, on log-frequency rows."""
        stft = STFT(self.sr)
        edges = np.geomspace(*frequency_range(self.sr), _PICTURE[0] + 1)
        bins = np.rint(edges[:-1] / stft.frequencies[1]).astype(int).clip(0, stft.n_fft // 2)
        n_frames = stft.n_frames(self.samples.shape[2])
        frames = np.linspace(0, n_frames, min(n_frames, _PICTURE[1]), endpoint=False).astype(int)

        def shrunk(samples: np.ndarray) -> np.ndarray:
            V = np.maximum.reduceat(stft.features(stft.transform(samples)), bins, axis=0)
            return np.maximum.reduceat(V, frames, axis=1)

        mixture = shrunk(self.samples.sum(axis=0)) + 1e-12
        level = 1 + 20 * np.log10(mixture / max(mixture.max(), 1e-6)) / RANGE_DB
        return level.clip(0, 1), np.argmax(parallel_map(shrunk, self.samples), axis=0)


def frequency_range(sr: int) -> tuple[float, float]:
    return min(LOWEST_HZ, sr / 20), sr / 2


def _liveliest(contents: Contents, seconds: float) -> float:
    """The start of the stretch in which the most sources are most active."""
    H, times = contents.factorization.H, contents.times
    width = int(times.searchsorted(seconds))
    if not 0 < width < len(times):
        return 0.0
    score = np.zeros(len(times) - width)
    for source in contents.sources:
        running = H[source.components].sum(axis=0).cumsum(dtype=np.float64)
        score += np.sqrt((running[width:] - running[:-width]) / (running[-1] or 1))
    return float(np.floor(times[score.argmax()]))
