"""A guide's answer, which may be anyone's: checked, and turned into stems."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import Guide, Split, groups_of
from sepkit.guides.task import Task
from sepkit.nmf.factorization import Factorization
from sepkit.stems.base import Rendered, Stems
from sepkit.stems.masked import Masked, wiener
from sepkit.stems.masks import shares
from sepkit.utils import limits
from sepkit.utils.errors import PluginError, blaming

_ROUNDING = 1e-3  # of the recording's peak


def checked_split(guide: Guide, task: Task) -> Split:
    with blaming(f"guide {guide.name}"):
        split = guide.split(task)
        fault = _first_fault(split, guide, task.spectrogram)
    if fault:
        raise PluginError(f"guide {guide.name} {fault}")
    return split


def _first_fault(split: Split, guide: Guide, spectrogram: Spectrogram) -> str | None:
    if not isinstance(split, Split) or not isinstance(split.factorization, Factorization):
        return "must return Split(factorization, sources) from split"
    W, H = split.factorization.W, split.factorization.H
    shape = (len(W) // split.factorization.lags, H.shape[1])
    if shape != (wanted := (spectrogram.n_rows, spectrogram.n_frames)):
        return f"gave a model of the shape {shape}, where V has {wanted}; use task.factorize"
    names = list(split.sources)
    if not 1 <= len(names) <= limits.SOURCES or not all(isinstance(n, str) and n for n in names):
        return f"must give from 1 to {limits.SOURCES} sources, each named by text"
    if guide.source_names is not None and names != list(guide.source_names):
        return f"gave the sources {names}, but its source_names are {list(guide.source_names)}"
    for name, columns in split.sources.items():
        if not all(isinstance(k, Integral) and 0 <= int(k) < len(H) for k in columns):
            return f"must give {name} columns of W, as whole numbers from 0 to {len(H) - 1}"
    if not (split.masks or split.samples or any(map(len, split.sources.values()))):
        return "gave no source any columns of W, and neither masks nor samples"
    if split.masks and split.samples:
        return "gave both masks and samples; give at most one"
    return None


def stems_of(split: Split, name: str, spectrogram: Spectrogram, mask_power: float) -> Stems:
    """`name` is the guide's. Its masks or samples are checked each time that they are made."""
    recording, count = spectrogram.recording, len(split.sources)

    def masks(frames: np.ndarray) -> np.ndarray:
        who, plane = f"masks of guide {name}", (spectrogram.n_bins, len(frames))
        with blaming(who):
            answer = split.masks and split.masks(frames)
        shapes = [(count, *plane), (count, recording.channels, *plane)]
        weights = _checked(who, answer, shapes, may_be_negative=False)
        weights = weights.astype(np.result_type(weights, np.float32))
        return shares(weights, 1).astype(np.float32)

    def samples(start: int, stop: int) -> np.ndarray | None:
        who = f"samples of guide {name}"
        with blaming(who):
            answer = split.samples and split.samples(int(start), int(stop))
        if answer is None:
            return None
        shapes = [(count, recording.channels, stop - start)]
        values = _checked(who, answer, shapes, may_be_negative=True)
        missing = values.sum(axis=0) - recording.read(start, stop)
        if np.abs(missing).max() > _ROUNDING * recording.peak:
            raise PluginError(f"the {who} do not add up to the recording")
        return values

    if split.samples:
        return Rendered(recording, samples, count)
    groups = groups_of(split)
    chosen = masks if split.masks else wiener(spectrogram, split.factorization, groups, mask_power)
    return Masked(spectrogram, chosen, count)


def _checked(
    who: str, answer: object, shapes: Sequence[tuple[int, ...]], may_be_negative: bool
) -> np.ndarray:
    values = np.asarray(answer)
    if values.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise PluginError(f"{who} gave the shape {values.shape}, not {wanted}")
    is_real = values.dtype.kind in "bfiu"
    least = -(limits.PEAK**2) if may_be_negative else 0
    if not (is_real and least <= values.min() <= values.max() < np.inf):  # false of NaN too
        kinds = "NaN, infinite, complex" + ("" if may_be_negative else " or negative")
        raise PluginError(f"{who} gave {kinds} values; guard its divisions")
    return values
