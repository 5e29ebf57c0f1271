"""Live separation: its quality at each latency, beside the whole-file method, and its speed."""

import resource
import time
from pathlib import Path

import numpy as np
import soxr
from threadpoolctl import threadpool_limits

import sepkit
from cases import Case, Stems, cases, energy, median_and_worst, sdr
from common import arguments, print_table

SR, BLOCK = 48_000, 256


def streamed(live: sepkit.Live, samples: np.ndarray) -> Stems:
    most, end = live.process(samples), live.flush()
    return {name: np.hstack([most[name], end[name]])[:, live.latency :] for name in most}


def by_examples(case: Case, latency: float | None) -> float:
    if latency is None:
        found = sepkit.separate(case.mixture, case.sr, examples=case.examples).sources
    else:
        found = streamed(sepkit.Live(case.sr, case.examples, latency_seconds=latency), case.mixture)
    return float(np.mean([sdr(case.truth[name], found[name]) for name in found]))


def gain(case: Case, latency: float | None, snr: float) -> float:
    wanted, noise = case.truth["wanted"], case.truth["noise"]
    level = np.float32(np.sqrt(energy(wanted) / energy(noise)) * 10 ** (-snr / 20))
    noisy, example = wanted + level * noise, level * case.examples["noise"]
    if latency is None:
        return sdr(wanted, sepkit.denoise(noisy, case.sr, noise=example)) - snr
    live = sepkit.Live(case.sr, noise=example, channels=len(noisy), latency_seconds=latency)
    return sdr(wanted, streamed(live, noisy)["clean"]) - snr


def quality(data: Path) -> None:
    def row(latency: float | None) -> list[str]:
        scores = [[by_examples(c, latency) for c in cases(data, k)] for k in ("voices", "noise")]
        scores += [[gain(c, latency, snr) for c in cases(data, "denoise")] for snr in (10, 30)]
        return [
            f"{latency * 1000:g} ms" if latency else "The whole file",
            *map(median_and_worst, scores),
        ]

    header = ["Latency", "Two voices", "Speech and noise", "Gain at 10 dB", "at 30 dB"]
    print_table(header, map(row, (0.005, 0.01, 0.02, 0.08, None)))


def speed(data: Path, minutes: float = 20) -> None:
    case = next(cases(data, "noise"))
    examples = {name: (samples, case.sr) for name, samples in case.examples.items()}
    samples = soxr.resample(case.mixture[0], case.sr, SR)
    blocks = samples[: len(samples) // BLOCK * BLOCK].reshape(-1, BLOCK)

    def row(name: str, live: sepkit.Live) -> list[str]:
        seconds = np.ones(round(60 * minutes * SR / BLOCK))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        for n in range(len(seconds)):
            start = time.perf_counter()
            live.process(blocks[n % len(blocks)])
            seconds[n] = time.perf_counter() - start
        growth = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak) / 2**10
        shares = seconds * SR / BLOCK
        return [name, f"{shares.mean():.3f}", f"{np.mean(shares < 1):.3%}", f"{growth:.0f}"]

    with threadpool_limits(1):
        rows = [row("noise", sepkit.Live(SR, noise=examples["noise"]))]
        rows.append(row("examples", sepkit.Live(SR, examples)))
    print_table(["", "Of real time", "Blocks in time", "Growth, MiB"], rows)


if __name__ == "__main__":
    parts = {"quality": quality, "speed": speed}
    chosen = arguments(__doc__, parts).parse_args()
    for name in chosen.only:
        parts[name](chosen.data)
