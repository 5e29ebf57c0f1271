"""`sepkit.evaluate`: estimated stems against true ones."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.audio.inputs import is_audio_name
from sepkit.audio.reader import is_path, open_audio
from sepkit.audio.recording import Recording, Stream
from sepkit.evaluation.metrics import (
    Reader,
    decibels,
    median_frame_sdr,
    products,
    projected_energies,
    si_sdr,
)
from sepkit.evaluation.pairing import pair, reader
from sepkit.results.load import load_contents
from sepkit.results.manifest import MANIFEST
from sepkit.results.separation import Separation
from sepkit.utils import limits
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note
from sepkit.utils.threads import pieces

StemsLike = str | os.PathLike[str] | Mapping[str, Any] | Separation

MIXTURE = "mixture"  # a file of this name is the sum of the stems, and no stem itself

_LENGTH_SLACK = 0.1  # seconds; lossy codecs pad
_NO_RATE = limits.SAMPLE_RATE - 1  # marks an array, which agrees with any rate


@dataclass(frozen=True)
class Scores:
    """Scores are in dB, over the whole length and all channels, and bounded at +-150."""

    sdr: float
    si_sdr: float
    bss_sdr: float
    bss_sir: float
    bss_sar: float
    sisec_sdr: float | None = None  # the median of one-second frames; plain arrays have no seconds


@dataclass(frozen=True)
class Evaluation:
    """An evaluation holds the scores for one reference.

    A silent reference has no scores, and one with no estimate only the mixture's.
    """

    estimate: str | None  # the name of the stem that it was paired with
    scores: Scores | None
    mixture: Scores | None  # the sum of the references over their number: the floor to beat

    @property
    def silent(self) -> bool:
        return self.mixture is None

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "silent": self.silent}


def evaluate(truth: StemsLike, estimates: StemsLike) -> dict[str, Evaluation]:
    """Score estimated stems against the true ones.

    Stems pair by name. Those left over pair so that their SI-SDRs are highest. A catch-all such
    as `accompaniment` or `rest` is scored against the sum of the true stems that nothing else
    estimates, and is listed under its own name. A true stem that is the sum of others counts once.

    Parameters
    ----------
    truth : str, path-like, Separation or mapping
        The true stems: a folder, a separation, or a file or an array for each name. An array has
        the shape (channels, samples) or (samples,).
    estimates : str, path-like, Separation or mapping
        The estimated stems, in any of the same forms.

    Returns
    -------
    dict of str to Evaluation
        For each true stem: the name of its `estimate`, that one's `scores`, and those of the
        `mixture`, which are the floor to beat. Each holds `sdr`, `si_sdr`, `bss_sdr`, `bss_sir`,
        `bss_sar` and `sisec_sdr`, in dB. The last is None where no sample rate is known.

    References
    ----------
    Vincent, Gribonval and Févotte (2006), for BSS Eval.

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> tone = np.sin(np.arange(8000.0))
    >>> round(sepkit.evaluate({"tone": tone}, {"tone": 0.9 * tone})["tone"].scores.sdr)
    20
    """
    references, estimated = _open(truth), _open(estimates)
    if len(references) > limits.REFERENCES:
        raise InputError(
            f"there are {len(references)} true stems, and the limit is {limits.REFERENCES};"
            " group some of them"
        )
    recordings = [*references.values(), *estimated.values()]
    n_samples = _common_length(recordings)
    sr = next((recording.sr for recording in recordings if recording.sr != _NO_RATE), None)
    audible = [name for name, recording in references.items() if recording.peak > 0]
    results = dict.fromkeys(references, Evaluation(None, None, None))
    if not audible:
        return results

    pairing = pair(references, estimated, n_samples)
    n_silent = len(references) - len(audible)
    for division, names in pairing.divisions().items():
        # Scores go to the first rows, so those with an estimate lead.
        paired = [name for name in names if name in pairing.estimates]
        names = [*paired, *(name for name in names if name not in paired)]
        order = [*names, *(name for name in division if name not in names)]
        truths = reader([pairing.truths[name] for name in order])
        mixture = _scaled_mixture(truths, len(division) + n_silent)
        floors = _scores(truths, mixture, n_samples, sr)
        offered = reader([[estimated[pairing.estimates[name]]] for name in paired])
        scores = _scores(truths, offered, n_samples, sr) if paired else []
        for name, own, floor in zip_longest(names, scores, floors[: len(names)]):
            results[name] = Evaluation(pairing.estimates.get(name), own, floor)
    return results


def _scaled_mixture(truths: Reader, n_stems: int) -> Reader:
    def read(start: int, stop: int) -> np.ndarray:
        stems = truths(start, stop)
        return np.broadcast_to(stems.sum(axis=0) / n_stems, stems.shape)

    return read


def _open(stems: StemsLike) -> dict[str, Recording]:
    if isinstance(stems, str | os.PathLike):
        folder = Path(stems)
        if (folder / MANIFEST).is_file():
            return _open_result(folder)
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; give one with an audio file for each stem")
        files = sorted(path for path in folder.iterdir() if is_audio_name(path.name))
        files = [path for path in files if path.stem != MIXTURE]
        found = {path.stem: path for path in files}
        if len(found) < len(files):
            raise InputError(f"{folder} has two files for one stem; keep one of each name")
        if not found:
            raise InputError(f"{folder} has no audio files; give a folder with one for each stem")
        return _open(found)
    if isinstance(stems, Separation):
        return {
            name: open_audio(x, stems.sr, name=f"stem {name}") for name, x in stems.sources.items()
        }
    if not isinstance(stems, Mapping) or not stems:
        raise InputError("stems must be a folder, a Separation, or a mapping from names to audio")
    return {
        name: open_audio(audio, None if is_path(audio) else _NO_RATE, name=f"stem {name}")
        for name, audio in stems.items()
    }


def _open_result(folder: Path) -> dict[str, Recording]:
    """Read a result's stems block by block, so that a long one need not fit in memory."""
    contents, recordings = load_contents(folder), {}
    origin = contents.origin
    for name, weights in zip(contents.names, np.eye(len(contents.names)), strict=True):
        stem = contents.stems.mix(weights)
        blocks = (stem.read(p.start, p.stop)[0].T for p in pieces(origin.n_samples, stem.block))
        stream = Stream(origin.sr, origin.channels, origin.encoding, blocks, is_file=False)
        recordings[name] = Recording(f"stem {name}", stream)
    return recordings


def _common_length(recordings: Sequence[Recording]) -> int:
    first = recordings[0]
    rates = {recording.sr: recording for recording in recordings if recording.sr != _NO_RATE}
    if len(rates) > 1:
        found = " and ".join(f"{recording.name} is at {sr} Hz" for sr, recording in rates.items())
        raise InputError(f"{found}; resample the stems to one rate")
    for other in recordings:
        if other.channels != first.channels:
            raise InputError(
                f"{other.name} has {other.channels} channels but {first.name} has"
                f" {first.channels}; give every stem the same channels"
            )
        if abs(other.n_samples - first.n_samples) > _LENGTH_SLACK * max(rates, default=0):
            raise InputError(
                f"{other.name} has {other.n_samples} samples but {first.name} has"
                f" {first.n_samples}; cut the stems to the same passage"
            )
    lengths = {recording.n_samples for recording in recordings}
    if len(lengths) > 1:
        note(f"lengths differ by {max(lengths) - min(lengths)} samples; short stems are padded")
    return max(lengths)


def _scores(references: Reader, estimates: Reader, n_samples: int, sr: int | None) -> list[Scores]:
    """Score estimate i against reference i. Further references count only as interference."""
    rr, re, ee = products(references, estimates, n_samples)
    target, explained = projected_energies(references, estimates, n_samples).T
    energy = ee[0]  # of each estimate
    columns: list[Any] = [  # in the order of `Scores`
        decibels(rr, rr - 2 * re + ee).diagonal(),
        si_sdr(rr, re, ee).diagonal(),
        decibels(target, energy - target),
        decibels(target, explained - target),
        decibels(explained, energy - explained),
    ]
    if sr and (framed := median_frame_sdr(references, estimates, n_samples, sr)):
        columns.append(framed)
    return [Scores(*row) for row in np.transpose(columns).tolist()]
