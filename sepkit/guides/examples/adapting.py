"""Moving a dictionary's templates onto a recording's rows, whatever its sample rate."""

import math

import numpy as np

from sepkit.frontends import Frontend
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.examples.dictionary import Dictionary
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note

_LARGEST_STRETCH = 1.5  # between two windows, beyond which their spectra no longer look alike
_WIDE_SHARE, _WIDE_HZ = 0.8, 16_000  # an example that covers either needs no note
_FLAT_SHARE = 0.9  # of an example's bandwidth; the rest is the resampler's roll-off


def adapted(dictionary: Dictionary, name: str, spectrogram: Spectrogram, lags: int) -> np.ndarray:
    """The templates, moved onto the rows of this spectrogram, or an error that says why not."""
    target = spectrogram.frontend
    _check_compatible(dictionary, name, spectrogram, lags)
    n_layers = len(dictionary.context) * lags
    source = type(target)(
        dictionary.sr,
        n_fft=dictionary.n_fft,
        hop_length=dictionary.hop_length,
        window=dictionary.window,
    )
    if len(dictionary.W) != len(source.frequencies) * n_layers:
        raise InputError(f"the templates of {name} do not fit their front-end; learn them again")
    is_narrow = dictionary.bandwidth < target.sr / 2
    if (source.sr, source.n_fft) == (target.sr, target.n_fft) and not is_narrow:
        return dictionary.W
    if dictionary.bandwidth < min(_WIDE_SHARE * target.sr / 2, _WIDE_HZ):
        note(f"the example {name} stops at {dictionary.bandwidth:g} Hz; above that, it is a guess")
    layers = np.split(dictionary.W, n_layers)
    return np.vstack([_moved(W, source, target, dictionary.bandwidth) for W in layers])


def _check_compatible(
    dictionary: Dictionary, name: str, spectrogram: Spectrogram, lags: int
) -> None:
    target = spectrogram.frontend
    lengths = [(dictionary.n_fft, target.n_fft), (dictionary.hop_length, target.hop_length)]
    stretches = [own / dictionary.sr * target.sr / other for own, other in lengths]
    if dictionary.lags != lags:
        fault = f"lags of {dictionary.lags}, but this run has {lags}"
    elif (dictionary.frontend, dictionary.context) != (target.name, spectrogram.context):
        fault = f"the {dictionary.frontend} front-end, but this run uses {target.name}"
    elif any(abs(math.log(stretch)) > math.log(_LARGEST_STRETCH) for stretch in stretches):
        fault = (
            f"an n_fft of {dictionary.n_fft} and a hop of {dictionary.hop_length} at"
            f" {dictionary.sr} Hz, too unlike {target.n_fft} and {target.hop_length} at"
            f" {target.sr} Hz"
        )
    else:
        return
    raise InputError(f"the dictionary {name} was learned with {fault}; learn it again to match")


def _moved(W: np.ndarray, source: Frontend, target: Frontend, bandwidth: float) -> np.ndarray:
    """One layer of templates, from the source's rows to the target's, by way of their bins."""
    known = source.bin_frequencies <= _FLAT_SHARE * bandwidth
    old, new = source.bin_frequencies[known], target.bin_frequencies
    magnitudes = source.to_bins(W)[known] ** (1 / source.exponent)
    moved = np.array([np.interp(new, old, template) for template in magnitudes.T]).T
    # Beyond what was heard, the top octave's floor goes on, falling by 6 dB an octave.
    beyond = new > max(old[-1], new[1])
    floor = np.median(magnitudes[len(old) // 2 :], axis=0)
    moved[beyond] = np.outer(old[-1] / new[beyond], floor)
    return target.features(moved[None].astype(np.complex64))
