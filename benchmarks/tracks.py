"""Taking a known track out from under speech. Needs ffmpeg."""

import os
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import ndimage, signal

import sepkit
from cases import energy, median_and_worst, read, sdr
from common import SEPKIT, SONG, arguments, measure, print_table
from situations import RATE, pauses, talks

CASES = 6
SECONDS = 20
BEST_SDR = 100  # stands for an exact copy
Playing = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of (track, speech): what is heard


def as_it_is(track: np.ndarray, speech: np.ndarray) -> np.ndarray:
    return track[: len(speech)]


def in_part(track: np.ndarray, speech: np.ndarray) -> np.ndarray:
    third = len(speech) // 3
    return np.pad(track[RATE : RATE + third], (third, len(speech) - 2 * third))


def looped(track: np.ndarray, speech: np.ndarray) -> np.ndarray:
    return np.resize(track[RATE : 6 * RATE], len(speech))


def ducked(track: np.ndarray, speech: np.ndarray) -> np.ndarray:
    decibels = ndimage.uniform_filter1d(-9.0 * ~pauses(speech), RATE // 5)
    return as_it_is(track, speech) * 10 ** (decibels / 20)


def equalised(track: np.ndarray, speech: np.ndarray) -> np.ndarray:
    bell = signal.lfilter(*signal.iirpeak(1000, 1, RATE), track)
    return as_it_is(signal.lfilter(*signal.butter(2, 80, "high", fs=RATE), track + bell), speech)


def in_a_room(track: np.ndarray, speech: np.ndarray) -> np.ndarray:
    """RT60 is 0.4 s, the tail 6 dB under the direct sound, and the drift 60 ppm."""
    length = round(0.4 * RATE)
    tail = np.random.default_rng(0).standard_normal(length) * np.logspace(0, -3, length)
    heard = signal.fftconvolve(track, np.r_[1, tail / np.linalg.norm(tail) / 2])
    return as_it_is(soxr.resample(heard, RATE, RATE * (1 + 60e-6), "VHQ"), speech)


def through_mp3(mix: np.ndarray) -> np.ndarray:
    """At 48 kbit/s. The encoder's slight change of level is undone."""
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(f"{folder}/in.wav", mix, RATE, "FLOAT")
        for words in ("in.wav -b:a 48k x.mp3", "x.mp3 -c:a pcm_f32le out.wav"):
            subprocess.run(["ffmpeg", "-v", "error", "-i", *words.split()], cwd=folder, check=True)
        coded = read(Path(folder, "out.wav"))[0, : len(mix)]
    return coded * energy(mix) / np.dot(mix, coded)


def song_at(data: Path, sr: int) -> np.ndarray:
    """(samples, channels)"""
    return soxr.resample(*soundfile.read(data / SONG, dtype="float32"), sr)


def quality(data: Path) -> None:
    """Each reader is over another passage of the song, which is as loud as the speech."""
    song = song_at(data, RATE).mean(axis=1)

    def row(title: str, playing: Playing, is_mp3: bool = False) -> list[str]:
        scores = []
        for n, (talk, _) in enumerate(talks(data)[:CASES]):
            speech = talk[: SECONDS * RATE]
            track = song[(n + 1) * SECONDS * RATE :][: (SECONDS + 2) * RATE]
            heard = playing(track, speech)
            mix = speech + heard * np.sqrt(energy(speech) / energy(heard))
            mix = (through_mp3(mix) if is_mp3 else mix).astype(np.float32)
            guides = ({"examples": {"bed": track}}, {"tracks": {"bed": track}})
            rests = (sepkit.separate(mix, RATE, **guide).sources["rest"] for guide in guides)
            scores.append([min(sdr(speech, x), BEST_SDR) for x in (mix, *rests)])
        return [title, *map(median_and_worst, np.transpose(scores))]

    situations = [
        ("As it is", as_it_is),
        ("In the middle third only", in_part),
        ("Five seconds of it, looped", looped),
        ("Ducked by 9 dB under the speech", ducked),
        ("Equalised, and the mix made a 48 kbit/s MP3", equalised, True),
        ("In a simulated room, with a drift of 60 ppm", in_a_room),
    ]
    header = ("The track plays", "Untouched", "`--example`", "`--track`")
    print_table(header, (row(*situation) for situation in situations))


def hour(data: Path) -> None:
    """The song, played again and again under an hour of speech, in stereo at 48 kHz."""
    sr = 48_000
    song = song_at(data, sr)
    talk = soxr.resample(np.hstack([speech for speech, _ in talks(data)]), RATE, sr)[:, None]
    song *= np.sqrt(np.mean(talk**2) / np.mean(song**2))
    minutes = [range(60 * sr * n, 60 * sr * (n + 1)) for n in range(60)]

    def repeated(samples: np.ndarray, minute: range) -> np.ndarray:
        return samples.take(np.arange(minute.start, minute.stop), axis=0, mode="wrap") / 2

    with tempfile.TemporaryDirectory() as folder:
        mix, rest = f"{folder}/mix.wav", f"{folder}/rest.wav"
        with soundfile.SoundFile(mix, "w", sr, 2, "PCM_16") as file:
            for minute in minutes:
                file.write(repeated(talk, minute) + repeated(song, minute))
        before = sum(os.times()[2:4])
        flags = ("--track", f"bed={data / SONG}", "--remove", "bed", "-o", rest)
        seconds, peak = measure(*SEPKIT, "separate", mix, *flags)
        cells = [f"{x:.0f}" for x in (seconds, sum(os.times()[2:4]) - before, peak)]
        for path in (mix, rest):
            blocks = zip(minutes, soundfile.blocks(path, 60 * sr), strict=True)
            scores = (sdr(repeated(talk, minute).repeat(2, axis=1), x) for minute, x in blocks)
            cells.append(median_and_worst(scores))
    header = ("Seconds", "CPU (s)", "Peak (MiB)", "Untouched, by the minute", "`--track`")
    print_table(header, [cells])


if __name__ == "__main__":
    warnings.simplefilter("ignore", sepkit.SepkitWarning)
    parts = {part.__name__: part for part in (quality, hour)}
    chosen = arguments(__doc__, parts).parse_args()
    for name in chosen.only:
        parts[name](chosen.data)
