"""Channels with far less noise than the others, as when one of two microphones hisses."""

import numpy as np

from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.noise.levels import QUIET
from sepkit.guides.noise.spectra import TINY, floors, power

_FRAMES, _LAGS = 512, 8
_FAR_LESS = 0.25  # of the channels' mean noise


def quiet_channels(spectrogram: Spectrogram, scale: float) -> dict[int, float]:
    """For each such channel, its noise's power over the mean of all."""
    recording = spectrogram.recording
    if recording.channels == 1:
        return {}
    frames = spectrogram.spread(min(_FRAMES, spectrogram.capacity), _LAGS)
    P = np.empty((recording.channels, len(frames), spectrogram.n_bins), np.float32)
    for run in spectrogram.runs(frames):
        spectra = spectrogram.spectra(frames[run]) * np.float32(scale)
        P[:, run] = [power(own[None]) for own in spectra]
    noise = np.vstack([floors(own, spectrogram.short_time, recording.sr, (QUIET,)) for own in P])
    shares = np.median(noise / noise.mean(axis=0), axis=1)
    # A channel that is only turned down, sound and noise alike, keeps the common gain.
    sound = P.mean(axis=1) + TINY
    sound_shares = (sound / sound.mean(axis=0)).max(axis=1)
    is_quiet = shares < _FAR_LESS * np.minimum(sound_shares, 1)
    return {int(channel): float(shares[channel]) for channel in np.flatnonzero(is_quiet)}
