"""A learned dictionary: the templates of one sound, with the front-end that they belong to."""

import math
import os
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from sepkit.errors import InputError, OutputError
from sepkit.feedback import note
from sepkit.frontends import Frontend
from sepkit.spectrogram import Spectrogram
from sepkit.storage import check_writable, read_arrays, replacing, save_arrays

FORMAT, FORMAT_VERSION = "sepkit-dictionary", 1
_LARGEST_STRETCH = 1.5  # between two windows, beyond which their spectra no longer look alike


@dataclass(frozen=True, eq=False, kw_only=True)
class Dictionary:
    """Made by `sepkit.learn`; used as an example in `sepkit.separate`."""

    W: np.ndarray  # (len(context) * the front-end's rows, templates)
    frontend: str
    sr: int
    n_fft: int
    hop_length: int
    window: str
    context: tuple[int, ...]  # the distances of the frames that a template stacks
    bandwidth: float  # Hz; the examples held nothing above it

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one `.npz` file, whole or not at all. It replaces only another dictionary."""
        check_replaceable(Path(path))
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        with replacing(Path(path)) as temporary:
            save_arrays(temporary, FORMAT, FORMAT_VERSION, values)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Dictionary":
        names = [field.name for field in fields(cls)]
        stored = read_arrays(Path(path), FORMAT, FORMAT_VERSION, names)
        W, values = stored.pop("W"), {name: value.tolist() for name, value in stored.items()}
        sizes = [values[name] for name in ("sr", "n_fft", "hop_length", "bandwidth")]
        context = values["context"]
        if not (
            W.ndim == 2
            and W.dtype.kind == "f"
            and W.size
            and 0 <= W.min() <= W.max() < np.inf
            and all(isinstance(size, int | float) and 0 < size < np.inf for size in sizes)
            and all(isinstance(values[name], str) for name in ("frontend", "window"))
            and isinstance(context, list)
            and all(
                isinstance(step, int) and abs(step) <= 64 and -step in context for step in context
            )
            and 0 in context
        ):
            raise InputError(f"the dictionary {path} is damaged; learn it again")
        values["context"] = tuple(context)
        return cls(W=W, **values)

    def __repr__(self) -> str:
        return f"Dictionary({self.W.shape[1]} templates, {self.frontend!r}, sr={self.sr})"


def check_replaceable(path: Path) -> None:
    check_writable(path.parent)
    try:
        if os.path.exists(path) and (path.is_dir() or path.stat().st_size):
            read_arrays(path, FORMAT, FORMAT_VERSION, [])
    except InputError:
        raise OutputError(f"{path} exists and is not a dictionary; choose another name") from None


def adapted(dictionary: Dictionary, name: str, spectrogram: Spectrogram) -> np.ndarray:
    """The templates, moved onto the rows of this spectrogram, or an error that says why not."""
    target = spectrogram.frontend
    _check_compatible(dictionary, name, spectrogram)
    source = type(target)(
        dictionary.sr,
        n_fft=dictionary.n_fft,
        hop_length=dictionary.hop_length,
        window=dictionary.window,
    )
    if len(dictionary.W) != len(source.frequencies) * len(dictionary.context):
        raise InputError(f"the templates of {name} do not fit their front-end; learn them again")
    is_narrow = dictionary.bandwidth < target.sr / 2
    if (source.sr, source.n_fft) == (target.sr, target.n_fft) and not is_narrow:
        return dictionary.W
    if dictionary.bandwidth < min(0.8 * target.sr / 2, 16_000):
        note(f"the example {name} stops at {dictionary.bandwidth:g} Hz; above that, it is a guess")
    layers = np.split(dictionary.W, len(dictionary.context))
    return np.vstack([_moved(W, source, target, dictionary.bandwidth) for W in layers])


def _check_compatible(dictionary: Dictionary, name: str, spectrogram: Spectrogram) -> None:
    target = spectrogram.frontend
    lengths = [(dictionary.n_fft, target.n_fft), (dictionary.hop_length, target.hop_length)]
    if (dictionary.frontend, dictionary.context) != (target.name, spectrogram.context):
        fault = f"the {dictionary.frontend} front-end, but this run uses {target.name}"
    elif any(
        abs(math.log(own / dictionary.sr * target.sr / other)) > math.log(_LARGEST_STRETCH)
        for own, other in lengths
    ):
        fault = (
            f"an n_fft of {dictionary.n_fft} and a hop of {dictionary.hop_length} at"
            f" {dictionary.sr} Hz, too unlike {target.n_fft} and {target.hop_length} at"
            f" {target.sr} Hz"
        )
    else:
        return
    raise InputError(f"the dictionary {name} was learned with {fault}; learn it again to match")


def _moved(W: np.ndarray, source: Frontend, target: Frontend, bandwidth: float) -> np.ndarray:
    known = source.bin_frequencies <= 0.9 * bandwidth  # the rest is the resampler's roll-off
    old, new = source.bin_frequencies[known], target.bin_frequencies
    magnitudes = source.to_bins(W)[known] ** (1 / source.exponent)
    moved = np.array([np.interp(new, old, template) for template in magnitudes.T]).T
    # Beyond what was heard, the top octave's floor goes on, falling by 6 dB an octave.
    beyond = new > max(old[-1], new[1])
    floor = np.median(magnitudes[len(old) // 2 :], axis=0)
    moved[beyond] = np.outer(old[-1] / new[beyond], floor)
    return target.features(moved[None].astype(np.complex64))
