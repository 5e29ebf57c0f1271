"""What kind of recording this seems to be, so that the plain command can name the next one."""

import numpy as np

from sepkit.audio.reader import excerpt_of
from sepkit.audio.recording import Recording
from sepkit.guides.noise.voice import find_speech, voice_spectrogram
from sepkit.stems.traits import running_median
from sepkit.utils.feedback import listening

_SECONDS = 12  # that are looked at
_PLACES = 5  # from which the loudest passage is chosen
_HERTZ = (120, 4000)
_PARTIAL_BINS = 11
_HIT_FRAMES = 13
# These are shares of the magnitudes.
_MOSTLY_HITS = 0.27
_FEW_PARTIALS = 0.17
_NO_PARTIALS = 0.07
_CLEAR_PARTIALS = 0.36


def kind_of(recording: Recording) -> str:
    """One of "silence", "speech", "drums", "notes", "noise" and "song"."""
    length = min(_SECONDS * recording.sr, recording.n_samples)
    starts = np.linspace(0, recording.n_samples - length, _PLACES + 2)[1:-1].astype(int)
    loudest = max(starts.tolist(), key=lambda start: recording.read(start, start + length).std())
    passage = excerpt_of(recording, loudest, length)
    if not passage.peak:
        return "noise" if recording.peak else "silence"
    spectrogram = voice_spectrogram(passage)
    with listening(on_progress=lambda *_: None):  # the work is done, and this takes a moment
        if find_speech(spectrogram, 1 / passage.peak).share > 0.5:
            return "speech"

    low, high = spectrogram.frontend.frequencies.searchsorted(_HERTZ)
    V = spectrogram.features(np.arange(spectrogram.n_frames))[max(low - 1, 0) : high].T
    floor, total = running_median(V, _PARTIAL_BINS), V.sum() or 1
    partials = np.maximum(V - 2 * floor, 0).sum() / total
    hits = np.maximum(floor.T - running_median(floor.T, _HIT_FRAMES), 0).sum() / total
    if partials < _FEW_PARTIALS and hits > _MOSTLY_HITS:
        return "drums"
    if partials < _NO_PARTIALS:
        return "noise"
    return "notes" if partials > _CLEAR_PARTIALS else "song"
