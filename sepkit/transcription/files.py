"""Notes as MIDI and as CSV."""

from pathlib import Path

import numpy as np

from sepkit.guides.harmonics import hertz

BPM = 120.0
_TICKS = 960  # in a beat
_DRUM_CHANNEL = 9  # the tenth


def write_midi(path: Path, notes: np.ndarray, is_drums: bool, bpm: float) -> None:
    import mido

    tempo = mido.bpm2tempo(bpm)  # whole microseconds, from which the ticks must follow
    ticks_a_second = _TICKS * 1e6 / tempo
    events, next_strikes = [], dict[int, int]()
    for _, pitch, onset, offset, velocity in np.sort(notes, order="onset")[::-1].tolist():
        on = round(onset * ticks_a_second)
        off = max(round(offset * ticks_a_second), on + 1)
        # A late note-off would end the key's next note. At one tick, note-offs sort first.
        events += [(on, velocity, pitch), (min(off, next_strikes.get(pitch, off)), 0, pitch)]
        next_strikes[pitch] = on

    channel, now = _DRUM_CHANNEL if is_drums else 0, 0
    played = [mido.MetaMessage("track_name", name="drums" if is_drums else "notes")]
    for tick, velocity, pitch in sorted(events):
        kind, wait = "note_on" if velocity else "note_off", tick - now
        played.append(mido.Message(kind, channel=channel, note=pitch, velocity=velocity, time=wait))
        now = tick
    conductor = [mido.MetaMessage("set_tempo", tempo=tempo), mido.MetaMessage("time_signature")]
    tracks = [mido.MidiTrack(conductor), mido.MidiTrack(played)]
    mido.MidiFile(ticks_per_beat=_TICKS, tracks=tracks).save(path)


def write_csv(path: Path, notes: np.ndarray, is_drums: bool, tuning_hz: float) -> None:
    """Three columns, as mir_eval reads them: an interval, and a frequency or a label."""
    frequencies = hertz(notes["pitch"]) * tuning_hz / 440
    values = notes["part"] if is_drums else [f"{own:.2f}" for own in frequencies]
    rows = zip(notes["onset"], notes["offset"], values, strict=True)
    lines = [f"# onset,offset,{'piece' if is_drums else 'hertz'}"]
    lines += [f"{onset:.4f},{offset:.4f},{value}" for onset, offset, value in rows]
    path.write_text("\n".join(lines) + "\n")
