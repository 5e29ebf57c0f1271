"""`sepkit.separate_files`: many inputs, each to its own folder or file."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from sepkit.api.batch.job import Delivery, Job, Outcome, choose_quality
from sepkit.api.batch.paths import (
    Track,
    check_meant_as_a_folder,
    expand,
    names_one_file,
    note_if_named_like_a_file,
    place_files,
    place_folders,
)
from sepkit.api.batch.runners import run_locally, run_on_cluster
from sepkit.api.request import Request
from sepkit.audio.inputs import Upload, identity_of
from sepkit.audio.likeness import format_like
from sepkit.guides.marks.labels import Labels, read_labels
from sepkit.guides.sources import REST
from sepkit.results.export import as_target
from sepkit.results.names import FILENAME
from sepkit.stems.mix import Mix, Names
from sepkit.utils import limits
from sepkit.utils.errors import InputError, OutputError, SettingsError
from sepkit.utils.files import writing_to
from sepkit.utils.threads import thread_count

PathLike = str | os.PathLike[str]


def separate_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike = "separated",
    *,
    n_jobs: int = 1,
    scheduler: str | None = None,
    skip_existing: bool = False,
    tree: bool = False,
    format: str | None = None,
    bit_depth: int | None = None,
    bitrate: int | None = None,
    filename: str = FILENAME,
    report: bool = False,
    mix: bool = False,
    keep: Names = None,
    remove: Names = None,
    gains: Mapping[str, float] | None = None,
    overwrite: bool = False,
    callback: Callable[[Outcome, int], object] | None = None,
    **settings: Any,
) -> list[Outcome]:
    """Separate files, and the audio files under folders. One failure does not stop the rest.

    Parameters
    ----------
    inputs : path or list of paths
        Files or folders. "-" is standard input.
    output : path
        Gets a folder for each track, or with `mix` a file. It may also be that one file, or "-".
    n_jobs : int
        Tracks at a time, each in its own process; -1 for one on each core.
    scheduler : str, optional
        The address of a Dask scheduler whose workers see the same files.
    skip_existing : bool
        Leave tracks that have a finished result, whatever its settings.
    tree : bool
        Mirror the subfolders of the inputs in the output.
    format, filename : str, optional
        As in `Separation.save`. A mix's format may be "input".
    bit_depth, bitrate : int, optional
        As in `Separation.save`.
    report : bool
        Also write each track's listening page.
    mix : bool
        Write one file for each track, in place of its stems.
    keep, remove : str, int or list of them, optional
        As in `Separation.export`. They imply `mix`.
    gains : dict of str to float, optional
        As in `Separation.export`. They imply `mix`.
    overwrite : bool
        As in `Separation.export`.
    callback : callable, optional
        Gets each outcome as it comes, and the number of tracks.
    **settings
        The keywords of `separate`.

    Returns
    -------
    list of Outcome
        One for each track, in order, with its `input`, `status` ("done", "skipped" or "failed"),
        `folder` and `sources` or else `file`, `summary`, `notes` and `error`.

    Examples
    --------
    >>> import numpy as np, soundfile
    >>> soundfile.write("tone.wav", 0.5 * np.sin(np.arange(8000)), 8000)
    >>> [outcome.status for outcome in separate_files(["tone.wav", "lost.wav"], n_components=2)]
    ['done', 'failed']
    """
    n_jobs = thread_count() if n_jobs == -1 else n_jobs
    limits.check_integer("the number of jobs (or -1)", n_jobs, 1, limits.THREADS)
    if scheduler is not None and n_jobs > 1:
        raise SettingsError("a scheduler's workers decide how many jobs run; leave the number out")
    is_mix = mix or any(choice is not None for choice in (keep, remove, gains))
    one_file = as_target(output) if is_mix and names_one_file(output) else None
    if not is_mix:
        check_meant_as_a_folder(output)
    elif not one_file:
        note_if_named_like_a_file(output)
    delivery = Delivery(
        quality=choose_quality(format, bit_depth, bitrate, one_file),
        mix=Mix.of(keep, remove, gains) if is_mix else None,
        filename=filename,
        report=report,
        overwrite=overwrite,
        skip_existing=skip_existing,
    )
    if delivery.mix and isinstance(settings.get("marks"), str | os.PathLike):
        settings["marks"], by_name = _labels_that_count(Path(settings["marks"]), delivery.mix)
        delivery = replace(delivery, mix=by_name)
    request = Request(**settings)
    if delivery.mix and (names := request.chosen_guide.source_names):
        delivery.mix.weights(names)  # refuses a misspelt source before the work

    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    tracks, empty = expand(given, None if one_file else Path(output))
    if one_file and len(tracks) > 1:
        raise SettingsError(f"{len(tracks)} tracks cannot all go to one file; give a folder")
    targets = [one_file] * len(tracks) if one_file else _targets(tracks, delivery, output, tree)
    jobs = [
        Job(track.input, target, request, delivery)
        for track, target in zip(tracks, targets, strict=True)
    ]
    if scheduler is not None and any(job.is_piped for job in jobs):
        raise SettingsError("a cluster cannot reach standard input or output; use files")

    outcomes: dict[Path, Outcome] = {}
    for outcome in chain(map(_without_audio, empty), _run(jobs, n_jobs, scheduler)):
        outcomes[outcome.input] = outcome
        if callback:
            callback(outcome, len(jobs) + len(empty))
    return [outcomes[path] for path in [*(job.name for job in jobs), *empty]]


def _labels_that_count(path: Path, mix: Mix) -> tuple[Labels, Mix]:
    """Leave out labels that the mix treats as it does the rest, such as chapters.

    The sources' numbers then change, so the mix comes back with names in their place.
    """
    labels = read_labels(path)
    names = [*labels, REST]
    *weights, of_rest = mix.weights(names)
    counted = {name for name, own in zip(labels, weights, strict=True) if own != of_rest}
    if not counted:
        return labels, mix
    mix = mix.by_name(names)
    listed = counted.union(mix.keep or [], mix.remove, mix.gains)
    marks = {name: labels[name] if name in counted else [] for name in labels if name in listed}
    return Labels(path, marks), mix


def _without_audio(folder: Path) -> Outcome:
    error = InputError(f"{folder} has no audio files; name a file, or a folder that has some")
    return Outcome(folder, "failed", error=error)


def _run(jobs: list[Job], n_jobs: int, scheduler: str | None) -> Iterator[Outcome]:
    """First the outcomes that need no work, then the others as they come."""
    waiting, inputs = [], {identity_of(job.input) for job in jobs}
    for job in jobs:
        if isinstance(job.target, Path) and identity_of(job.target) in inputs:
            fault = f"{job.target} is an input, which is never replaced; choose another name"
            yield job.failed(OutputError(fault))
        elif (earlier := job.finished_earlier()) and not job.lacks_page():
            yield earlier
        else:
            waiting.append(job)
    if scheduler is None:
        yield from run_locally(waiting, n_jobs)
    else:
        yield from run_on_cluster(waiting, scheduler)


def _targets(tracks: list[Track], delivery: Delivery, output: PathLike, tree: bool) -> list[Path]:
    """Tracks that share an output folder are placed together, so that their names differ."""
    by_folder: dict[Path, list[Path | Upload]] = {}
    for track in tracks:
        by_folder.setdefault(Path(output, track.subfolder if tree else ""), []).append(track.input)
    targets: dict[Path | Upload, Path] = {}
    for folder, inputs in by_folder.items():
        with writing_to(folder):
            if delivery.mix:
                formats = [format_like(input, delivery.quality) for input in inputs]
                places = place_files(inputs, folder, formats)
            else:
                places = place_folders(inputs, folder)
        targets |= zip(inputs, places, strict=True)
    return [targets[track.input] for track in tracks]
