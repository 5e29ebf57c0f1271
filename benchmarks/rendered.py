"""Render more cases for transcription.py with FluidSynth: python rendered.py FONT.sf2 FOLDER

The notes are Bach's chorales from music21, and the drums are random beats on General MIDI kits.
"""

import subprocess
import sys
from pathlib import Path

import mido
import music21
import numpy as np
import soundfile

SR, SECONDS, TICKS_A_SECOND = 44_100, 16, 960
PLAYERS = {  # a General MIDI program for each voice
    "piano-grand": [0] * 4,
    "piano-electric": [4] * 4,
    "piano-guitar": [24] * 4,
    "quartet-strings": [40, 40, 41, 42],
    "quartet-winds": [73, 68, 71, 70],
    "solo-flute": [73],
    "solo-trumpet": [56],
    "solo-vibraphone": [11],
    "solo-bass": [None, None, None, 33],
    "voice-oohs": [53],
}
KITS = {"standard": 0, "room": 8, "power": 16, "electronic": 24, "jazz": 32}
KEYS = {"kick": [36], "snare": [38], "toms": [43, 45, 48], "hihat": [42], "cymbals": [49]}


def render(font: str, path: Path, parts: dict[int, tuple[int, list]]) -> np.ndarray:
    """By channel, a program and its (key, onset, offset, velocity)."""
    midi = mido.MidiFile(ticks_per_beat=TICKS_A_SECOND // 2)
    for channel, (program, notes) in parts.items():
        track, now = midi.add_track(), 0
        track.append(mido.Message("program_change", channel=channel, program=program))
        events = [(t, v, key) for key, on, off, own in notes for t, v in ((on, own), (off, 0))]
        for seconds, velocity, key in sorted(events):
            wait = round(seconds * TICKS_A_SECOND) - now
            track.append(
                mido.Message("note_on", channel=channel, note=key, velocity=velocity, time=wait)
            )
            now += wait
    path.parent.mkdir(parents=True, exist_ok=True)
    midi.save(score := path.with_suffix(".mid"))
    command = ["fluidsynth", "-nqi", "-r", SR, "-F", path, font, score]
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    samples = np.pad(soundfile.read(path)[0].mean(axis=1), (0, SECONDS * SR))[: SECONDS * SR]
    soundfile.write(path, samples, SR, "PCM_24")
    return samples


def chorales(font: str, folder: Path, rng: np.random.Generator) -> None:
    for (name, programs), piece in zip(
        PLAYERS.items(), music21.corpus.chorales.Iterator(), strict=False
    ):
        beat, shift, parts = rng.uniform(0.45, 0.8), int(rng.integers(-3, 4)), {}
        for channel, (program, voice) in enumerate(zip(programs, piece.parts, strict=False)):
            played = voice.stripTies().flatten().notes
            spans = [(n.pitch.midi, 0.2 + n.offset * beat, n.quarterLength * beat) for n in played]
            notes = [
                (key + shift, on, on + 0.93 * length, int(rng.integers(60, 105)))
                for key, on, length in spans
                if on < SECONDS - 0.5 and length
            ]
            if program is not None:
                parts[channel] = program, notes
        render(font, folder / name / "audio.flac", parts)
        rows = [f"{on},{key}\n" for _, notes in parts.values() for key, on, *_ in notes]
        (folder / name / "notes.csv").write_text("onset,pitch\n" + "".join(rows))


def beats(font: str, folder: Path, rng: np.random.Generator) -> None:
    for name, program in KITS.items():
        step, hits = rng.uniform(0.11, 0.17), []
        for n in range(int((SECONDS - 1) / step)):
            is_fill = n % 32 >= 28
            plays = {
                "kick": not is_fill and (n % 8 == 0 or rng.random() < 0.15),
                "snare": not is_fill and (n % 8 == 4 or rng.random() < 0.05),
                "toms": is_fill,
                "hihat": not is_fill and n % 2 == 0 and n % 32,
                "cymbals": n % 32 == 0,
            }
            hits += [
                (piece, 0.2 + n * step + rng.normal(0, 0.004)) for piece in KEYS if plays[piece]
            ]
        mixture = np.zeros(SECONDS * SR)
        for piece, keys in KEYS.items():
            times = [time for own, time in hits if own == piece]
            notes = [
                (int(rng.choice(keys)), t, t + 0.05, int(rng.integers(75, 120))) for t in times
            ]
            path = folder / "kit" / name / "truth" / f"{piece}.flac"
            mixture += render(font, path, {9: (program, notes)})
        (case := folder / "hits" / name).mkdir(parents=True, exist_ok=True)
        soundfile.write(case / "drums.flac", mixture, SR, "PCM_24")
        band = soundfile.read(rng.choice(sorted(folder.glob("notes/[pq]*/audio.flac"))))[0]
        soundfile.write(
            case / "mix.flac", mixture + band * mixture.std() / band.std(), SR, "PCM_24"
        )
        (case / "hits.csv").write_text("time,piece\n" + "".join(f"{t},{p}\n" for p, t in hits))
    for piece in ("kick", "snare", "hihat"):  # single hits, from which libnmfd learns
        render(
            font,
            folder.parent / "samples" / f"{piece}.flac",
            {9: (0, [(KEYS[piece][0], 0, 0.1, 100)])},
        )


if __name__ == "__main__":
    font, folder, rng = sys.argv[1], Path(sys.argv[2], "cases"), np.random.default_rng(0)
    chorales(font, folder / "notes", rng)
    beats(font, folder, rng)
