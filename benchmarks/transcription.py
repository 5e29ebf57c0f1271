"""A kit's stems, drum hits and notes, beside libnmfd and basic-pitch."""

import csv
import json
import subprocess
import tempfile
import time
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np
from mir_eval.util import match_events

import sepkit
from cases import cases, median_and_worst, sdr
from common import arguments, print_table

TOLERANCE = 0.05  # seconds
SCORED = ("kick", "snare", "hihat")


def f_measure(truth: list, found: list) -> float:
    """Of (pitch or piece, onset) pairs, matched one to one."""
    matched = 0
    for kind in {kind for kind, _ in truth}:
        times = (np.array([t for own, t in pairs if own == kind]) for pairs in (truth, found))
        matched += len(match_events(*times, TOLERANCE))
    return 2 * matched / (len(truth) + len(found))


def rows_of(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def peer(chosen: Namespace, name: str, paths: list[Path]) -> tuple[dict[str, list], float]:
    """By setting, what it found in each file; and its CPU time."""
    script = Path(__file__).with_name("transcription_peers.py")
    with tempfile.NamedTemporaryFile("r") as output:
        command = [chosen.peers, script, name, output.name, chosen.samples, *paths]
        subprocess.run(command, check=True, capture_output=True)
        found, seconds = zip(*json.load(output), strict=True)
    return {setting: [own[setting] for own in found] for setting in found[0]}, sum(seconds)


def kit(chosen: Namespace) -> None:
    scores: dict[str, list[dict[str, float]]] = {}
    for case in cases(chosen.data, "kit"):
        ideal = case.masked({name: case.magnitudes(x) for name, x in case.truth.items()}, 2)
        mixture = case.mixture
        scaled = {
            n: mixture * np.vdot(x, mixture) / np.vdot(mixture, mixture)
            for n, x in case.truth.items()
        }
        ours = sepkit.separate(mixture, case.sr, stems="kit").sources
        for method, stems in ("The mixture, scaled", scaled), ("sepkit", ours), ("Ideal", ideal):
            own = {name: sdr(x, stems[name]) for name, x in case.truth.items()}
            scores.setdefault(method, []).append(own | {"All": np.mean(list(own.values()))})
    columns = [*ours, "All"]
    rows = (
        [method, *(median_and_worst(x[name] for x in own if name in x) for name in columns)]
        for method, own in scores.items()
    )
    print_table(["SDR", *columns], rows)


def hits(chosen: Namespace) -> None:
    folders, rows = sorted(chosen.data.glob("cases/hits/*")), []
    played = [[(r["piece"], float(r["time"])) for r in rows_of(f / "hits.csv")] for f in folders]
    truths = [[hit for hit in own if hit[0] in SCORED] for own in played]
    for name, settings in ("drums", {"drums": True}), ("mix", {"stem": "drums"}):
        paths = [folder / f"{name}.flac" for folder in folders]
        found = (sepkit.transcribe(path, **settings).notes for path in paths)
        ours = [[(hit.part, hit.onset) for hit in own if hit.part in SCORED] for own in found]
        theirs = [
            list(map(f_measure, truths, own)) for own in peer(chosen, "libnmfd", paths)[0].values()
        ]
        both = list(map(f_measure, truths, ours)), max(theirs, key=np.mean)
        rows.append([name, *(f"{np.mean(own):.2f} ({min(own):.2f})" for own in both)])
    print_table(["F", "sepkit", "libnmfd, tuned"], rows)


def notes(chosen: Namespace) -> None:
    folders = sorted(chosen.data.glob("cases/notes/*"))
    paths, kinds = [f / "audio.flac" for f in folders], [f.name.split("-")[0] for f in folders]
    truths = [
        [(int(r["pitch"]), float(r["onset"])) for r in rows_of(f / "notes.csv")] for f in folders
    ]
    sepkit.transcribe(paths[0])  # compiles, and loads
    start = time.process_time()
    ours = [[(n.pitch, n.onset) for n in sepkit.transcribe(path).notes] for path in paths]
    our_seconds = time.process_time() - start
    theirs, their_seconds = peer(chosen, "basic-pitch", paths)

    def figures(found: list) -> list[float]:
        scores = np.array(list(map(f_measure, truths, found)))
        means = [scores[np.array(kinds) == kind].mean() for kind in dict.fromkeys(kinds)]
        return [*means, np.mean(means), scores.min()]

    best = max(theirs, key=lambda setting: figures(theirs[setting])[-2])
    methods = {"sepkit": ours, "basic-pitch": theirs["defaults"], f"tuned: {best}": theirs[best]}
    rows = ([name, *(f"{x:.2f}" for x in figures(own))] for name, own in methods.items())
    print_table(["Onset F", *dict.fromkeys(kinds), "All", "Worst"], rows)
    print(f"\nCPU time over basic-pitch's: {our_seconds / their_seconds:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kit, hits, notes)}
    parser = arguments(__doc__, parts)
    parser.add_argument("--peers", required=True, help="a Python with basic-pitch and libnmfd")
    parser.add_argument("--samples", required=True, help="the samples folder from rendered.py")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", sepkit.SepkitWarning)
    for name in chosen.only:
        parts[name](chosen)
