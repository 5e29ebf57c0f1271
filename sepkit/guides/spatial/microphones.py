"""Bleed reduction for whole recordings: from tracks to levelled microphones, and back."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from sepkit.audio.recording import Recording, Stream
from sepkit.frontends.log_bands import LogBands
from sepkit.guides.spatial.bleed import TINY, bleed_in, hears_others, quantiles
from sepkit.guides.spatial.framing import Windows, stitched, unit_power
from sepkit.nmf.multichannel.covariance import power
from sepkit.nmf.settings import FitSettings
from sepkit.utils import limits
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note

_SURVEY_PIECES = 24  # from all over the recording
_SURVEY_SECONDS = 2.5  # of each
_COPY = 0.9999  # of correlation

_IN_PHASE = 0.45  # of correlation; the delay between two microphones keeps theirs lower
_TURN_SECONDS = 0.5  # over which the balance of left and right is measured
_TURN_DB = 9  # by which that balance swings when sources take turns
_LOW_AND_HIGH = (0.1, 0.9)  # the quantiles between which it does

_EXTREMES = (0.03, 0.97)  # quantiles of a pair's balance
_SWING_DB = (16, 20)  # of that balance within a band: less is one source, and more is two
_OVERLAP = 3  # frames on each side of a silent one, which share samples with it
_LEAST_FRAMES = 24  # to fit a model on


def find_bleed(recordings: Sequence[Recording], settings: FitSettings) -> list[Recording]:
    """Find the bleed in each recording. Each is a microphone, or if alone, each channel is."""
    is_one_file = len(recordings) == 1
    check_count(recordings[0].channels if is_one_file else len(recordings))
    bleeds = {x: Recording.empty(x.name, Stream(x.sr, x.channels, "float", ())) for x in recordings}
    tracks = _Multitrack(_at_the_commonest_rate(recordings), is_one_file)
    pieces = tracks.survey()
    if is_one_file and _seems_mixed(np.hstack(pieces), tracks.sr):
        note(
            f"{recordings[0].name} seems to be a finished stereo mix, whose sides lose what they"
            " share; keep the original, unless its channels are two close microphones"
        )
    finder = _BleedFinder(tracks, pieces, settings)
    n_paths = len(finder.mixing) ** 2  # from each source to each microphone
    for block in stitched(tracks.read, tracks.n_samples, tracks.sr, finder.bleed, n_paths):
        for own, part in zip(tracks.recordings, tracks.apart(block), strict=True):
            if (n_missing := own.n_samples - bleeds[own].n_samples) > 0:
                bleeds[own].append(part[:, :n_missing].T)
    microphones = zip(tracks.names, tracks.owners, strict=True)
    if left := [name for name, channels in microphones if not finder.has_bleed[channels].any()]:
        note(
            f"no bleed was found in {', '.join(left)}, so nothing is removed there; the tracks must"
            " be of different sources that were recorded together"
        )
    return [bleeds[own] for own in recordings]


def check_count(count: int) -> None:
    if not 2 <= count <= limits.MICROPHONES:
        raise InputError(
            f"taking out bleed needs 2 to {limits.MICROPHONES} microphones, not {count}; give a"
            " file for each, or one file with a channel for each"
        )


def _at_the_commonest_rate(recordings: Sequence[Recording]) -> list[Recording]:
    """Leave out those at another sample rate, which cannot have come from the same recorder."""
    sr, _ = Counter(own.sr for own in recordings).most_common(1)[0]
    for own in recordings:
        if own.sr != sr:
            note(f"{own.name} is at {own.sr} Hz, not {sr}, so it is left as it is")
    return [own for own in dict.fromkeys(recordings) if own.sr == sr]


class _Multitrack:
    """A multitrack reads several recordings as the channels of one.

    For each microphone, `names` has its name and `owners` the channels that are its own.
    """

    def __init__(self, recordings: list[Recording], is_one_file: bool) -> None:
        self.recordings, self.sr = recordings, recordings[0].sr
        self.n_samples = max(own.n_samples for own in recordings)
        channels = np.arange(sum(own.channels for own in recordings))
        if is_one_file:
            self.names = [f"channel {channel + 1}" for channel in channels]
            self.owners = [[channel] for channel in channels.tolist()]
        else:
            self.names = [own.name for own in recordings]
            self.owners = [own.tolist() for own in self.apart(channels)]

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.vstack([own.read(start, stop) for own in self.recordings], dtype=np.float32)

    def apart(self, rows: np.ndarray) -> list[np.ndarray]:
        """Split a row for each channel into the rows of each recording."""
        return np.split(rows, np.cumsum([own.channels for own in self.recordings])[:-1])

    def survey(self) -> list[np.ndarray]:
        """Read short pieces from all over."""
        length = round(_SURVEY_SECONDS * self.sr)
        count = min(math.ceil(self.n_samples / length), _SURVEY_PIECES)
        starts = np.linspace(0, max(self.n_samples - length, 0), count).astype(int)
        return [self.read(start, start + length) for start in starts]


class _BleedFinder:
    """This finds the bleed in any stretch, with the same downmix and gains in each."""

    def __init__(
        self, tracks: _Multitrack, pieces: list[np.ndarray], settings: FitSettings
    ) -> None:
        self.windows, self.settings = Windows(tracks.sr), settings
        self.mixing = _downmix(np.hstack(pieces), tracks.owners)  # (microphones, channels)
        spectra = (self.windows.spectra(self.mixing @ piece) for piece in pieces)
        low_band, _ = unit_power(np.hstack([self.windows.low_and_high(X)[0] for X in spectra]))
        self.gains = _levelling_gains(power(low_band))[:, None]  # (microphones, 1)
        self.has_bleed = np.zeros(self.mixing.shape[1], bool)  # by channel, in any stretch so far

    def bleed(self, samples: np.ndarray) -> np.ndarray:
        """Find the bleed in one stretch. Both are (channels, samples)."""
        windows, mixing, gains = self.windows, self.mixing, self.gains
        X, level = unit_power(windows.spectra((gains * mixing) @ samples))
        bleed = np.zeros_like(X)  # (microphones, frames, bins)
        for live, frames in _live_groups(X):
            part = X[np.ix_(live, frames)]
            is_affected = hears_others(part, windows.bin_hz)
            if is_affected.any():
                found = bleed_in(part, windows, self.settings)
                bleed[np.ix_(live[is_affected], frames)] = found[is_affected]
        affected_channels = mixing[bleed.any(axis=(1, 2))].any(axis=0)
        self.has_bleed[affected_channels] = True  # only ever set, as threads share it
        to_channels = (mixing * level / gains).T
        return to_channels @ windows.samples(bleed, samples.shape[1])


def _seems_mixed(samples: np.ndarray, sr: int) -> bool:
    """Tell whether these are left and right of a mix: in phase, and never taking turns."""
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


def _downmix(samples: np.ndarray, owners: list[list[int]]) -> np.ndarray:
    """Find the principal component of each microphone's channels, as (microphones, channels).

    `owners` lists each microphone's channels. Copies of each other count as one microphone.
    """
    gram = samples.astype(np.float64) @ samples.T
    sizes = np.sqrt(gram.diagonal())
    is_copy = np.abs(gram) > _COPY * np.outer(sizes, sizes)
    groups: list[list[int]] = []
    for own in owners:
        if twin := next((group for group in groups if is_copy[np.ix_(group, own)].any()), None):
            twin.extend(own)
        else:
            groups.append(list(own))
    mixing = np.zeros((len(groups), len(samples)), np.float32)
    for row, group in zip(mixing, groups, strict=True):
        _, mixes = np.linalg.eigh(gram[np.ix_(group, group)])
        row[group] = mixes[:, -1]  # the strongest
    return mixing


def _levelling_gains(powers: np.ndarray) -> np.ndarray:
    """Find gains at which each source leads in its own microphone by as much as its neighbour.

    A pair's balance swings both ways as its sources take turns. If it does not, the quieter
    microphone may hear nothing but bleed, and must not be raised.
    """
    M, _, n_bins = powers.shape
    bands = LogBands(n_bins, per_octave=3, least_bins=8).sums(powers) + TINY
    # Least squares in decibels, with an equation for the difference of each pair's gains.
    rows, offsets = [1e-3 * np.eye(M)], [np.zeros(M)]  # with no evidence, gains stay as they are
    for pair in combinations(range(M), 2):
        first, second = bands[list(pair)]
        balance = 10 * np.log10(first / second)
        is_on = (first > TINY) & (second > TINY)  # and not ended, or muted
        if not is_on.any():
            continue
        weights = np.sqrt(first / first.mean() + second / second.mean()) * is_on + TINY
        middle = quantiles(balance, _EXTREMES, weights=weights).mean()
        usual = quantiles(balance, 0.5, weights=weights, axis=0)
        swing = np.ptp(quantiles(balance - usual, _EXTREMES, weights=weights))
        trust = np.interp(swing, _SWING_DB, (0, 1))
        rows.append(trust * (np.eye(M)[pair[1]] - np.eye(M)[pair[0]]))
        offsets.append(np.array([trust**2 * middle]))
    decibels = np.linalg.lstsq(np.vstack(rows), np.concatenate(offsets))[0]
    return (10 ** (decibels / 20)).astype(np.float32)


def _live_groups(X: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield sets of microphones, each with the frames in which just those are on.

    A track that has ended, or is muted, would teach the model that it hears no bleed.
    """
    is_silent = ~X.any(axis=2)
    is_off = is_silent & ~is_silent.all(axis=0)
    near = np.pad(is_off, ((0, 0), (_OVERLAP, _OVERLAP)))
    is_off = np.lib.stride_tricks.sliding_window_view(near, 2 * _OVERLAP + 1, axis=1).any(axis=2)
    patterns, groups = np.unique(is_off.T, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        microphones, frames = np.flatnonzero(~pattern), np.flatnonzero(groups == number)
        if len(microphones) > 1 and len(frames) >= _LEAST_FRAMES:
            yield microphones, frames
