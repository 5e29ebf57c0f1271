"""`sepkit.debleed`: each microphone keeps its own source, and loses the others."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from sepkit.api.registry import find_factorizer
from sepkit.audio.reader import at_rate, open_audio
from sepkit.audio.recording import Recording, Stream
from sepkit.guides.spatial.bleed import bleed_in, hears_others, levelling_gains, live_groups
from sepkit.guides.spatial.stretches import stitched
from sepkit.guides.spatial.transforms import Windows, joined, seems_mixed, unit_power
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.multichannel.covariance import power
from sepkit.nmf.settings import FitSettings
from sepkit.utils import limits
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.feedback import OnProgress, note, reporting_to
from sepkit.utils.threads import using_threads

_SURVEY_PIECES, _SURVEY_SECONDS = 24, 2.5


def debleed(
    audio: Any,
    sr: int | None = None,
    *,
    solver: str | Factorizer = "mm-log",
    n_threads: int | None = None,
    progress: OnProgress | None = None,
) -> np.ndarray:
    """Close microphones without each other's sources, as (microphones, samples).

    Parameters
    ----------
    audio : a file or an array with a channel for each microphone, or a list with one for each
        They must share a clock and a start. Shorter ones are padded with silence.
    sr, solver, n_threads, progress : as in `sepkit.separate`

    Examples
    --------
    >>> turns = np.repeat([[1, 0, 1, 0], [0, 1, 0, 1]], 16000, axis=1)
    >>> voices = np.random.default_rng(0).normal(size=turns.shape) * turns
    >>> clean = debleed(voices + 0.3 * voices[::-1], 8000)
    >>> bool(np.std(clean - voices) < 0.05)
    True
    """
    settings = settings_for(solver)
    given = audio if isinstance(audio, list | tuple) else [audio]
    with reporting_to(progress), using_threads(n_threads):
        recordings = [_opened(one, sr, number) for number, one in enumerate(given, 1)]
        if len({recording.sr for recording in recordings}) > 1:
            raise InputError("the files have different sample rates; resample them to one")
        pairs = zip(recordings, find_bleed(recordings, settings), strict=True)
        length = max(recording.n_samples for recording in recordings)
        return np.vstack([own.read(0, length) - bleed.read(0, length) for own, bleed in pairs])


def find_bleed(recordings: Sequence[Recording], settings: FitSettings) -> list[Recording]:
    """The bleed in each. Of several recordings each is a microphone; of one, each channel is."""
    is_one_file = len(recordings) == 1
    check_count(recordings[0].channels if is_one_file else len(recordings))
    bleeds = {
        own: Recording.empty(own.name, Stream(own.sr, own.channels, "float", ()))
        for own in recordings
    }
    desk = _Desk(_at_the_commonest_rate(recordings), is_one_file)
    pieces = desk.survey()
    if is_one_file and seems_mixed(np.hstack(pieces), desk.sr):
        note(
            f"{recordings[0].name} seems to be a finished stereo mix, whose sides lose what they"
            " share; keep the original, unless its channels are two close microphones"
        )
    finder = _BleedFinder(desk, pieces, settings)
    n_paths = len(finder.mixing) ** 2  # from each source to each microphone
    for block in stitched(desk.read, desk.n_samples, desk.sr, finder.bleed, n_paths):
        for own, part in zip(desk.recordings, desk.apart(block), strict=True):
            if (n_missing := own.n_samples - bleeds[own].n_samples) > 0:
                bleeds[own].append(part[:, :n_missing].T)
    microphones = zip(desk.names, desk.owners, strict=True)
    if left := [name for name, channels in microphones if not finder.has_bleed[channels].any()]:
        note(
            f"no bleed was found in {', '.join(left)}, so nothing is removed there; the tracks must"
            " be of different sources, from one recorder, and start together"
        )
    return [bleeds[own] for own in recordings]


def _at_the_commonest_rate(recordings: Sequence[Recording]) -> list[Recording]:
    """The others cannot have come from the same recorder."""
    sr, _ = Counter(own.sr for own in recordings).most_common(1)[0]
    for own in recordings:
        if own.sr != sr:
            note(f"{own.name} is at {own.sr} Hz, not {sr}, so it is left as it is")
    return [own for own in dict.fromkeys(recordings) if own.sr == sr]


def _opened(audio: Any, sr: int | None, number: int) -> Recording:
    is_open = isinstance(audio, Recording)
    return at_rate(audio if is_open else open_audio(audio, sr, name=f"array {number}"), sr)


def settings_for(solver: str | Factorizer) -> FitSettings:
    if (found := find_factorizer(solver)).nearest_beta(0):
        raise SettingsError(f"{found.name} does not take beta = 0, which bleed needs; use mm-log")
    return FitSettings(solver=found, beta=0)


def check_count(count: int) -> None:
    if not 2 <= count <= limits.MICROPHONES:
        raise InputError(
            f"taking out bleed needs 2 to {limits.MICROPHONES} microphones, not {count}; give a"
            " file for each, or one file with a channel for each"
        )


class _Desk:
    """Several recordings as the channels of one, as on a mixing desk.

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
        """From a row for each channel, the rows of each recording."""
        return np.split(rows, np.cumsum([own.channels for own in self.recordings])[:-1])

    def survey(self) -> list[np.ndarray]:
        """Short pieces from all over."""
        length = round(_SURVEY_SECONDS * self.sr)
        count = min(math.ceil(self.n_samples / length), _SURVEY_PIECES)
        starts = np.linspace(0, max(self.n_samples - length, 0), count).astype(int)
        return [self.read(start, start + length) for start in starts]


class _BleedFinder:
    """Finds the bleed in any stretch of a desk, with its channels joined and levelled alike."""

    def __init__(self, desk: _Desk, pieces: list[np.ndarray], settings: FitSettings) -> None:
        self.windows, self.settings = Windows(desk.sr), settings
        self.mixing = joined(np.hstack(pieces), desk.owners)  # (microphones, channels)
        spectra = (self.windows.spectra(self.mixing @ piece) for piece in pieces)
        low_band, _ = unit_power(np.hstack([self.windows.low_and_high(X)[0] for X in spectra]))
        self.gains = levelling_gains(power(low_band))[:, None]  # (microphones, 1)
        self.has_bleed = np.zeros(self.mixing.shape[1], bool)  # by channel, in any stretch so far

    def bleed(self, samples: np.ndarray) -> np.ndarray:
        """Both are (channels, samples)."""
        windows, mixing, gains = self.windows, self.mixing, self.gains
        X, level = unit_power(windows.spectra((gains * mixing) @ samples))
        bleed = np.zeros_like(X)  # (microphones, frames, bins)
        for live, frames in live_groups(X):
            part = X[np.ix_(live, frames)]
            is_affected = hears_others(part, windows.bin_hz)
            if is_affected.any():
                found = bleed_in(part, windows, self.settings)
                bleed[np.ix_(live[is_affected], frames)] = found[is_affected]
        affected_channels = mixing[bleed.any(axis=(1, 2))].any(axis=0)
        self.has_bleed[affected_channels] = True  # only ever set, as threads share it
        to_channels = (mixing * level / gains).T
        return to_channels @ windows.samples(bleed, samples.shape[1])
