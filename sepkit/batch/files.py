"""`sepkit.separate_files`: many inputs, each to its own folder."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from sepkit import limits
from sepkit.audio.writing import check_format
from sepkit.batch.job import Job, Outcome
from sepkit.batch.placing import expand, place
from sepkit.batch.runners import run_locally, run_on_cluster
from sepkit.errors import InputError, SettingsError
from sepkit.separation.request import Request
from sepkit.storage import writing_to
from sepkit.store.names import FILENAME, check_template
from sepkit.threads import thread_count

PathLike = str | os.PathLike[str]


def separate_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike = "separated",
    *,
    n_jobs: int = 1,
    scheduler: str | None = None,
    skip_existing: bool = False,
    format: str = "wav",
    bit_depth: int | None = None,
    filename: str = FILENAME,
    report: bool = False,
    callback: Callable[[Outcome, int], object] | None = None,
    **settings: Any,
) -> list[Outcome]:
    """Separate files, and the audio files under folders. One failure does not stop the rest.

    Returns an outcome for each track, in order, with its `input`, `status` ("done", "skipped" or
    "failed"), `folder`, `sources`, `notes` and `error`.

    Parameters
    ----------
    inputs : a file or a folder, or several
    output : gets a folder for each track
    n_jobs : tracks at a time, each in its own process; -1 for one on each core
    scheduler : the address of a Dask scheduler whose workers see the same files
    skip_existing : leave tracks that have a finished result, whatever its settings
    format, bit_depth, filename : as in `Separation.save`
    report : also write each track's listening page
    callback : gets each outcome as it comes, and the number of tracks
    **settings : as in `sepkit.separate`
    """
    n_jobs = thread_count() if n_jobs == -1 else n_jobs
    limits.check_integer("the number of jobs (or -1)", n_jobs, 1, limits.THREADS)
    if scheduler is not None and n_jobs > 1:
        raise SettingsError("a scheduler's workers decide how many jobs run; leave the number out")
    check_format(format, bit_depth)
    check_template(filename)
    checked, output = Request(**settings), Path(output)
    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    files, empty = expand(map(Path, given), output)
    with writing_to(output):
        folders = place(files, output)
    outcomes: dict[Path, Outcome] = {}

    def record(outcome: Outcome) -> None:
        outcomes[outcome.input] = outcome
        if callback:
            callback(outcome, len(files) + len(empty))

    for folder in empty:
        error = InputError(f"{folder} has no audio files; name a file, or a folder that has some")
        record(Outcome(folder, "failed", error=error))
    jobs = []
    for file, folder in zip(files, folders, strict=True):
        job = Job(file, folder, checked, format, bit_depth, filename, report, skip_existing)
        if (earlier := job.finished_earlier()) and not job.lacks_page():
            record(earlier)
        else:
            jobs.append(job)
    for outcome in (
        run_locally(jobs, n_jobs) if scheduler is None else run_on_cluster(jobs, scheduler)
    ):
        record(outcome)
    return [outcomes[path] for path in files + empty]
