"""A whole test set: a folder for each track, scored one at a time."""

import csv
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.audio.inputs import is_audio_name
from sepkit.evaluation.evaluate import MIXTURE, Evaluation, Scores
from sepkit.results.manifest import MANIFEST, owner_in
from sepkit.utils.errors import InputError, OutputError
from sepkit.utils.files import check_writable, replacing
from sepkit.utils.text import as_cell

Results = Mapping[str, Mapping[str, Evaluation]]  # by track, then by true stem

_MEASURES = [field.name for field in fields(Scores)]
_COLUMNS = ["track", "stem", "estimate", *_MEASURES, *(f"mixture_{name}" for name in _MEASURES)]


def track_folders(root: Path) -> list[Path]:
    """List the folders with stems in them, relative to the root. A single track gives none."""
    found = [folder.relative_to(root) for folder in _tracks_in(root)]
    return [] if found == [Path()] else found


def _tracks_in(folder: Path) -> list[Path]:
    if folder.is_symlink() and folder.resolve() in map(Path.resolve, folder.parents):
        return []  # a link upwards would go round for ever
    _, folders, names = next(os.walk(folder), ("", [], []))
    n_stems = sum(map(is_audio_name, names))
    if MANIFEST in names or n_stems > 1:
        return [folder]
    visible = [name for name in sorted(folders) if not name.startswith(".")]
    below = [track for name in visible for track in _tracks_in(folder / name)]
    # One file beside several tracks is a stray, such as a preview, and must not hide them.
    return [folder] if n_stems and len(below) < 2 else below


def estimate_folders(tracks: list[Path], truth: Path, estimates: Path) -> dict[Path, Path]:
    """Find each track's folder of the same name, or else a result made from its mixture."""
    if not estimates.is_dir():
        raise InputError(f"{estimates} is not a folder; give one with a folder for each track")
    offered = track_folders(estimates)
    by_track = {}  # the results that were made from a track's mixture, by the track's folder
    for folder in offered:
        if (owner := owner_in(estimates / folder)) and Path(owner.identity).stem == MIXTURE:
            by_track[Path(owner.identity).parent] = folder
    folders, namesakes = {}, Counter(track.name for track in tracks)
    for track in tracks:
        # A bare name cannot tell train/01 from test/01.
        names = [track, Path(track.name)] if namesakes[track.name] == 1 else [track]
        named = [folder for folder in names if folder in offered]
        separated = by_track.get((truth / track).resolve(), track)
        folders[track] = estimates / (named[0] if named else separated)
    return folders


def medians(results: Results) -> dict[str, tuple[int, Evaluation]]:
    """Count, for each stem, the tracks that have it scored, and take the medians over those."""
    scored: dict[str, list[Evaluation]] = {}
    for stems in results.values():
        for name, result in stems.items():
            if result.scores:
                scored.setdefault(name, []).append(result)
    summary = {}
    for name, own in scored.items():
        scores, mixture = _median(r.scores for r in own), _median(r.mixture for r in own)
        summary[name] = len(own), Evaluation(None, scores, mixture)
    return summary


def _median(scores: Iterable[Scores | None]) -> Scores:
    rows, values = [asdict(own) for own in scores if own], dict[str, Any]()
    for name in _MEASURES:
        known = [row[name] for row in rows if row[name] is not None]
        values[name] = float(np.median(known)) if known else None
    return Scores(**values)


def check_csv_path(path: Path) -> None:
    """Refuse, before the work, to replace anything but an earlier table of scores."""
    check_writable(path.parent)
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(100).decode("utf-8-sig", errors="replace")
        if not start or start.startswith(",".join(_COLUMNS[:3])):
            return
    if os.path.lexists(path):
        raise OutputError(f"{path} exists and is not a table of scores; choose another name")


def write_csv(path: Path, results: Results) -> None:
    """Write a row for each true stem. A score that cannot be had is left empty."""
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        table = csv.writer(file)
        table.writerow(_COLUMNS)
        for track, stems in results.items():
            for name, result in stems.items():
                texts = [as_cell(text) for text in (track, name, result.estimate or "")]
                both = (result.scores, result.mixture)
                values = [getattr(own, measure, None) for own in both for measure in _MEASURES]
                table.writerow([*texts, *("" if x is None else f"{x:.3f}" for x in values)])
