"""Denoising, and taking out a marked sound. Needs the bench extra, and sox."""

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
from situations import RATE, Take, clean_takes, marked_takes, mixed, noisy_takes, pauses, talks

SNRS = (0, 10, 20, 30)
SPEECH_SNR = 10
RNNOISE_DELAY = 960  # samples at 48 kHz: the peak of its cross-correlation with its input
BEST_SDR = 100  # stands for an exact copy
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


def by_rnnoise(noisy: np.ndarray, sr: int) -> np.ndarray:
    from pyrnnoise import rnnoise

    def cleaned(channel: np.ndarray) -> np.ndarray:
        gain = min(1, 0.9 / np.abs(channel).max()) * 2**15  # it works on 16-bit integers
        padded = np.pad(soxr.resample(channel, sr, rnnoise.SAMPLE_RATE), (0, 2 * RNNOISE_DELAY))
        whole = np.clip(np.round(gain * padded), -(2**15), 2**15 - 1).astype(np.int16)
        frames = np.split(whole, range(rnnoise.FRAME_SIZE, len(whole), rnnoise.FRAME_SIZE))
        state = rnnoise.create()
        late = np.hstack([rnnoise.process_mono_frame(state, frame)[0] for frame in frames])
        rnnoise.destroy(state)
        return soxr.resample(late[RNNOISE_DELAY:] / gain, rnnoise.SAMPLE_RATE, sr)[: len(channel)]

    return np.apply_along_axis(cleaned, -1, noisy)


NO_OPTIONS: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "Untouched": lambda noisy, _: noisy,
    "noisereduce": noisereduce.reduce_noise,
    "RNNoise": by_rnnoise,
    "sepkit": sepkit.denoise,
}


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
    truth, clean = (soxr.resample(x.mean(axis=0), case.sr, RATE) for x in pair)
    return pesq(RATE, truth, clean, "wb"), stoi(truth, clean, RATE)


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


def everyday(data: Path) -> None:
    """The SDR that each method leaves, with no example and no options."""

    def scores(takes: list[Take]) -> Iterator[str]:
        for method in NO_OPTIONS.values():
            each = (sdr(take.wanted, method(take.heard, take.sr)) for take in takes)
            yield median_and_worst(np.minimum(list(each), BEST_SDR))

    situations = noisy_takes(data) | clean_takes(data)
    rows = ([name, str(len(takes)), *scores(takes)] for name, takes in situations.items())
    print_table(("Situation", "Cases", *NO_OPTIONS), rows)


def whisper() -> Callable[[np.ndarray], str]:
    """Greedy English transcription, in Whisper's normal spelling."""
    import torch
    from transformers import WhisperForConditionalGeneration, WhisperProcessor

    torch.set_num_threads(1)
    processor = WhisperProcessor.from_pretrained("openai/whisper-base")
    model = WhisperForConditionalGeneration.from_pretrained("openai/whisper-base")

    def words(samples: np.ndarray) -> str:
        features = processor(samples, sampling_rate=RATE, return_tensors="pt").input_features
        # The limit is about twice what a reader says in a clip, and ends a loop of repeats.
        tokens = model.generate(features, language="en", num_beams=1, max_new_tokens=96)
        return processor.tokenizer.normalize(processor.decode(tokens[0], skip_special_tokens=True))

    return words


def changing(data: Path) -> None:
    """Speech in changing noise. The cases have no transcripts: Whisper reads the clean speech."""
    from jiwer import wer
    from speechmos import dnsmos

    words, takes = whisper(), [mixed(*pair, 5) for pair in talks(data)]
    said = [words(take.wanted) for take in takes]

    def scores(take: Take, cleaned: np.ndarray) -> tuple[float, float, float]:
        quiet = pauses(take.wanted)
        drop = energy(take.heard[quiet]) / energy(cleaned[quiet]) if quiet.any() else np.nan
        opinion = dnsmos.run(np.clip(cleaned, -1, 1), RATE)["ovrl_mos"]
        return 10 * np.log10(drop), pesq(RATE, take.wanted, cleaned, "wb"), opinion

    def rows() -> Iterator[list[str]]:
        for name, method in NO_OPTIONS.items():
            cleaned = [method(take.heard, RATE) for take in takes]
            drops, *opinions = zip(*map(scores, takes, cleaned), strict=True)
            means = (f"{np.mean(each):.2f}" for each in opinions)
            errors = wer(said, [words(samples) for samples in cleaned])
            yield [name, f"{np.nanmedian(drops):.1f}", *means, f"{100 * errors:.1f}"]

    print_table(("Method", "Pauses go down by (dB)", "PESQ", "DNSMOS", "Word errors (%)"), rows())
    print(f"\nOf {len(' '.join(said).split())} words.")


def room(data: Path) -> None:
    """What is left under a mark in a pause, and under a mark that holds only speech."""

    def removed(take: Take, mark: slice) -> np.ndarray:
        spans = {"sound": [(mark.start / RATE, mark.stop / RATE)]}
        return sepkit.separate(take.heard, RATE, marks=spans).sources["rest"]

    def row(name: str, method: Callable[[Take, slice], np.ndarray]) -> list[str]:
        distances, kept = [], []
        for mark, pause, talk in marked_takes(data):
            ratio = energy(method(pause, mark)[mark]) / energy(pause.wanted[mark])
            distances.append(abs(10 * np.log10(ratio)))
            kept.append(min(sdr(talk.wanted[mark], method(talk, mark)[mark]), BEST_SDR))
        return [name, f"{np.median(distances):.1f} ({max(distances):.1f})", median_and_worst(kept)]

    rows = [
        row(name, lambda take, _, method=method: method(take.heard, RATE))
        for name, method in NO_OPTIONS.items()
        if name != "sepkit"
    ]
    header = ("Method", "A sound in a pause: dB from the room's level", "An empty mark: SDR")
    print_table(header, [*rows, row("sepkit, with the mark", removed)])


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
    parts = {part.__name__: part for part in (noise, clean, marks, everyday, changing, room, hour)}
    chosen = arguments(__doc__, parts).parse_args()
    for name in chosen.only:
        parts[name](chosen.data)
