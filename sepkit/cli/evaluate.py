from collections.abc import Mapping
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sepkit.cli import options as shared
from sepkit.cli.options import OUTPUT, option
from sepkit.cli.output import print_json, print_table, say, warn, working
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import passing_on, progress

if TYPE_CHECKING:
    from sepkit.evaluation.datasets import Results
    from sepkit.evaluation.evaluate import Evaluation, Scores

_SCORES = ("SDR", "SI-SDR", "BSS SDR", "BSS SIR", "BSS SAR", "SiSEC SDR")
_LEGEND = "In dB; higher is better. In brackets: the scaled mixture, which separates nothing."


def command(
    truth: Annotated[
        str,
        typer.Argument(
            metavar="TRUTH_FOLDER", help="A file for each true stem, or a folder for each track."
        ),
    ],
    estimates: Annotated[
        str, typer.Argument(metavar="ESTIMATE_FOLDER", help="The estimates, laid out alike.")
    ],
    csv: Annotated[
        Path | None, option(metavar="FILE", help="Also write a row for each stem.", under=OUTPUT)
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Score stems against the true ones, for a track or a test set.

    Stems pair by name, or else by best match. A catch-all such as accompaniment or rest is scored
    against the sum of the true stems that nothing else estimates.
    """
    from sepkit.evaluation import datasets
    from sepkit.evaluation.evaluate import evaluate

    if csv:
        datasets.check_csv_path(csv)
    tracks, name = datasets.track_folders(Path(truth)), Path(truth).resolve().name
    with working(as_json):
        if tracks:
            results = _score_tracks(tracks, Path(truth), Path(estimates))
        else:
            results = {name: evaluate(truth, estimates)}
    if csv and results:
        datasets.write_csv(csv, results)
    if tracks:
        _print_set(results, as_json)
    else:
        _print_track(results[name], as_json)
    if len(results) < len(tracks):
        raise InputError(f"{len(tracks) - len(results)} of {len(tracks)} tracks are not scored")


def _score_tracks(
    tracks: list[Path], truth: Path, estimates: Path
) -> dict[str, dict[str, "Evaluation"]]:
    """One that fails is named and left out."""
    from sepkit.evaluation.datasets import estimate_folders
    from sepkit.evaluation.evaluate import evaluate

    results, folders = {}, estimate_folders(tracks, truth, estimates)
    for number, track in enumerate(tracks):
        progress(f"scoring {track}", number / len(tracks))
        try:
            with passing_on(partial("{}: {}".format, track)):
                results[track.as_posix()] = evaluate(truth / track, folders[track])
        except InputError as error:
            warn(f"{track}: {error}", "error")
    return results


def _print_track(results: dict[str, "Evaluation"], as_json: bool) -> None:
    if as_json:
        return print_json(_as_dicts(results))
    rows = [
        [name, "(the truth is silent)"]
        if result.silent
        else [name, result.estimate or "(none)", *_cells(result)]
        for name, result in results.items()
    ]
    print_table(("Truth", "Estimate", *_SCORES), rows, numeric=range(2, 8))
    say(_LEGEND)


def _print_set(results: "Results", as_json: bool) -> None:
    from sepkit.evaluation.datasets import medians

    summary = medians(results)
    if as_json:
        tracks = {track: _as_dicts(stems) for track, stems in results.items()}
        middle = {name: r.to_dict() | {"tracks": count} for name, (count, r) in summary.items()}
        print_json({"tracks": tracks, "medians": middle})
    elif summary:
        rows = [[name, count, *_cells(result)] for name, (count, result) in summary.items()]
        print_table(("Truth", "Tracks", *_SCORES), rows, numeric=range(1, 8))
        say(f"Medians over the tracks. {_LEGEND}")


def _as_dicts(stems: Mapping[str, "Evaluation"]) -> dict[str, Any]:
    return {name: result.to_dict() for name, result in stems.items()}


def _cells(result: "Evaluation") -> list[str]:
    pairs = zip(_numbers(result.scores), _numbers(result.mixture), strict=True)
    return [f"{own} ({floor})" for own, floor in pairs]


def _numbers(scores: "Scores | None") -> list[str]:
    values = astuple(scores) if scores else [None] * len(_SCORES)
    return ["-" if value is None else f"{value:.2f}" for value in values]
