"""Synthesise the demo files, whose true parts are known.

    python examples/make_demo.py FOLDER

writes `demo.flac`, its score `demo.mid`, a file for each of its parts in `demo-parts/`, and in
`takes/` a recording for each command of the README.
"""

import sys
from pathlib import Path

import mido
import numpy as np
import soundfile

SR, BEAT, SECONDS = 22_050, 0.5, 8.5
KICK, SNARE, HAT = 36, 38, 42
VOWELS = [(730, 1090, 2440), (270, 2290, 3010), (530, 1840, 2480), (570, 840, 2410)]  # formants
Note = tuple[int, float, float]  # MIDI pitch, first beat, beats

TUNE = [69, 72, 76, 72, 74, 72, 69, 74, 76, 74, 72, 76, 74, 72, 69]
PARTS: dict[str, list[Note]] = {
    "keys": [(pitch, beat, 1 if beat < 14 else 2) for beat, pitch in enumerate(TUNE)],
    "bass": [(pitch, 4 * bar, 3.8) for bar, pitch in enumerate([45, 41, 41, 45])],
    "drums": [(KICK, beat, 0.5) for beat in (0, 2.5, 4, 6.5, 8, 10.5, 12, 13.5)]
    + [(HAT, beat + 0.5, 0.25) for beat in range(15)],
}


def sound(part: str, pitch: int, seconds: float, rng: np.random.Generator) -> np.ndarray:
    t = np.arange(round(seconds * SR)) / SR
    edges = np.minimum(t / 0.004, 1) * np.minimum((seconds - t) / 0.04, 1)
    if part == "drums" and pitch == KICK:
        return 0.4 * edges * np.exp(-18 * t) * np.sin(2 * np.pi * (48 * t - 2 * np.exp(-35 * t)))
    if part == "drums" and pitch == SNARE:
        rattle = np.convolve(rng.normal(size=len(t)), [0.3, 0.3, 0.3], "same")
        return 0.25 * edges * np.exp(-20 * t) * (np.sin(2 * np.pi * 220 * t) + rattle)
    if part == "drums":
        return 0.06 * edges * np.exp(-35 * t) * np.diff(rng.normal(size=len(t) + 2), 2)
    f0, n = 440 * 2 ** ((pitch - 69) / 12), np.arange(1, 9)[:, None]
    level, decay = (0.2, 2.5) if part == "keys" else (0.13, 0.4)
    return level * edges * np.exp(-decay * t) * (np.sin(2 * np.pi * f0 * n * t) / n**1.5).sum(0)


def render(part: str, notes: list[Note]) -> np.ndarray:
    samples, rng = np.zeros(round(SECONDS * SR)), np.random.default_rng(0)
    for pitch, beat, beats in notes:
        note, start = sound(part, pitch, beats * BEAT, rng), round(beat * BEAT * SR)
        samples[start : start + len(note)] += note
    return np.rint(samples * 32768).astype(np.int16)


def track(part: str, channel: int) -> mido.MidiTrack:
    events = sorted(
        (round(480 * at), velocity, pitch)
        for pitch, beat, beats in PARTS[part]
        for at, velocity in ((beat, 80), (beat + beats, 0))
    )
    gaps = np.diff([0] + [tick for tick, _, _ in events]).tolist()
    messages = [
        mido.Message("note_on", channel=channel, note=pitch, velocity=velocity, time=gap)
        for (_, velocity, pitch), gap in zip(events, gaps, strict=True)
    ]
    return mido.MidiTrack([mido.MetaMessage("track_name", name=part), *messages])


def voice(hertz: np.ndarray, vowel: tuple[int, ...]) -> np.ndarray:
    """One syllable, with this pitch at each sample."""
    n = np.arange(1, 30)[:, None]
    formants = sum(1 / (1 + ((n * hertz - centre) / 200) ** 2) for centre in vowel) + 0.1
    partials = formants / n * np.sin(2 * np.pi * n * np.cumsum(hertz) / SR)
    t = np.arange(len(hertz)) / SR
    return 0.17 * partials.sum(axis=0) * np.minimum(np.minimum(t, t[::-1]) / 0.04, 1)


def talk(hertz: float, phrases: list[tuple[float, float]], seed: int) -> np.ndarray:
    """Babble between each pair of times."""
    samples, rng = np.zeros(round(SECONDS * SR)), np.random.default_rng(seed)
    for start, stop in phrases:
        while (length := rng.uniform(0.12, 0.25)) < stop - start:
            pitch = hertz * np.geomspace(*rng.uniform(0.8, 1.3, 2), round(length * SR))
            samples[round(start * SR) :][: len(pitch)] = voice(pitch, VOWELS[rng.integers(4)])
            start += length + rng.uniform(0.01, 0.06)
    return samples


def sing() -> np.ndarray:
    """Each note is slid into, and has a vibrato."""
    samples, t = np.zeros(round(SECONDS * SR)), np.arange(round(1.9 * BEAT * SR)) / SR
    for number, key in enumerate([64, 67, 65, 62, 65, 62, 64, 60]):
        pitch = key - 1.5 * np.exp(-t / 0.04) + 0.35 * np.sin(2 * np.pi * 5.5 * t)
        note = voice(440 * 2 ** ((pitch - 69) / 12), VOWELS[3 * (number % 2)])
        samples[round(2 * number * BEAT * SR) :][: len(note)] = note
    return samples


def takes(band: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By name, what is wanted of each recording, and the rest of it."""
    rng = np.random.default_rng(0)
    host, guest = talk(120, [(0.6, 2.6), (4.6, 6.4)], 1), talk(210, [(2.6, 4.6), (6.2, 8.3)], 2)
    talker = talk(140, [(1, 3), (3.6, 5.4), (6, 8)], 3)
    fan = 0.004 * np.convolve(rng.normal(size=len(band)), 0.9 ** np.arange(50), "same")
    hum = sum(0.01 / n * np.sin(2 * np.pi * 50 * n * np.arange(len(band)) / SR) for n in (1, 3, 5))
    cough, t = np.zeros(len(band)), np.arange(SR // 3) / SR
    burst = np.convolve(rng.normal(size=len(t)), np.hanning(9) / 4, "same")
    cough[round(2.4 * SR) :][: len(t)] = 30 * t * np.exp(-25 * t) * burst
    backbeat = [(SNARE, beat, 0.5) for beat in range(1, 16, 2)]
    kit = [render("drums", notes) / 32768 for notes in (backbeat, PARTS["drums"])]
    late = round(0.4 * SR)  # the guest's recorder starts so much later
    return {
        "noisy": (talker, fan + hum),
        "cough": (band, cough),
        "host": (host, 0.3 * np.roll(guest, 60)),
        "guest": (guest[late:], 0.3 * np.roll(host, 60)[late:]),
        "over-music": (talker, 0.5 * np.roll(band, late) * np.linspace(1, 0.5, len(band))),
        "kit": (kit[0], kit[1]),
        "sung": (sing(), 0 * band),
        "song": (0.6 * band, sing()),
    }


def main(folder: Path) -> None:
    for name in ("demo-parts", "takes"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    parts = {part: render(part, notes) for part, notes in PARTS.items()}
    for name, (wanted, rest) in takes(sum(parts.values()) / 32768).items():
        soundfile.write(folder / "takes" / f"{name}.flac", wanted + rest, SR)
    for part, samples in parts.items():
        soundfile.write(folder / "demo-parts" / f"{part}.flac", samples, SR)
    soundfile.write(folder / "demo.flac", sum(parts.values()), SR)
    tracks = [track("keys", 0), track("bass", 1), track("drums", 9)]
    mido.MidiFile(tracks=tracks).save(folder / "demo.mid")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
