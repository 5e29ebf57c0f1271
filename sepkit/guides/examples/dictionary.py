"""A dictionary of templates: its file, and its adaptation to a recording's sample rate."""

import math
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.frontends import Frontend
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.utils import limits
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note
from sepkit.utils.files import check_replaceable, read_arrays, replacing, save_arrays

_FORMAT = "sepkit-dictionary"
_NEWEST = 2  # one without lags is version 1, so older releases open it
_FARTHEST_CONTEXT = 64  # frames

_LARGEST_STRETCH = 1.5  # between two windows, beyond which their spectra no longer look alike
_WIDE_SHARE = 0.8  # of the recording's bandwidth; an example that covers it needs no note
_WIDE_HZ = 16_000  # nor does one that reaches this
_FLAT_SHARE = 0.9  # of an example's bandwidth; the rest is the resampler's roll-off


@dataclass(frozen=True, eq=False, kw_only=True)
class Dictionary:
    """The spectral templates of one sound, and the analysis that they were learned with.

    `sepkit.learn` makes one, and `sepkit.separate` takes it in place of an example's audio.

    Attributes
    ----------
    W : ndarray of shape (lags * len(context) * n_rows, n_templates)
        The templates, where `n_rows` is the number of the front-end's frequencies.
    frontend : str
        The name of the front-end.
    sr : int
        The sample rate, in Hz. The templates are adapted to a recording at another rate.
    n_fft : int
        The length of the window, in samples.
    hop_length : int
        The step between frames, in samples.
    window : str
        The name of the window.
    context : tuple of int
        The offsets of the frames that a template stacks.
    bandwidth : float
        The frequency, in Hz, above which the examples held nothing.
    lags : int
        The frames that a template of convolutive NMF spans; 1 for plain NMF.
    plain_W : ndarray of shape (n_bins, n_plain_templates) or None
        Templates of single `stft` frames, for another member of the default model's ensemble.

    See Also
    --------
    learn : Learn a dictionary from audio.

    Examples
    --------
    >>> import numpy as np
    >>> import sepkit
    >>> hiss = np.random.default_rng(0).normal(size=8000)
    >>> sepkit.learn(hiss, 8000, n_components=4).save("hiss.npz")
    >>> sepkit.Dictionary.load("hiss.npz")
    Dictionary(4 templates, 'bands', sr=8000)
    """

    W: np.ndarray
    frontend: str
    sr: int
    n_fft: int
    hop_length: int
    window: str
    context: tuple[int, ...]
    bandwidth: float
    lags: int = 1
    plain_W: np.ndarray | None = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the dictionary as one `.npz` file, whole or not at all.

        Parameters
        ----------
        path : str or path-like
            Where to write. A file that is there is replaced only if it is a dictionary.
        """
        check_dictionary_path(Path(path))
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.plain_W is None:
            del values["plain_W"]
        with replacing(Path(path)) as temporary:
            save_arrays(temporary, _FORMAT, 1 if self.lags == 1 else 2, values)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Dictionary":
        """Open a dictionary that `save` wrote.

        Parameters
        ----------
        path : str or path-like
            The `.npz` file.

        Returns
        -------
        Dictionary
            The templates and their settings.

        Raises
        ------
        SepkitError
            If the file is missing, damaged, no dictionary, or of a later format.
        """
        optional = ("lags", "plain_W")
        names = [field.name for field in fields(cls) if field.name not in optional]
        stored = read_arrays(Path(path), _FORMAT, _NEWEST, ["format_version", *names], optional)
        matrices = {name: stored.pop(name) for name in ("W", "plain_W") if name in stored}
        values = {name: value.tolist() for name, value in stored.items()}
        if values.pop("format_version") == 1:  # only then may the lags be missing
            values.setdefault("lags", 1)
        if not (all(map(_is_templates, matrices.values())) and _are_settings(values)):
            raise InputError(f"the dictionary {path} is damaged; learn it again")
        values["context"] = tuple(values["context"])
        return cls(**matrices, **values)

    def __repr__(self) -> str:
        return f"Dictionary({self.W.shape[1]} templates, {self.frontend!r}, sr={self.sr})"


def _are_settings(values: dict[str, Any]) -> bool:
    sizes = [values[name] for name in ("sr", "n_fft", "hop_length", "bandwidth")]
    lags = values.get("lags")
    return (
        all(isinstance(size, int | float) and 0 < size < np.inf for size in sizes)
        and all(isinstance(values[name], str) for name in ("frontend", "window"))
        and _is_context(values["context"])
        and isinstance(lags, int)
        and 1 <= lags <= limits.LAGS
    )


def _is_context(steps: object) -> bool:
    """Tell whether these are whole numbers of frames, the same on both sides of frame 0."""
    if not isinstance(steps, list) or not all(isinstance(step, int) for step in steps):
        return False
    return 0 in steps and all(abs(step) <= _FARTHEST_CONTEXT and -step in steps for step in steps)


def _is_templates(W: np.ndarray) -> bool:
    if W.ndim != 2 or W.dtype.kind != "f" or not W.size:
        return False
    single = np.finfo(np.float32)  # the fit's precision; all-zero templates would explain nothing
    return bool(W.min() >= 0 and float(single.tiny) < float(W.max()) <= float(single.max))


def check_dictionary_path(path: Path) -> None:
    check_replaceable(path, _FORMAT, _NEWEST)


def adapted(dictionary: Dictionary, name: str, spectrogram: Spectrogram, lags: int) -> np.ndarray:
    """Adapt the templates to this spectrogram's rows, or raise an error that says why not."""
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
    return np.vstack([_interpolated(W, source, target, dictionary.bandwidth) for W in layers])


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


def _interpolated(
    W: np.ndarray, source: Frontend, target: Frontend, bandwidth: float
) -> np.ndarray:
    """Interpolate one layer of templates from the source's rows to the target's, by bins."""
    known = source.bin_frequencies <= _FLAT_SHARE * bandwidth
    old, new = source.bin_frequencies[known], target.bin_frequencies
    magnitudes = source.to_bins(W)[known] ** (1 / source.exponent)
    moved = np.array([np.interp(new, old, template) for template in magnitudes.T]).T
    # Beyond what was heard, the top octave's floor goes on, falling by 6 dB an octave.
    beyond = new > max(old[-1], new[1])
    floor = np.median(magnitudes[len(old) // 2 :], axis=0)
    moved[beyond] = np.outer(old[-1] / new[beyond], floor)
    return target.features(moved[None].astype(np.complex64))
