"""Recordings as people make them, mixed from the cases so that the wanted sound is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr
from scipy import ndimage, signal

from cases import cases, energy

RATE, STEREO_RATE = 16_000, 48_000
MARGIN = RATE // 10  # how far a mark reaches past its sound


@dataclass
class Take:
    wanted: np.ndarray
    heard: np.ndarray
    sr: int = RATE


def mixed(wanted: np.ndarray, noise: np.ndarray, snr: float, sr: int = RATE) -> Take:
    noise = noise[..., : wanted.shape[-1]]
    gain = np.sqrt(energy(wanted) / energy(noise)) * 10 ** (-snr / 20)
    return Take(wanted, (wanted + gain * noise).astype(np.float32), sr)


def talks(data: Path) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each reader, with a noise that changes."""
    return [(case.truth["wanted"][0], case.truth["noise"][0]) for case in cases(data, "everyday")]


def quartets(data: Path, length: int) -> list[np.ndarray]:
    """Chorales: held notes, with hardly a rest."""
    return [soxr.resample(c.mixture[0], c.sr, RATE)[RATE:][:length] for c in cases(data, "score")]


def pauses(speech: np.ndarray) -> np.ndarray:
    """Whether the speech stays 30 dB under its mean power for the 0.1 s around each sample."""
    power = ndimage.uniform_filter1d(np.square(speech, dtype=np.float64), RATE // 50)
    return ndimage.maximum_filter1d(power, RATE // 10) < power.mean() / 1000


def in_room(speech: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With a tail that dies by 60 dB in 0.3 to 0.7 s, and is 3 dB under the direct sound."""
    decay = np.geomspace(1, 1e-3, round(rng.uniform(0.3, 0.7) * RATE))
    tail = decay * rng.standard_normal(len(decay))
    response = np.hstack([1, np.zeros(RATE // 200), tail / np.sqrt(2 * energy(tail))])
    return signal.fftconvolve(speech, response)[: len(speech)]


def faded(take: Take) -> Take:
    """A second of digital silence and a fade of 2 s, at each end."""
    samples = np.arange(len(take.heard))
    gain = np.minimum(np.minimum(samples, samples[::-1]) / (2 * RATE), 1).astype(np.float32)
    return Take(np.pad(gain * take.wanted, RATE), np.pad(gain * take.heard, RATE))


def in_stereo(speech: np.ndarray, noise: np.ndarray, snr: float) -> Take:
    """A voice left of centre, and another stretch of the noise on each side."""
    speech, noise = (soxr.resample(x, RATE, STEREO_RATE) for x in (speech, noise))
    sides = np.stack([noise, np.roll(noise, len(noise) // 2)])
    return mixed(np.outer([1, 0.6], speech), sides, snr, STEREO_RATE)


def noisy_takes(data: Path) -> dict[str, list[Take]]:
    rng, pairs = np.random.default_rng(0), talks(data)
    length = len(pairs[0][0])
    music = quartets(data, length)

    def switching(noise: np.ndarray, other: np.ndarray) -> np.ndarray:
        is_on = np.arange(length) > rng.uniform(0.3, 0.7) * length
        gate = ndimage.uniform_filter1d(is_on ^ (rng.random() < 0.5), RATE // 4, output=float)
        return noise / noise.std() + 2 * gate * other / other.std()

    def short(speech: np.ndarray, noise: np.ndarray) -> Take:
        # Around the peak, as a stretch taken at random may hold no speech.
        start = np.clip(np.abs(speech).argmax() - RATE, 0, length - 2 * RATE)
        return mixed(speech[start : start + 2 * RATE], noise[start:], 10)

    def in_turn(speech: np.ndarray, noise: np.ndarray, tune: np.ndarray) -> Take:
        first, second = np.array_split(speech, 2)
        wanted = np.hstack([first, tune * speech.std() / tune.std(), second])
        return mixed(wanted, np.hstack([noise, noise[::-1]]), 15)

    trios = [(*pair, tune) for pair, tune in zip(pairs, music, strict=False)]
    return {
        "Changing noise, 5 dB": [mixed(*pair, 5) for pair in pairs],
        "Light noise, 20 dB": [mixed(*pair, 20) for pair in pairs],
        "A louder noise starts or stops, 5 dB": [
            mixed(speech, switching(noise, pairs[number - 1][1]), 5)
            for number, (speech, noise) in enumerate(pairs)
        ],
        "Reverberant, 5 dB": [mixed(in_room(speech, rng), noise, 5) for speech, noise in pairs],
        "2 seconds long, 10 dB": [short(*pair) for pair in pairs],
        "Fades and silent ends, 10 dB": [faded(mixed(*pair, 10)) for pair in pairs],
        "Pauses cut out, 10 dB": [mixed(x[~pauses(x)], noise, 10) for x, noise in pairs],
        "48 kHz stereo, 5 dB": [in_stereo(*pair, 5) for pair in pairs[::3]],
        "Sustained music, 20 dB": [mixed(tune, noise, 20) for _, noise, tune in trios],
        "Speech and music in turn, 15 dB": [in_turn(*trio) for trio in trios],
    }


def clean_takes(data: Path) -> dict[str, list[Take]]:
    speech = [speech for speech, _ in talks(data)]
    music = [case for case in cases(data, "denoise") if case.folder.name.startswith("music")]
    return {
        "Clean speech": [Take(x, x) for x in speech],
        "Clean music": [Take(c.truth["wanted"], c.truth["wanted"], c.sr) for c in music],
        "Clean sustained music": [Take(x, x) for x in quartets(data, len(speech[0]))],
    }


def marked_takes(data: Path) -> Iterator[tuple[slice, Take, Take]]:
    """A mark; a take with a sound there, in a pause; and a take with only speech there."""
    spoken = [case for case in cases(data, "marks") if case.folder.name.startswith("speech")]
    sounds = [np.trim_zeros(case.truth["intruder"][0])[: 8 * MARGIN] for case in spoken]
    rng = np.random.default_rng(0)
    for number, (speech, noise) in enumerate(talks(data)):
        sound, start = sounds[number % len(sounds)], rng.integers(3 * RATE, 8 * RATE)
        mark = slice(start - MARGIN, start + len(sound) + MARGIN)
        talk = mixed(speech, noise, rng.uniform(25, 35)).heard
        before, after = rng.integers(MARGIN, 5 * MARGIN, 2)
        pause = np.zeros_like(speech)
        pause[mark.start - before : mark.stop + after] = 1
        paused = talk - speech * ndimage.uniform_filter1d(pause, RATE // 50)
        heard = paused.copy()
        heard[start : start + len(sound)] += sound * speech.std() / sound.std()
        yield mark, Take(paused, heard), Take(talk, talk)
