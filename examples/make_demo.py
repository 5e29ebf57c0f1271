"""Synthesise the demo piece, whose true parts are known.

    python examples/make_demo.py FOLDER

writes `demo.flac`, its score `demo.mid`, and a file for each part in `demo-parts/`.
"""

import sys
from pathlib import Path

import mido
import numpy as np
import soundfile

SR, BEAT, SECONDS = 22_050, 0.5, 8.5
KICK, HAT = 36, 42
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
    if part == "drums":
        return 0.06 * edges * np.exp(-35 * t) * np.diff(rng.normal(size=len(t) + 2), 2)
    f0, n = 440 * 2 ** ((pitch - 69) / 12), np.arange(1, 9)[:, None]
    level, decay = (0.2, 2.5) if part == "keys" else (0.13, 0.4)
    return level * edges * np.exp(-decay * t) * (np.sin(2 * np.pi * f0 * n * t) / n**1.5).sum(0)


def render(part: str) -> np.ndarray:
    samples, rng = np.zeros(round(SECONDS * SR)), np.random.default_rng(0)
    for pitch, beat, beats in PARTS[part]:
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


def main(folder: Path) -> None:
    (folder / "demo-parts").mkdir(parents=True, exist_ok=True)
    parts = {part: render(part) for part in PARTS}
    for part, samples in parts.items():
        soundfile.write(folder / "demo-parts" / f"{part}.flac", samples, SR)
    soundfile.write(folder / "demo.flac", sum(parts.values()), SR)
    tracks = [track("keys", 0), track("bass", 1), track("drums", 9)]
    mido.MidiFile(tracks=tracks).save(folder / "demo.mid")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
