"""Writing stems, or a mix of them, to files that do not clip."""

import hashlib
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sepkit.audio.decode.containers import Video
from sepkit.audio.encode.writer import writer
from sepkit.audio.formats import FileFormat, Quality
from sepkit.audio.tags import Tags
from sepkit.stems.base import Stems
from sepkit.utils.feedback import note, progress
from sepkit.utils.files import open_file_room
from sepkit.utils.threads import parallel_map, pieces, using_threads

_UNDER_THE_CEILING = 0.999


class Target(NamedTuple):
    path: Path
    tags: Tags
    video: Video | None = None


class Written(NamedTuple):
    form: FileFormat
    gain: float
    energies: np.ndarray  # of each stem
    checksums: list[str]  # of each file, if they were asked for


class _ClipError(Exception):
    pass


@dataclass(frozen=True)
class StemFiles:
    """A file for each of these stems."""

    stems: Stems
    targets: Sequence[Target]
    what: str  # "stems" or "the mix", for messages
    headroom: float = 1.0  # the highest peak that a lossy codec is given
    hash_name: str | None = None  # for checksums; reading the files back would take far longer

    def write(self, form: FileFormat, quality: Quality) -> Written:
        """Peaks are known only once the audio is made, so the rare clip costs a second attempt."""
        with suppress(_ClipError):
            return self._attempt(form, 1.0)
        if form.format == "wav" and quality.bit_depth is None:
            note(f"{self.what} would clip at {form.bits} bits, so 32-bit float is written")
            return self._attempt(replace(form, encoding="float"), 1.0)
        peak = max(max(peaks) for peaks in self.stems.map(_peak))
        gain = _UNDER_THE_CEILING * self._ceiling(form) / peak
        note(f"{self.what} would clip, so the level is lowered by {-20 * np.log10(gain):.1f} dB")
        return self._attempt(form, gain)

    def _ceiling(self, form: FileFormat) -> float:
        return self.headroom if form.encoding == "lossy" else form.ceiling

    def _attempt(self, form: FileFormat, gain: float) -> Written:
        groups = pieces(len(self.targets), open_file_room(len(self.targets)))
        digests = [self.hash_name and hashlib.new(self.hash_name) for _ in self.targets]
        energies = np.concatenate([self._pass(group, form, gain, digests) for group in groups])
        return Written(form, gain, energies, [own.hexdigest() for own in digests if own])

    def _pass(self, group: slice, form: FileFormat, gain: float, digests: list[Any]) -> np.ndarray:
        """As many of the files as may be open at once. Returns their energies."""

        def encode_one(samples: np.ndarray) -> tuple[np.ndarray, float]:
            samples = samples if gain == 1 else samples * gain
            if _peak(samples) > self._ceiling(form):
                raise _ClipError
            return form.encode(samples), np.vecdot(samples, samples).sum(dtype=np.float64)

        def encode(block: np.ndarray) -> tuple[Sequence[np.ndarray], np.ndarray]:
            # A stem at a time, so that it stays in cache through all its passes.
            frames, energies = zip(*map(encode_one, block[group]), strict=True)
            return frames, np.array(energies)

        def write(index: int) -> None:
            for frames, _ in blocks:
                writers[index](frames[index])

        n_samples, n_done = self.stems.shape[2], 0
        energies = np.zeros(group.stop - group.start)
        with ExitStack() as stack:
            writers = [
                stack.enter_context(writer(path, form, n_samples, tags, video, digest))
                for (path, tags, video), digest in zip(
                    self.targets[group], digests[group], strict=True
                )
            ]
            for blocks in self.stems.map(encode):
                with using_threads(self.stems.n_threads):
                    parallel_map(write, range(len(writers)))
                energies += sum(energy for _, energy in blocks)
                n_done += len(blocks) * self.stems.block
                progress(f"writing {self.what}", n_done / n_samples)
        return energies


def _peak(block: np.ndarray) -> float:
    return float(max(block.max(), -block.min()))
