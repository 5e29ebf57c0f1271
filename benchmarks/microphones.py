"""Bleed and sources by position, beside pyroomacoustics' FastMNMF2. Needs the bench extra."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pyroomacoustics
import soundfile

import sepkit
from cases import Case, cases, median_and_worst, sdr
from common import SEPKIT, arguments, best_time, measure, print_table
from spatial_step import step_time
from variations import at_rate

PEER_FFT, PEER_STEPS = 4096, 50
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


def quality(data: Path) -> None:
    def rows() -> Iterator[list[str]]:
        for kind, title, vary in [
            *((kind, "", lambda case: case) for kind in ("bleed", "mics", "stereo")),
            ("bleed", ", one microphone 10 dB louder", one_louder),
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
    parts = {part.__name__: part for part in (quality, speed, lengths)}
    chosen = arguments(__doc__, parts).parse_args()
    for name in chosen.only:
        parts[name](chosen.data)
