"""Where the jobs of a batch run: here, in worker processes, or on a Dask cluster."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sepkit.batch.job import Job, Outcome, run
from sepkit.errors import SepkitError, SettingsError, cause
from sepkit.threads import thread_count, using_threads

_CONNECT_SECONDS = 4
_WORKER_SECONDS = 60


def run_locally(jobs: list[Job], n_jobs: int) -> Iterator[Outcome]:
    """The cores are shared out among the processes."""
    n_processes = min(n_jobs, len(jobs))
    if n_processes <= 1:
        yield from map(run, jobs)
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
    # which shows the culprit.
    for index in list(waiting)[: 2 * n_processes]:
        job = waiting.pop(index)
        try:
            yield from (outcome for _, outcome in _in_processes({0: job}, 2, n_threads))
        except _worker_died():
            yield job.failed(SepkitError("its process died; it may have run out of memory"))
    yield from run_locally(list(waiting.values()), n_jobs)


def _in_processes(jobs: dict[int, Job], n_processes: int, n_threads: int) -> Any:
    from joblib import Parallel, delayed

    calls = [
        delayed(_run_numbered)(index, job, n_threads, Path.cwd()) for index, job in jobs.items()
    ]
    return Parallel(n_processes, "loky", return_as="generator_unordered", batch_size=1)(calls)


def _run_numbered(index: int, job: Job, n_threads: int, folder: Path) -> tuple[int, Outcome]:
    os.chdir(folder)  # workers are reused, and may have started elsewhere
    with using_threads(n_threads):
        return index, run(job)


def _worker_died() -> type[Exception]:
    from joblib.externals.loky import BrokenProcessPool

    return BrokenProcessPool


def run_on_cluster(jobs: list[Job], address: str) -> Iterator[Outcome]:
    """Dask runs a lost worker's job again. That is safe, as publishing a result is one step."""
    with _connected(address) as client:
        from distributed import as_completed

        # Workers have their own working folders.
        absolute = [
            replace(job, input=job.input.absolute(), folder=job.folder.absolute()) for job in jobs
        ]
        futures = client.map(_run_on_worker, absolute, pure=False)
        job_of = {future.key: job for future, job in zip(futures, jobs, strict=True)}
        finishing = as_completed(futures, loop=client.loop)
        del futures  # Dask would compute again any result that is still held when its worker dies
        for future in finishing:
            job = job_of[future.key]
            try:
                outcome = future.result()
            except Exception as error:
                fault = f"the cluster could not run it ({cause(error)}); see the workers' logs"
                outcome = job.failed(SepkitError(fault))
            future.release()
            yield replace(outcome, input=job.input, folder=outcome.folder and job.folder)


def _run_on_worker(job: Job) -> Outcome:
    with using_threads(1):  # Dask gives each of a worker's threads a job
        return run(job)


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
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise SepkitError(
                f"the scheduler has no workers; start some with `dask worker {address}`"
            ) from None
        yield client
