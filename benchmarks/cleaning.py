"""Denoising at several SNRs, and taking out a marked sound. Needs the bench extra, and sox."""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import noisereduce
import numpy as np
import soundfile
import soxr
from pesq import pesq
from pystoi import stoi

import sepkit
from cases import Case, cases, energy, median_and_worst, sdr
from common import SEPKIT, arguments, measure, print_table, write_song

SNRS = (0, 10, 20, 30)
SPEECH_SNR, SPEECH_RATE = 10, 16_000
Method = Callable[[np.ndarray, int, np.ndarray], np.ndarray]  # of (noisy, sr, example)

NOISEREDUCE = {
    "stationary": True,
    "n_std_thresh_stationary": 1.5,
    "freq_mask_smooth_hz": None,
    "time_mask_smooth_ms": None,
}


def by_noisereduce(noisy: np.ndarray, sr: int, example: np.ndarray) -> np.ndarray:
    n_fft = 2 ** round(np.log2(0.064 * sr))
    return noisereduce.reduce_noise(noisy, sr, y_noise=example, n_fft=n_fft, **NOISEREDUCE)


def by_sox(noisy: np.ndarray, sr: int, example: np.ndarray) -> np.ndarray:
    headroom, tail = 0.5 / np.abs(noisy).max(), 4096  # sox drops its last window
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(f"{folder}/noise.wav", headroom * example.T, sr, "FLOAT")
        padded = np.pad(headroom * noisy, ((0, 0), (0, tail)))
        soundfile.write(f"{folder}/in.wav", padded.T, sr, "FLOAT")
        for words in ("noise.wav -n noiseprof profile", "in.wav out.wav noisered profile 0.05"):
            subprocess.run(["sox", "-V1", *words.split()], cwd=folder, check=True)
        clean = soundfile.read(f"{folder}/out.wav", always_2d=True)[0].T
    return clean[:, : noisy.shape[1]] / headroom


def with_example(seconds: float, decibels: float = 0, is_first: bool = False) -> Method:
    def method(noisy: np.ndarray, sr: int, example: np.ndarray) -> np.ndarray:
        length = round(seconds * sr)
        given = example[:, slice(length) if is_first else slice(-length, None)] * 10 ** (
            decibels / 20
        )
        return sepkit.denoise(noisy, sr, noise=given)

    return method


def by_passage(noisy: np.ndarray, sr: int, example: np.ndarray) -> np.ndarray:
    joined = np.hstack([example[:, : 2 * sr], noisy])
    rest = sepkit.separate(joined, sr, examples={"noise": "@0-2"}).sources["rest"]
    return rest[:, -noisy.shape[1] :]


METHODS: dict[str, Method] = {
    "Untouched": lambda noisy, *_: noisy,
    "noisereduce": by_noisereduce,
    "sox `noisered`": by_sox,
    "`denoise`, a 2 s example": with_example(2),
    "`denoise`, its last 0.5 s": with_example(0.5),
    "`denoise`, its first 0.5 s": with_example(0.5, is_first=True),
    "`denoise`, no example": lambda noisy, sr, _: sepkit.denoise(noisy, sr),
    "`--example noise=@0-2`": by_passage,
    "`denoise`, an example 20 dB too quiet": with_example(2, -20),
    "`denoise`, an example 20 dB too loud": with_example(2, 20),
}


def at_snr(case: Case, snr: float) -> tuple[np.ndarray, int, np.ndarray]:
    wanted, noise = case.truth["wanted"], case.truth["noise"]
    gain = np.float32(np.sqrt(energy(wanted) / energy(noise)) * 10 ** (-snr / 20))
    return wanted + gain * noise, case.sr, gain * case.examples["noise"]


def speech_scores(case: Case, method: Method) -> tuple[float, float]:
    pair = (case.truth["wanted"], method(*at_snr(case, SPEECH_SNR)))
    truth, clean = (soxr.resample(x.mean(axis=0), case.sr, SPEECH_RATE) for x in pair)
    return pesq(SPEECH_RATE, truth, clean, "wb"), stoi(truth, clean, SPEECH_RATE)


def noise(data: Path) -> None:
    every = list(cases(data, "denoise"))
    spoken = [case for case in every if case.folder.name.startswith("speech")]

    def gain(case: Case, method: Method, snr: float) -> float:
        return sdr(case.truth["wanted"], method(*at_snr(case, snr))) - snr

    def rows() -> Iterator[list[str]]:
        for name, method in METHODS.items():
            gains = [median_and_worst(gain(case, method, snr) for case in every) for snr in SNRS]
            quality, clarity = np.mean([speech_scores(case, method) for case in spoken], axis=0)
            yield [name, *gains, f"{quality:.2f}", f"{clarity:.3f}"]

    print_table(("Method", *(f"{snr} dB" for snr in SNRS), "PESQ", "STOI"), rows())


def clean(data: Path) -> None:
    """A recording with no noise in it, and an example of the noise that it would have had."""

    def kept(case: Case, snr: float) -> float:
        wanted = case.truth["wanted"]
        return sdr(wanted, sepkit.denoise(wanted, case.sr, noise=at_snr(case, snr)[2]))

    every, levels = list(cases(data, "denoise")), (*SNRS, 60)
    scores = [median_and_worst(kept(case, snr) for case in every) for snr in levels]
    print_table(("The example is down by", *(f"{snr} dB" for snr in levels)), [["SDR", *scores]])


def marks(data: Path) -> None:
    scores: dict[str, list[float]] = {"Untouched": [], "Turned down by 6 dB": [], "sepkit": []}
    for case in cases(data, "marks"):
        labels = case.folder / "labels.txt"
        inside = slice(*(round(float(time) * case.sr) for time in labels.read_text().split()[:2]))
        rest = sepkit.separate(case.mixture, case.sr, marks=labels).sources["rest"]
        for own, mended in zip(
            scores.values(), (case.mixture, case.mixture / 2, rest), strict=True
        ):
            own.append(sdr(case.truth["rest"][:, inside], mended[:, inside]))
    print_table(("A marked sound", "SDR"), ([n, median_and_worst(x)] for n, x in scores.items()))


def hour(data: Path) -> None:
    script = (
        "import noisereduce, soundfile, sys; x, sr = soundfile.read(sys.argv[1], dtype='float32');"
        f"y = noisereduce.reduce_noise(x.T, sr, y_noise=x[:2 * sr].T, n_fft=4096, **{NOISEREDUCE});"
        "soundfile.write(sys.argv[2], y.T, sr)"
    )
    copy = (
        "import soundfile, sys; out = soundfile.SoundFile(sys.argv[2], 'w', 48000, 2);"
        "[out.write(x) for x in soundfile.blocks(sys.argv[1], 2**18, dtype='float32')]; out.close()"
    )
    coughs = [f"--mark=cough={at}-{at + 0.6}" for at in (100, 1500, 3000)]
    with tempfile.TemporaryDirectory() as folder:
        given, made = write_song(data, Path(folder, "in.wav"), 60, 48_000), f"{folder}/out.wav"
        ours = [given, "-o", made, "--overwrite"]
        commands = {
            "`sepkit denoise`": [*SEPKIT, "denoise", *ours],
            "noisereduce": [sys.executable, "-c", script, given, made],
            "Three marks": [*SEPKIT, "separate", *ours, *coughs, "--remove=cough"],
            "A copy, by soundfile": [sys.executable, "-c", copy, given, made],
        }
        rows = ([name, *(f"{x:.0f}" for x in measure(*words))] for name, words in commands.items())
        print_table(("An hour of 48 kHz stereo", "Seconds", "Peak MiB"), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sepkit.SepkitWarning)
    parts = {part.__name__: part for part in (noise, clean, marks, hour)}
    chosen = arguments(__doc__, parts).parse_args()
    for name in chosen.only:
        parts[name](chosen.data)
