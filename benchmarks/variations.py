"""The same case, with something changed that a benchmark usually holds still."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import soxr

from cases import Case, Stems

Variation = Callable[[Case, str], Case]  # of a case, and the source whose turn it is


def level(decibels: float) -> Variation:
    def vary(case: Case, name: str) -> Case:
        changed = case.truth[name] * np.float32(10 ** (decibels / 20))
        return replace(case, truth=case.truth | {name: changed})

    return vary


def resampled(stems: Stems, old: float, new: float) -> Stems:
    return {name: soxr.resample(samples.T, old, new).T for name, samples in stems.items()}


def transposed(semitones: int) -> Variation:
    """By playing the recording faster or slower. Its examples stay as they were."""
    return lambda case, _: replace(case, truth=resampled(case.truth, 2 ** (semitones / 12), 1))


def at_rate(sr: int) -> Variation:
    def vary(case: Case, _: str) -> Case:
        truth, examples = (resampled(stems, case.sr, sr) for stems in (case.truth, case.examples))
        return replace(case, truth=truth, examples=examples, sr=sr)

    return vary


def exchanged(case: Case, _: str) -> Case:
    length = min(samples.shape[1] for samples in case.examples.values())
    truth = {name: samples[:, :length] for name, samples in case.examples.items()}
    return replace(case, truth=truth, examples=case.truth)


def halved(case: Case) -> Case:
    """The first half of each stem as its example."""
    half = case.mixture.shape[1] // 2
    examples = {name: samples[:, :half] for name, samples in case.truth.items()}
    return replace(case, truth={n: x[:, half:] for n, x in case.truth.items()}, examples=examples)


VARIATIONS: dict[str, Variation] = {
    "plain": lambda case, _: case,
    "20 dB louder": level(20),
    "10 dB louder": level(10),
    "10 dB quieter": level(-10),
    "20 dB quieter": level(-20),
    "absent": level(-np.inf),
    "a tone up": transposed(2),
    "a tone down": transposed(-2),
    "at 11 kHz": at_rate(11_025),
    "at 48 kHz": at_rate(48_000),
    "exchanged": exchanged,
}
