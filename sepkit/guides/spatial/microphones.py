"""Bleed reduction for whole recordings: from tracks to levelled microphones, and back."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from sepkit.audio.recording import Recording, Stream
from sepkit.guides.spatial.bleed import bleed_in, hears_others
from sepkit.guides.spatial.derived import derived_tracks
from sepkit.guides.spatial.framing import Windows, stitched, unit_power
from sepkit.guides.spatial.owners import find_owners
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
    mixing, gains, is_set_aside = _choose_microphones(tracks, pieces)
    finder = _BleedFinder(mixing, gains, tracks.sr, settings)
    n_paths = len(finder.mixing) ** 2  # from each source to each microphone
    for block in stitched(tracks.read, tracks.n_samples, tracks.sr, finder.bleed, n_paths):
        for own, part in zip(tracks.recordings, tracks.apart(block), strict=True):
            if (n_missing := own.n_samples - bleeds[own].n_samples) > 0:
                bleeds[own].append(part[:, :n_missing].T)
    if left := tracks.names_within(~finder.has_bleed & ~is_set_aside):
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

    def names_within(self, is_chosen: np.ndarray) -> list[str]:
        """Name the microphones of which every channel is chosen."""
        microphones = zip(self.names, self.owners, strict=True)
        return [name for name, channels in microphones if is_chosen[channels].all()]

    def survey(self) -> list[np.ndarray]:
        """Read short pieces from all over."""
        length = round(_SURVEY_SECONDS * self.sr)
        count = min(math.ceil(self.n_samples / length), _SURVEY_PIECES)
        starts = np.linspace(0, max(self.n_samples - length, 0), count).astype(int)
        return [self.read(start, start + length) for start in starts]


def _choose_microphones(
    tracks: _Multitrack, pieces: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the downmix to the microphones that can be cleaned, and their gains.

    Last comes whether each channel was set aside, which a note has then explained.
    """
    samples = np.hstack(pieces)
    is_set_aside = np.zeros(len(samples), bool)
    derived = derived_tracks(samples, tracks.owners)
    for track, parents in sorted(derived.items()):
        kind = "a mix" if len(parents) > 1 else "a quieter copy"
        names = ", ".join(tracks.names[parent] for parent in parents)
        note(f"{tracks.names[track]} is {kind} of {names}, so it is left as it is")
        is_set_aside[tracks.owners[track]] = True
    mixing = _downmix(samples, [own for n, own in enumerate(tracks.owners) if n not in derived])
    gains, is_unsure, is_apart = find_owners([mixing @ piece for piece in pieces], tracks.sr)
    is_doubted = np.zeros_like(is_set_aside)
    for own in tracks.owners:
        is_doubted[own] = mixing[is_unsure][:, own].any()
    if doubted := tracks.names_within(is_doubted):
        note(
            f"nothing is removed from {', '.join(doubted)}: a sound is louder in one microphone but"
            " reaches another first, so its owner is unsure; turn down a track that was turned"
            " up, or move a late one into place"
        )
    is_used = ~is_unsure & ~is_apart
    return mixing[is_used], gains[is_used], is_set_aside | is_doubted


class _BleedFinder:
    """This finds the bleed in any stretch, with the same downmix and gains in each."""

    def __init__(
        self, mixing: np.ndarray, gains: np.ndarray, sr: int, settings: FitSettings
    ) -> None:
        self.windows, self.settings = Windows(sr), settings
        self.mixing = mixing  # (microphones, channels)
        self.gains = gains[:, None]
        self.has_bleed = np.zeros(self.mixing.shape[1], bool)  # by channel, in any stretch so far

    def bleed(self, samples: np.ndarray) -> np.ndarray:
        """Find the bleed in one stretch. Both are (channels, samples)."""
        windows, mixing, gains = self.windows, self.mixing, self.gains
        if len(mixing) < 2:
            return np.zeros_like(samples)
        X, level = unit_power(windows.spectra((gains * mixing) @ samples))
        bleed = np.zeros(X.shape, X.dtype)  # (microphones, frames, bins)
        for live, frames in _live_groups(X):
            is_whole = (len(live), len(frames)) == X.shape[:2]  # as is usual; it needs no copies
            part = X if is_whole else X[np.ix_(live, frames)]
            is_affected = hears_others(part, windows.bin_hz)
            if is_whole and is_affected.all():
                bleed = bleed_in(part, windows, self.settings)
            elif is_affected.any():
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
