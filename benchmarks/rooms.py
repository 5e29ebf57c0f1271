"""Talkers and players in simulated rooms of many sizes. Needs the bench extra."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyroomacoustics
import scipy.signal
import soundfile
import soxr

SR = 16_000
N_ROOMS = 24
SHAPES = ((2, 2), (2, 4), (3, 3), (2, 2), (3, 4), (2, 3))  # sources and microphones
SPACINGS = (0.03, 0.08, 0.2, 0.5, 1.0)  # metres from the first microphone to the last
SECONDS = (5, 10, 10, 25)
REVERBERATION = (0.2, 0.9)  # seconds to fall by 60 dB
NOISE = 0.003  # of each source's level, on each microphone
PLAYERS = ("cello-phrase", "loop_compus", "piano", "sax-phrase", "singing-female", "trumpet-loop")


def dry(file: Path, seconds: int) -> np.ndarray:
    """One channel of a file, which past its end is heard again at other speeds."""
    samples, sr = soundfile.read(file, always_2d=True)
    takes = [soxr.resample(samples[:, 0], sr * 0.93**n, SR) for n in range(8)]
    return np.concatenate(takes)[: seconds * SR]


def responses(n_sources: int, n_mics: int, spacing: float, rng: np.random.Generator) -> list:
    """Each microphone's response to each source, 1 to 2.5 m away and 30 degrees apart or more."""
    size = rng.uniform([6, 5, 2.7], [12, 9, 4.5])
    absorption, order = pyroomacoustics.inverse_sabine(rng.uniform(*REVERBERATION), size)
    walls = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(size, fs=SR, materials=walls, max_order=min(order, 60))
    centre = np.array([size[0] / 2 + rng.uniform(-0.3, 0.3), rng.uniform(1, 2), 1.4])
    room.add_microphone_array(
        (centre + np.outer(np.linspace(-0.5, 0.5, n_mics), [spacing, 0, 0])).T
    )
    angles = np.radians(rng.uniform(20, 50) + np.cumsum([0, *rng.uniform(30, 55, n_sources - 1)]))
    for angle in angles:
        towards = np.array([np.cos(angle), np.sin(angle), rng.uniform(-0.1, 0.1)])
        room.add_source(centre + rng.uniform(1, 2.5) * towards)
    room.compute_rir()
    return room.rir


def simulated(data: Path, seed: int = 0) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a name, and (sources, microphones, samples). In every third room, a band plays."""
    rng = np.random.default_rng(seed)
    talkers = sorted(data.glob("cases/voices/*/truth/*.flac"))
    players = [data / "solo" / f"{name}.flac" for name in PLAYERS]
    for n in range(N_ROOMS):
        (n_sources, n_mics), is_music = SHAPES[n // 4], n % 3 == 2
        spacing, seconds = SPACINGS[n % len(SPACINGS)], SECONDS[n % len(SECONDS)]
        files = rng.choice(players if is_music else talkers, n_sources, replace=False)
        paths = zip(*responses(n_sources, n_mics, spacing, rng), strict=True)
        images = []
        for file, own in zip(files, paths, strict=True):
            source = dry(file, seconds)
            image = np.array([scipy.signal.fftconvolve(source, r)[: len(source)] for r in own])
            images.append(image / image.std() + rng.normal(0, NOISE, image.shape))
        name = f"{'music' if is_music else 'talk'}-{n_sources}in{n_mics}-{spacing}m-{seconds}s"
        yield name, 0.03 * np.array(images, np.float32)
