"""Recordings with true stems, and how an estimate of one is scored."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import soundfile

import sepkit

Stems = dict[str, np.ndarray]


@dataclass
class Case:
    truth: Stems
    sr: int
    folder: Path
    examples: Stems

    @cached_property
    def mixture(self) -> np.ndarray:
        return np.sum(list(self.truth.values()), axis=0)

    @cached_property
    def stft(self) -> sepkit.frontends.STFT:
        return sepkit.frontends.STFT(self.sr)

    def magnitudes(self, samples: np.ndarray) -> np.ndarray:
        return self.stft.features(self.stft.transform(samples))

    def masked(self, models: Stems, power: float) -> Stems:
        spectra, length = self.stft.transform(self.mixture), self.mixture.shape[-1]
        masks = sepkit.wiener_masks(list(models.values()), power)
        stems = (self.stft.inverse(spectra * mask, length) for mask in masks)
        return dict(zip(models, stems, strict=True))


def read(path: Path) -> np.ndarray:
    return soundfile.read(path, dtype="float32", always_2d=True)[0].T


def cases(data: Path, kind: str) -> Iterator[Case]:
    for folder in sorted((data / "cases" / kind).iterdir()):
        truth, examples = (sorted(folder.glob(f"{part}/*.flac")) for part in ("truth", "examples"))
        yield Case(
            {path.stem: read(path) for path in truth},
            soundfile.info(truth[0]).samplerate,
            folder,
            {path.stem: read(path) for path in examples},
        )


def energy(samples: np.ndarray) -> float:
    return float(np.sum(np.square(samples, dtype=np.float64)))


def sdr(truth: np.ndarray, estimate: np.ndarray) -> float:
    return float(10 * np.log10(energy(truth) / max(energy(truth - estimate), 1e-30)))


def median_and_worst(values: Iterable[float]) -> str:
    values = list(values)
    return f"{np.median(values):.1f} ({min(values):.1f})"
