"""Bleed and sources by position, beside pyroomacoustics' FastMNMF2. Needs the bench extra."""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pyroomacoustics
import soundfile
import soxr

import sepkit
from cases import Case, cases, median_and_worst, sdr
from common import SEPKIT, arguments, best_time, measure, print_table
from rooms import SR, simulated
from spatial_step import step_time
from variations import at_rate

PEER_FFT, PEER_STEPS = 4096, 50
CLOCKS_MINUTES = 20
Method = Callable[[Case], np.ndarray]  # (sources, channels, samples)


def peer_stft(case: Case) -> sepkit.frontends.STFT:
    return sepkit.frontends.STFT(case.sr, n_fft=PEER_FFT, hop_length=PEER_FFT // 2)


def fastmnmf(case: Case, n_iter: int = PEER_STEPS) -> np.ndarray:
    stft = peer_stft(case)
    np.random.seed(0)  # noqa: NPY002  (it draws from the global generator)
    spectra = stft.transform(case.mixture.astype(np.float64)).T
    images = pyroomacoustics.bss.fastmnmf2(spectra, len(case.truth), n_iter, mic_index="all")
    return stft.inverse(images.transpose(3, 0, 2, 1), case.mixture.shape[1])


def by_position(case: Case) -> np.ndarray:
    result = sepkit.separate(case.mixture, case.sr, n_sources=len(case.truth))
    return np.array(list(result.sources.values()))


def debled(case: Case) -> np.ndarray:
    return np.array([sepkit.debleed(case.mixture, case.sr)] * len(case.truth))


def score(case: Case, found: np.ndarray, is_bleed: bool) -> float:
    """The mean SDR in the best order; for bleed, of each source on its own microphone."""
    table = [
        [sdr(truth[n], own[n]) if is_bleed else sdr(truth, own) for own in found]
        for n, truth in enumerate(case.truth.values())
    ]
    orders = permutations(range(len(found)))
    return max(np.mean([row[j] for row, j in zip(table, order, strict=True)]) for order in orders)


def one_louder(case: Case) -> Case:
    gains = np.where(np.arange(len(case.mixture)) == 1, 10**0.5, 1).astype(np.float32)[:, None]
    return replace(case, truth={name: gains * x for name, x in case.truth.items()})


def quiet_guest(case: Case) -> Case:
    """The first source is 20 dB softer, and its microphone 20 dB louder."""
    gains = np.where(np.arange(len(case.mixture)) == 0, 10, 1).astype(np.float32)
    sources = zip(case.truth.items(), gains, strict=True)
    return replace(case, truth={name: gains[:, None] * x / own for (name, x), own in sources})


def quality(data: Path) -> None:
    def rows() -> Iterator[list[str]]:
        for kind, title, vary in [
            *((kind, "", lambda case: case) for kind in ("bleed", "mics", "stereo")),
            ("bleed", ", one microphone 10 dB louder", one_louder),
            ("bleed", ", a quiet guest turned up by 20 dB", quiet_guest),
            *(
                (k, " at 48 kHz", lambda c: at_rate(48_000)(c, ""))
                for k in ("bleed", "mics", "stereo")
            ),
        ]:
            every, is_bleed = [vary(case) for case in cases(data, kind)], kind == "bleed"
            scale = (lambda _: 1) if is_bleed else (lambda case: len(case.truth))
            nothing = [score(c, [c.mixture / scale(c)] * len(c.truth), is_bleed) for c in every]
            ours = [score(c, debled(c) if is_bleed else by_position(c), is_bleed) for c in every]
            peers = [score(c, fastmnmf(c), is_bleed) for c in every if c.sr < 48_000]
            columns = [median_and_worst(x) if x else "-" for x in (nothing, peers, ours)]
            yield [f"`{kind}`{title}", *columns, f"{min(np.subtract(ours, nothing)):.1f}"]

    print_table(("Cases", "Doing nothing", "FastMNMF2", "sepkit", "Least gain"), rows())


def rooms(data: Path) -> None:
    every = [Case(dict(enumerate(x)), SR, Path(name), {}) for name, x in simulated(data)]
    nothing = [score(c, [c.mixture / len(c.truth)] * len(c.truth), False) for c in every]
    ours = [score(c, by_position(c), False) for c in every]
    row = [*map(median_and_worst, (nothing, ours)), f"{min(np.subtract(ours, nothing)):.1f}"]
    print_table(("Doing nothing", "sepkit", "Least gain"), [row])


def longer(case: Case, repeats: int, rng: np.random.Generator) -> np.ndarray:
    """(microphones, 2, samples): what each heard, and its own source.

    Each repeat of a source starts elsewhere, under new phases, so that no waveform recurs.
    """
    images = np.array(list(case.truth.values()))
    spectra, own, parts = np.fft.rfft(images), np.arange(len(images)), []
    n_bins, length = spectra.shape[2], images.shape[2]
    for _ in range(repeats):
        delays = rng.uniform(0, 0.02 * case.sr, (len(images), 1, 64)).repeat(n_bins // 64 + 1, 2)
        delays = delays[..., :n_bins] + rng.integers(length, size=(len(images), 1, 1))
        part = np.fft.irfft(spectra * np.exp(-2j * np.pi * delays.cumsum(axis=2) / length), length)
        parts.append(np.stack([part.sum(axis=0), part[own, own]], axis=1).astype(np.float32))
    return np.concatenate(parts, axis=2)


def on_its_clock(samples: np.ndarray, sr: int, rng: np.random.Generator) -> np.ndarray:
    drift = rng.choice([-1e-6, 1e-6]) * rng.uniform(20, 100)
    return soxr.resample(samples.T, sr, sr * (1 + drift), "VHQ").T


def takes(data: Path) -> None:
    def row(title: str, is_apart: bool, drifts: bool) -> list[str]:
        rng, scores = np.random.default_rng(0), []
        for case in cases(data, "bleed"):
            microphones = longer(case, 3, rng)
            starts = rng.integers(3 * case.sr, size=len(microphones)) * is_apart
            files = [own[:, start:] for own, start in zip(microphones, starts, strict=True)]
            files = [on_its_clock(own, case.sr, rng) if drifts else own for own in files]
            found = sepkit.debleed([heard for heard, _ in files], case.sr)
            scores.append(
                [
                    [sdr(own[skip:], x[skip:]) for x in (heard, clean)]
                    for (heard, own), clean, skip in zip(
                        files, found, starts.max() - starts, strict=True
                    )
                ]
            )
        before, after = np.transpose([np.mean(each, axis=0) for each in scores])
        least = np.diff(np.vstack(scores)).min()
        return [title, median_and_worst(before), median_and_worst(after), f"{least:.1f}"]

    situations = [
        ("One clock", False, False),
        ("Starts up to 3 s apart", True, False),
        ("And drifts of 20 to 100 ppm", True, True),
    ]
    header = ("Recorders", "Doing nothing", "sepkit", "Least gain")
    print_table(header, (row(*situation) for situation in situations))


def cost(files: list[str], *flags: str) -> tuple[float, float]:
    """The CPU seconds and peak MiB of `debleed`."""
    with tempfile.TemporaryDirectory() as folder:
        before = sum(os.times()[2:4])
        _, peak = measure(*SEPKIT, "debleed", *files, "-o", folder, *flags)
        return sum(os.times()[2:4]) - before, peak


def clocks(data: Path) -> None:
    """Two microphones at 48 kHz. The third file is the second, 2 s later and 50 ppm faster."""
    case, rng = at_rate(48_000)(list(cases(data, "bleed"))[-1], ""), np.random.default_rng(0)
    clock = soxr.ResampleStream(case.sr, case.sr * (1 + 50e-6), 1, quality="VHQ")
    with tempfile.TemporaryDirectory() as folder:
        host, guest, apart = paths = [f"{folder}/{name}.wav" for name in ("host", "guest", "apart")]
        files = [soundfile.SoundFile(path, "w", case.sr, 1, "PCM_24") for path in paths]
        for n in range(60 * CLOCKS_MINUTES * case.sr // case.mixture.shape[1]):
            first, second = longer(case, 1, rng)[:, 0] / 4
            third = clock.resample_chunk(second if n else second[2 * case.sr :])
            for file, samples in zip(files, (first, second, third), strict=True):
                file.write(samples)
        for file in files:
            file.close()
        runs = {"One clock": [host, guest], "Separate clocks": [host, apart]}
        rows = ([title, *(f"{x:.0f}" for x in cost(pair))] for title, pair in runs.items())
        print_table(("Recorders", "CPU (s)", "Peak (MiB)"), rows)


def sixteen(data: Path) -> None:
    """A minute of 16 microphones at 48 kHz: eight pairs, each heard late by the others."""
    case, rng = at_rate(48_000)(list(cases(data, "bleed"))[-1], ""), np.random.default_rng(0)
    pairs = np.vstack([longer(case, 6, rng)[:, 0] for _ in range(8)])
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{n}.wav" for n in range(len(pairs))]
        for n, file in enumerate(files):
            others = (k for k in range(len(pairs)) if k // 2 != n // 2)
            far = sum(np.roll(pairs[k], 200 + 40 * abs(n - k)) for k in others)
            soundfile.write(file, (pairs[n] + 0.1 * far) / 4, case.sr, "PCM_24")
        print_table(("CPU (s)", "Peak (MiB)"), [[f"{x:.0f}" for x in cost(files)]])


def speed(data: Path) -> None:
    def rows() -> Iterator[list[str]]:
        for channels, case in sorted({len(c.mixture): c for c in cases(data, "mics")}.items()):
            whole = best_time(fastmnmf, case)
            step = (whole - best_time(fastmnmf, case, 1)) / (PEER_STEPS - 1)
            for title, ours, peer in (
                (
                    "An iteration",
                    step_time(peer_stft(case).transform(case.mixture), len(case.truth)),
                    step,
                ),
                ("10 seconds, whole", best_time(by_position, case), whole),
            ):
                times = (f"{1000 * seconds:.1f}" for seconds in (ours, peer))
                yield [f"{title}, {channels} channels", *times, f"{peer / ours:.1f}"]

    print_table(("", "sepkit (ms)", "FastMNMF2 (ms)", "Times faster"), rows())


def lengths(data: Path) -> None:
    case = at_rate(48_000)(list(cases(data, "bleed"))[-1], "")

    def row(minutes: int) -> list[str]:
        with tempfile.TemporaryDirectory() as folder:
            with soundfile.SoundFile(f"{folder}/in.wav", "w", case.sr, 2, "PCM_24") as file:
                for _ in range(60 * minutes * case.sr // case.mixture.shape[1]):
                    file.write(case.mixture.T)
            given = [f"{folder}/in.wav", "-o", f"{folder}/out"]
            found = (measure(*SEPKIT, *command.split(), *given) for command in commands)
            return [str(minutes), *(f"{seconds:.0f} s, {peak:.0f} MiB" for seconds, peak in found)]

    commands = ("debleed", "separate --sources 2")
    print_table(("Minutes", *(f"`{command}`" for command in commands)), map(row, (4, 40)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sepkit.SepkitWarning)
    parts = {
        part.__name__: part for part in (quality, rooms, takes, speed, clocks, sixteen, lengths)
    }
    chosen = arguments(__doc__, parts).parse_args()
    for name in chosen.only:
        parts[name](chosen.data)
