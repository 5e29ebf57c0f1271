"""Where the jobs of a batch run: here, in worker processes, or on a Dask cluster."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from sepkit.api.batch.job import Job, Outcome
from sepkit.audio.inputs import identity_of
from sepkit.utils import limits
from sepkit.utils.errors import (
    InputError,
    OutputError,
    SepkitError,
    SettingsError,
    cause,
    show_traceback,
)
from sepkit.utils.feedback import note
from sepkit.utils.threads import thread_count, using_threads

_CONNECT_SECONDS = 4
WAIT_SECONDS = 60  # for a cluster that can do no work
_CHECK_SECONDS = 1
_POLL_SECONDS = 0.05
_NO_WORKERS = "has no workers"
_NO_ANSWER = "does not answer"
_CURES = {
    _NO_WORKERS: "start some with `dask worker {address}`",
    _NO_ANSWER: "restart it, and run again with `skip_existing=True`",
}


def checked_count(n_jobs: int, scheduler: str | None) -> int:
    n_jobs = thread_count() if n_jobs == -1 else n_jobs
    limits.check_integer("the number of jobs (or -1)", n_jobs, 1, limits.THREADS)
    if scheduler is not None and n_jobs > 1:
        raise SettingsError("a scheduler's workers decide how many jobs run; leave the number out")
    return n_jobs


def run_all(
    jobs: Sequence[Job],
    empty: list[Path],
    n_jobs: int,
    scheduler: str | None,
    callback: Callable[[Outcome, int], object] | None,
) -> list[Outcome]:
    """An outcome for each job, in order, and then for each folder that was `empty` of audio."""
    if scheduler is not None and any(job.is_piped for job in jobs):
        raise SettingsError("a cluster cannot reach standard input or output; use files")
    outcomes: dict[Path, Outcome] = {}
    for outcome in chain(map(_without_audio, empty), _as_they_end(jobs, n_jobs, scheduler)):
        outcomes[outcome.input] = outcome
        show_traceback(outcome.traceback)
        if callback:
            callback(outcome, len(jobs) + len(empty))
    return [outcomes[path] for path in [*(job.name for job in jobs), *empty]]


def _without_audio(folder: Path) -> Outcome:
    error = InputError(f"{folder} has no audio files; name a file, or a folder that has some")
    return Outcome(folder, "failed", error=error)


def _as_they_end(jobs: Sequence[Job], n_jobs: int, scheduler: str | None) -> Iterator[Outcome]:
    """First the outcomes that need no work, then the others as they come."""
    waiting, inputs = [], {identity_of(job.input) for job in jobs}
    for job in jobs:
        if isinstance(job.target, Path) and identity_of(job.target) in inputs:
            fault = f"{job.target} is an input, which is never replaced; choose another name"
            yield job.failed(OutputError(fault))
        elif earlier := job.without_work():
            yield earlier
        else:
            waiting.append(job)
    if scheduler is None:
        yield from run_locally(waiting, n_jobs)
    else:
        yield from run_on_cluster(waiting, scheduler)


def run_locally(jobs: list[Job], n_jobs: int, has_crashed: bool = False) -> Iterator[Outcome]:
    """The cores are shared out among the processes."""
    n_processes = n_jobs if has_crashed else min(n_jobs, len(jobs))  # never risk this process
    if n_processes <= 1 or not jobs:
        yield from map(Job.run, jobs)
        return
    waiting = dict(enumerate(jobs))
    n_threads = max(thread_count() // n_processes, 1)
    try:
        for index, outcome in _in_processes(waiting, n_processes, n_threads):
            del waiting[index]
            yield outcome
        return
    except _worker_died():
        pass
    # A dead worker takes the pool with it. The jobs that may have been running go one at a time,
    # which shows the culprit. Two processes are asked for, as joblib takes 1 to mean this one.
    for index in list(waiting)[: 2 * n_processes]:
        job = waiting.pop(index)
        try:
            yield from (outcome for _, outcome in _in_processes({0: job}, 2, n_threads))
        except _worker_died():
            yield job.failed(SepkitError("its process died; it may have run out of memory"))
    yield from run_locally(list(waiting.values()), n_jobs, has_crashed=True)


def _in_processes(jobs: dict[int, Job], n_processes: int, n_threads: int) -> Any:
    from joblib import Parallel, delayed

    calls = [
        delayed(_run_numbered)(index, job, n_threads, Path.cwd()) for index, job in jobs.items()
    ]
    return Parallel(n_processes, "loky", return_as="generator_unordered", batch_size=1)(calls)


def _run_numbered(index: int, job: Job, n_threads: int, folder: Path) -> tuple[int, Outcome]:
    os.chdir(folder)  # workers are reused, and may have started elsewhere
    return index, _run_on_worker(job, n_threads)


def _run_on_worker(job: Job, n_threads: int) -> Outcome:
    log = logging.getLogger("sepkit")
    if not log.hasHandlers():  # a worker inherits none from the command line
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("note: %(message)s"))
        log.addHandler(handler)
    with using_threads(n_threads):
        return job.run()


def _worker_died() -> type[Exception]:
    from joblib.externals.loky import BrokenProcessPool

    return BrokenProcessPool


def run_on_cluster(jobs: list[Job], address: str) -> Iterator[Outcome]:
    """Dask runs a lost worker's job again. That is safe, as publishing a result is one step."""
    with _connected(address) as client:
        watch = _Watch(client, address)
        watch.wait_for_workers()
        absolute = [job.absolute() for job in jobs]
        # Dask gives each of a worker's threads a job.
        futures = client.map(_run_on_worker, absolute, n_threads=1, pure=False)
        waiting = dict(zip(futures, jobs, strict=True))
        while waiting:
            for future in [future for future in waiting if future.done()]:
                if outcome := _collect(future, waiting[future], address):
                    del waiting[future]
                    future.release()  # or Dask would compute it again when its worker dies
                    yield outcome
            if waiting and (error := watch.pause()):
                yield from (job.failed(error) for job in waiting.values())
                return


def _collect(future: Any, job: Job, address: str) -> Outcome | None:
    """None if the result is out of reach for now, as when its worker has just left."""
    try:
        outcome = future.result(timeout=_CONNECT_SECONDS)
    except Exception as error:
        if future.status == "error":
            fault = f"the cluster could not run it ({cause(error)}); see the workers' logs"
        elif future.cancelled():
            fault = f"the scheduler at {address} went away or dropped it; {_CURES[_NO_ANSWER]}"
        else:
            return None
        return job.failed(SepkitError(fault))
    if outcome.status == "failed":
        return replace(outcome, input=Path(job.input))
    as_named_here = job.ended(outcome.status, outcome.sources)
    return replace(as_named_here, notes=outcome.notes, summary=outcome.summary, kind=outcome.kind)


class _Watch:
    """Tells when a cluster can do no work, which Dask itself would wait out for ever."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.trouble: str | None = None
        self.next_check = self.deadline = 0.0

    def wait_for_workers(self) -> None:
        while not (error := self.pause()):
            if not self.trouble:
                return
        raise error

    def pause(self) -> SepkitError | None:
        """Let a moment pass. Returns an error when it is time to give up."""
        time.sleep(_POLL_SECONDS)
        if time.monotonic() < self.next_check:
            return None
        earlier, self.trouble = self.trouble, self._ask()
        self.next_check = time.monotonic() + _CHECK_SECONDS
        if not self.trouble:
            return None
        fact = f"the scheduler at {self.address} {self.trouble}"
        if not earlier:
            self.deadline = time.monotonic() + WAIT_SECONDS
            note(f"{fact}; waiting up to {WAIT_SECONDS} s")
        if time.monotonic() < self.deadline:
            return None
        cure = _CURES[self.trouble].format(address=self.address)
        return SepkitError(f"{fact}, after a wait of {WAIT_SECONDS} s; {cure}")

    def _ask(self) -> str | None:
        try:
            workers = self.client.nthreads(callback_timeout=_CONNECT_SECONDS)
        except Exception:  # a closed client fails in many ways
            return _NO_ANSWER
        return None if workers else _NO_WORKERS


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise SettingsError(
            "a scheduler needs the cluster extra; in sepkit's folder, run pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, ImportError, AssertionError):
        raise SepkitError(
            f"cannot reach a Dask scheduler at {address}; start one with `dask scheduler`,"
            " and give the address that it prints"
        ) from None
    try:
        yield client
    finally:
        with suppress(OSError):  # a scheduler that hangs does not answer the goodbye either
            client.close(timeout=_CONNECT_SECONDS)
