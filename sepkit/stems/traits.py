"""What a group of components sounds like, judged from its template and its activation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sepkit.frontends.spectrogram import Spectrogram
from sepkit.nmf.factorization import Factorization
from sepkit.utils.spelling import clock, name_of_key

CHARACTERS = ("tonal", "noisy", "percussive", "silent")

_HIT_SECONDS = 0.4  # a hit is over within half of this; a note is not
_BOOM_HZ = 100  # a peak below it may as well be a bass drum as a note
_LOWEST_HZ = 27  # the piano's lowest note; what lies below is no pitch, and no part of a range
_AUDIBLE_SHARE = 0.1  # of the energy; with less above that note, a range takes in all
_PEAK_ROWS = 11  # a steady partial is under half as wide
_HIT_FRAMES = 64  # at most, to bound the cost
_TONAL_SHARE = 0.25  # of the energy, in peaks; noise has next to none there
_SPIKY = 0.25  # a share of partials, or of hits, that counts

_MOMENT_SECONDS = 0.5
_SOUNDING = 0.2  # of a stem's loudest moment, in amplitude
_THROUGHOUT = 0.75  # of the moments
_HEIGHTS = {"low": 250, "middle": 2000, "high": np.inf}  # up to these centres, in Hz

_FAINTEST_PEAK = 0.05  # of the highest
_LEADING_PEAKS = 3  # the strongest, which give the candidates for the pitch
_SUBHARMONICS = 6  # of each of those, counting itself
_OFF_HARMONIC = 0.02  # of its frequency: how far a partial may lie from a harmonic
_OFF_F0 = 0.1  # of the fundamental: the same, where that is less
_ON_SERIES = 0.85  # of the peaks' weight, for there to be a pitch
_OCTAVE_BONUS = 0.02  # for each octave up, as any subharmonic fits as well
_FUNDAMENTAL_BONUS = 0.05  # for a series whose first harmonic is there


@dataclass(frozen=True)
class Traits:
    """The character, pitch and range of a stem."""

    character: str  # one of CHARACTERS
    pitch_hz: float | None  # where one harmonic series holds most of the energy
    low_hz: float  # 80% of the energy lies between these two
    high_hz: float
    from_seconds: float | None = None  # when it first sounds; results before 0.3 do not tell
    to_seconds: float | None = None
    time_share: float | None = None  # in which it sounds

    @property
    def sound(self) -> str:
        """In words, such as "low, pitched"."""
        if self.character == "silent":
            return self.character
        centre = self.pitch_hz or np.sqrt(self.low_hz * self.high_hz)
        height = next(word for word, top in _HEIGHTS.items() if centre < top)
        return f"{height}, {'pitched' if self.character == 'tonal' else self.character}"

    @property
    def when(self) -> str:
        """In words, such as "20% of the time, 0:05-1:10"."""
        if self.time_share is None:
            return ""
        if self.time_share >= _THROUGHOUT:
            return "throughout"
        ends = (int(self.from_seconds or 0), int(np.ceil(self.to_seconds or 0)))
        span = "-".join(map(clock, ends))
        return f"{max(self.time_share, 0.01):.0%} of the time, {span}"

    @property
    def register(self) -> str:
        """The pitch or else the range, as text such as "A4 (440 Hz)" or "120-2400 Hz"."""
        if self.character == "silent":
            return ""
        if self.pitch_hz is None:
            return f"{self.low_hz:.0f}-{self.high_hz:.0f} Hz"
        key = round(69 + 12 * np.log2(self.pitch_hz / 440))
        return f"{name_of_key(key)} ({self.pitch_hz:.0f} Hz)"


@dataclass(frozen=True, eq=False)
class Axes:
    """The frequencies and times that the rows and columns of V stand for."""

    # In Hz. V has one layer of these rows for each frame of context, and W for each lag.
    frequencies: np.ndarray
    frame_seconds: float
    exponent: float

    @classmethod
    def of(cls, spectrogram: Spectrogram) -> "Axes":
        frontend = spectrogram.frontend
        return cls(frontend.frequencies, spectrogram.frame_seconds, frontend.exponent)

    def profiles(
        self, result: Factorization, components: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean spectrum and envelope of these components, as amplitudes."""
        W, H = result.W[:, list(components)], result.H[list(components)]
        template = (W @ H.mean(axis=1, dtype=np.float64)).reshape(-1, len(self.frequencies))
        layer_sums = W.reshape(result.lags, len(W) // result.lags, len(H)).sum(axis=1)
        envelope = (
            H.sum(axis=0, dtype=np.float64) if result.lags == 1 else _convolved(layer_sums, H)
        )
        return template.mean(axis=0) ** (1 / self.exponent), envelope ** (1 / self.exponent)

    def patch(self, result: Factorization, components: Sequence[int]) -> np.ndarray:
        """Return these components' template, as amplitudes of (lags, frequencies)."""
        W, H = result.W[:, list(components)], result.H[list(components)]
        layers = (W @ H.mean(axis=1)).reshape(result.lags, -1, len(self.frequencies))
        return layers.mean(axis=1) ** (1 / self.exponent)


def _convolved(layer_sums: np.ndarray, H: np.ndarray) -> np.ndarray:
    """Sum the model in each frame, where an activation goes on sounding for its lags."""
    envelope = np.zeros(H.shape[1] + len(layer_sums))
    for lag, sums in enumerate(layer_sums):
        envelope[lag:][: H.shape[1]] += sums @ H
    return envelope[: H.shape[1]]


def describe(result: Factorization, components: Sequence[int], axes: Axes) -> Traits:
    """Judge the character, pitch and range of these components together."""
    template, envelope = axes.profiles(result, components)
    if is_silent(result, components):
        return Traits("silent", None, 0.0, 0.0)
    template /= template.max()
    audible = template**2 * (axes.frequencies >= _LOWEST_HZ)
    energies = audible if audible.sum() > _AUDIBLE_SHARE * np.sum(template**2) else template**2
    reached = np.cumsum(energies) / np.sum(energies)
    low, high = axes.frequencies[reached.searchsorted([0.1, 0.9])].round(1).tolist()
    # Silence lies around a recording, so a hit may come at its very start.
    partials, hits = spikiness(template, np.pad(envelope, 1), axes)
    timing = _timing(envelope, axes.frame_seconds)
    if partials < _SPIKY < hits:
        return Traits("percussive", None, low, high, *timing)
    mirrored = np.r_[template[:0:-1], template]  # about 0 Hz, so that a peak there is one too
    in_peaks = template > 2 * running_median(mirrored, _PEAK_ROWS)[-len(template) :]
    if np.sum(template[in_peaks] ** 2) < _TONAL_SHARE * np.sum(template**2):
        return Traits("noisy", None, low, high, *timing)
    return Traits("tonal", _pitch(template, axes.frequencies), low, high, *timing)


def is_silent(result: Factorization, components: Sequence[int]) -> bool:
    own = result.H[list(components)].sum(dtype=np.float64)
    # Where the input itself is silent, H rests on its floor, far below kappa.
    return bool(own <= max(1e-7 * result.H.sum(), 1e-3 * result.kappa * result.H.shape[1]))


def spikiness(template: np.ndarray, envelope: np.ndarray, axes: Axes) -> tuple[float, float]:
    """Measure the template's share that is partials, and the envelope's that is hits."""
    peaks = np.maximum(template - 2 * running_median(template, _PEAK_ROWS), 0)
    width = 2 * round(min(_HIT_SECONDS / axes.frame_seconds, _HIT_FRAMES) / 2) + 1
    hits = np.maximum(envelope - running_median(envelope, width), 0)
    return (
        float(peaks[axes.frequencies > _BOOM_HZ].sum() / (template.sum() or 1)),
        float(hits.sum() / (envelope.sum() or 1)),
    )


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """Along the last axis."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(width // 2, width // 2)], "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, width, axis=-1)
    return np.partition(windows, width // 2)[..., width // 2]


def _timing(envelope: np.ndarray, frame_seconds: float) -> tuple[float, float, float]:
    """When it first and last sounds, and in what share of the recording's moments."""
    step = max(round(_MOMENT_SECONDS / frame_seconds), 1)
    peaks = np.maximum.reduceat(envelope, np.arange(0, len(envelope), step))
    sounding = np.flatnonzero(peaks >= _SOUNDING * peaks.max())
    first, last = sounding[0] * step, min((sounding[-1] + 1) * step, len(envelope))
    share = len(sounding) / len(peaks)
    return (
        round(float(first * frame_seconds), 1),
        round(float(last * frame_seconds), 1),
        round(share, 2),
    )


def _pitch(template: np.ndarray, frequencies: np.ndarray) -> float | None:
    """Choose the f0 whose series fits best, among the strong peaks and their subharmonics."""
    partials, weights = _peaks(template, frequencies)
    strongest = partials[np.argsort(-weights)[:_LEADING_PEAKS]]
    candidates = np.outer(strongest, 1 / np.arange(1, _SUBHARMONICS + 1)).ravel()
    best, pitch = 0.0, None
    for f0 in candidates[candidates >= _LOWEST_HZ]:
        numbers = np.maximum(np.rint(partials / f0), 1)
        tolerance = np.minimum(_OFF_HARMONIC * partials, _OFF_F0 * f0)
        on_series = np.abs(partials - numbers * f0) < tolerance
        share, members = weights[on_series].sum(), numbers[on_series]
        has_f0 = 1 in members
        score = share + _OCTAVE_BONUS * np.log2(f0) + _FUNDAMENTAL_BONUS * has_f0
        if share > _ON_SERIES and (has_f0 or _lacks_only_f0(members)) and score > best:
            best = score
            pitch = np.average(partials[on_series] / members, weights=weights[on_series])
    return None if pitch is None else round(float(pitch), 1)


def _peaks(template: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the peaks' frequencies, and weights that add up to 1. There may be none."""
    inner = template[1:-1]
    is_peak = (inner > template[:-2]) & (inner >= template[2:]) & (inner > _FAINTEST_PEAK)
    rows = 1 + np.flatnonzero(is_peak)
    # A parabola through three logarithms partials a peak between the rows.
    below, top, above = (np.log(template[rows + step] + 1e-12) for step in (-1, 0, 1))
    vertices = rows + (below - above) / (2 * (below - 2 * top + above))
    weights = template[rows] ** 1.5
    return np.interp(vertices, np.arange(len(frequencies)), frequencies), weights / weights.sum()


def _lacks_only_f0(harmonics: np.ndarray) -> bool:
    """Tell a missing fundamental from a chord, which leaves gaps in a subharmonic's series.

    A fifth has members 2, 3, 4, 6, 8 and 9; with a tenth added it still lacks the 7th.
    """
    last = int(np.clip(harmonics.max(), 4, 7))
    return bool(np.isin(np.arange(2, last + 1), harmonics).all())
