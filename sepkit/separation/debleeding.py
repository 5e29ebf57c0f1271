"""`sepkit.debleed`: each microphone keeps its own source, and loses the others."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sepkit import limits
from sepkit.audio.reading import at_rate, open_audio
from sepkit.audio.recording import Recording, Stream
from sepkit.errors import InputError, SettingsError
from sepkit.feedback import OnProgress, note, reporting_to
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.settings import FitSettings
from sepkit.registry import find_factorizer
from sepkit.spatial.bleed import bleed_in
from sepkit.spatial.channels import joined
from sepkit.spatial.microphones import hears_others, levelling_gains, live_groups
from sepkit.spatial.sums import power
from sepkit.spatial.windows import Windows, unit_power
from sepkit.stems.stretches import stitched
from sepkit.threads import using_threads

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
    check_count(recordings[0].channels if len(recordings) == 1 else len(recordings))
    ((sr, _),) = Counter(recording.sr for recording in recordings).most_common(1)
    found = [
        Recording.empty(own.name, Stream(own.sr, own.channels, "float", ())) for own in recordings
    ]
    in_time = {own: bleed for own, bleed in zip(recordings, found, strict=True) if own.sr == sr}
    for other in recordings:
        if other.sr != sr:
            note(f"{other.name} is at {other.sr} Hz, not {sr}, so it is left as it is")
    desk, windows = _Desk(list(in_time), is_one_file=len(recordings) == 1), Windows(sr)
    pieces = desk.survey()
    mixing = joined(np.hstack(pieces), desk.owners)
    lows = (windows.low_and_high(windows.spectra(mixing @ piece))[0] for piece in pieces)
    gains = levelling_gains(power(unit_power(np.hstack(list(lows)))[0]))[:, None]
    is_cleaned = np.zeros(mixing.shape[1], bool)

    def bleed_of(samples: np.ndarray) -> np.ndarray:
        X, level = unit_power(windows.spectra((gains * mixing) @ samples))
        bleed = np.zeros_like(X)
        for live, frames in live_groups(X):
            part = X[np.ix_(live, frames)]
            if (is_heard := hears_others(part, windows.bin_hz)).any():
                own = bleed_in(part, windows, settings)
                bleed[np.ix_(live[is_heard], frames)] = own[is_heard]
        is_cleaned[bleed.any(axis=(1, 2)) @ (mixing != 0)] = True
        return (mixing * level / gains).T @ windows.samples(bleed, samples.shape[1])

    for block in stitched(desk.read, desk.n_samples, sr, bleed_of, len(mixing) ** 2):
        for (own, bleed), part in zip(in_time.items(), desk.apart(block), strict=True):
            if (room := own.n_samples - bleed.n_samples) > 0:
                bleed.append(part[:, :room].T)
    microphones = zip(desk.names, desk.owners, strict=True)
    if left := [name for name, own in microphones if not is_cleaned[own].any()]:
        note(
            f"no bleed was found in {', '.join(left)}, so nothing is removed there; the tracks must"
            " be of different sources, from one recorder, and start together"
        )
    return found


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


@dataclass
class _Desk:
    """Several recordings as the channels of one."""

    recordings: list[Recording]
    is_one_file: bool

    def __post_init__(self) -> None:
        self.n_samples = max(recording.n_samples for recording in self.recordings)
        self.counts = [recording.channels for recording in self.recordings]
        channels = np.arange(sum(self.counts))
        if self.is_one_file:
            self.names, owned = [f"channel {n + 1}" for n in channels], list(channels[:, None])
        else:
            self.names, owned = [own.name for own in self.recordings], self.apart(channels)
        self.owners = [own.tolist() for own in owned]

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.vstack([own.read(start, stop) for own in self.recordings], dtype=np.float32)

    def apart(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, np.cumsum(self.counts)[:-1])

    def survey(self) -> list[np.ndarray]:
        """Short pieces from all over."""
        length = round(_SURVEY_SECONDS * self.recordings[0].sr)
        count = min(-(-self.n_samples // length), _SURVEY_PIECES)
        starts = np.linspace(0, max(self.n_samples - length, 0), count).astype(int)
        return [self.read(start, start + length) for start in starts]
