"""Scores as musicians have them: what each situation scores, the warning, and the notes' times."""

import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import mido
import numpy as np
import soundfile

import sepkit
from cases import Case, cases, sdr
from common import SEPKIT, arguments, measure, print_table

TOLERANCE = 0.1  # seconds


def scores_of(case: Case) -> list[Path]:
    return sorted(path for path in case.folder.iterdir() if path.suffix in (".mid", ".mxl"))


def separated(case: Case, score: Path) -> tuple[sepkit.Separation, bool]:
    """And whether it warned that the score does not fit."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        result = sepkit.separate(case.mixture, case.sr, score=score, rest="rest" in case.truth)
    return result, any("does not fit" in str(note.message) for note in notes)


def situations(data: Path) -> None:
    table = defaultdict(list)
    for case in cases(data, "situations"):
        for score in scores_of(case):
            kind, _, alone = score.stem.partition("only-")
            parts = [alone] if alone else (case.folder / "parts.txt").read_text().split()
            result, has_warned = separated(case, score)
            found = zip(parts, result.sources.values(), strict=False)
            ours = np.mean([sdr(case.truth[name], stem) for name, stem in found])
            floor = np.mean(
                [sdr(case.truth[name], case.mixture / len(case.truth)) for name in parts]
            )
            table[kind or "only"].append((floor, ours, has_warned))
    rows = (
        [
            f"`{kind}`",
            str(len(own)),
            *(f"{x:.1f}" for x in (*np.median(own, 0)[:2], np.min(own, 0)[1])),
            str(sum(x[2] for x in own)),
        ]
        for kind, own in table.items()
    )
    print_table(("Situation", "Cases", "Scaled mixture", "sepkit", "Worst", "Warnings"), rows)


def wrong_scores(data: Path) -> None:
    every = [*cases(data, "score"), *list(cases(data, "situations"))[4:]]  # each piece once
    warned = [
        separated(case, score)[1]
        for case in every
        for other in every
        for score in scores_of(other)
        if other is not case and "excerpt" not in score.name
    ]
    print_table(("Another piece's score", "Warnings"), [[str(len(warned)), str(sum(warned))]])


def onsets(data: Path) -> None:
    def rows() -> Iterator[list[str]]:
        for case in cases(data, "score"):
            result = separated(case, case.folder / "score.mid")[0]
            names, errors = list(result.sources), []
            for onset, _, pitch, track in np.loadtxt(case.folder / "alignment.txt"):
                notes = result.notes[result.notes.part == names[int(track) - 1]]
                errors.append(
                    np.abs(notes.onset[notes.pitch == pitch] - onset / 1000).min(initial=9)
                )
            yield [case.folder.name, f"{np.mean(np.less_equal(errors, TOLERANCE)):.0%}"]

    print_table(("Piece", "Onsets within 100 ms"), rows())


def lengths(data: Path) -> None:
    print_table(("Minutes", "Seconds", "Peak MiB"), (movement(data, m) for m in (4, 40)))


def movement(data: Path, minutes: int) -> list[str]:
    """The quartets in a random order, with a score of as much."""
    every, score = list(cases(data, "score")), mido.MidiFile(ticks_per_beat=500)
    events: list[list[tuple[int, int, int]]] = [[] for _ in range(4)]
    with tempfile.TemporaryDirectory() as folder:
        with soundfile.SoundFile(f"{folder}/in.wav", "w", every[0].sr, 1) as file:
            rng, written = np.random.default_rng(0), 0
            while file.frames < 60 * minutes * file.samplerate:
                case = every[rng.integers(len(every))]
                file.write(case.mixture.T / 2)
                notes = np.loadtxt(case.folder / "alignment.txt").astype(int)
                end = notes[:, 1].max() + 1500
                for track, own in enumerate(events, 1):
                    part = notes[notes[:, 3] == track]
                    for (_, start, pitch, _), stop in zip(part, [*part[1:, 1], end], strict=True):
                        own += [(written + start, 80, pitch), (written + stop, 0, pitch)]
                written += end
        for own in events:
            gaps = np.diff([0, *(event[0] for event in own)]).tolist()
            score.add_track().extend(
                mido.Message("note_on", note=pitch, velocity=velocity, time=gap)
                for gap, (_, velocity, pitch) in zip(gaps, own, strict=True)
            )
        score.save(f"{folder}/score.mid")
        words = ["separate", f"{folder}/in.wav", "--score", f"{folder}/score.mid", "-o", folder]
        return [str(minutes), *(f"{x:.0f}" for x in measure(*SEPKIT, *words))]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (situations, wrong_scores, onsets, lengths)}
    chosen = arguments(__doc__, parts).parse_args()
    for name in chosen.only:
        parts[name](chosen.data)
