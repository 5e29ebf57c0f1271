"""One thread pool for all the heavy work.

Work is cut into pieces that do not depend on the number of threads, so neither do the results.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from sepkit.utils import limits
from sepkit.utils.feedback import progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_chosen: ContextVar[int | None] = ContextVar("n_threads", default=None)


def thread_count() -> int:
    """Return the caller's choice, else `SEPKIT_THREADS`, else the cores that may be used."""
    if chosen := _chosen.get():
        return chosen
    if text := os.environ.get("SEPKIT_THREADS"):
        limits.check_integer(
            "SEPKIT_THREADS", int(text) if text.isdecimal() else text, 1, limits.THREADS
        )
        return int(text)
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(n_cores or 1, cpu_quota() or limits.THREADS)


@cache
def cpu_quota(root: Path = Path("/")) -> int | None:
    """Return the cores' worth of time that Linux's control groups allow, rounded up.

    joblib can tell too, but it is slow to import and reads only the topmost group.
    """
    quotas = []
    for folder, files in _control_groups(root):
        with suppress(OSError, ValueError, ZeroDivisionError):  # no such file, or "max"
            allowed, period = " ".join((folder / name).read_text() for name in files).split()
            quotas.append(math.ceil(int(allowed) / int(period)))
    return min((quota for quota in quotas if quota > 0), default=None)


def _control_groups(root: Path) -> Iterator[tuple[Path, list[str]]]:
    """Yield this process's groups and all above them, with the files that hold the quota."""
    try:
        lines = os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:  # version 2
            mount, files = "sys/fs/cgroup", ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mount, files = "sys/fs/cgroup/cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            yield root / mount / folder, files


@contextmanager
def using_threads(n_threads: int | None = None) -> Iterator[None]:
    """Run with this many threads of ours, and with BLAS on one so that the two do not compete."""
    if n_threads is not None:
        limits.check_integer("n_threads", n_threads, 1, limits.THREADS)
    token = _chosen.set(n_threads or _chosen.get())
    try:
        with _shared.single_threaded_blas():
            yield
    finally:
        _chosen.reset(token)


def pieces(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into slices of `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def even_pieces(length: int, count: float) -> list[slice]:
    """Cut `range(length)` into about that many slices, of nearly one size."""
    return pieces(length, -(-length // max(round(count), 1)))


def in_turns(
    function: Callable[[Item], Result], items: list[Item], at_once: int, stage: str
) -> Iterator[Result]:
    """Yield `function` of each item, with progress, a few at a time to bound the memory.

    The next ones are under way while the caller uses a result.
    """
    n_helpers = min(thread_count(), at_once, len(items))
    context = copy_context()
    context.run(_chosen.set, 1)  # the cores are taken: a nested call stays on its thread
    running: deque[Future[Result]] = deque()

    def start(some: list[Item]) -> None:
        running.extend(_shared.pool.submit(context.copy().run, function, own) for own in some)

    try:
        start(items[:n_helpers] if n_helpers > 1 else [])
        for done, item in enumerate(items):
            progress(stage, done / len(items))
            if not running:
                yield function(item)
                continue
            wait([running[0]])
            start(items[done + n_helpers : done + n_helpers + 1])
            yield running.popleft().result()
    finally:
        wait(running)  # after a failure, none may outlive the call


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `function` of each item, in order. The caller works too, so calls may be nested."""
    waiting = list(enumerate(items))[::-1]
    results: list[Any] = [None] * len(waiting)

    def work() -> None:
        try:
            while True:
                try:
                    index, item = waiting.pop()
                except IndexError:
                    return
                results[index] = function(item)
        finally:
            waiting.clear()  # after a failure or Ctrl-C, the others stop too

    n_helpers = min(thread_count(), len(waiting)) - 1
    context = copy_context()
    if n_helpers > 0:
        context.run(_chosen.set, 1)  # the cores are taken: a nested call stays on its thread
    helpers = [_shared.pool.submit(context.copy().run, work) for _ in range(n_helpers)]
    try:
        context.run(work)
    finally:
        failures = [helper.exception() for helper in helpers if not helper.cancel()]
    for failure in filter(None, failures):
        raise failure
    return results


@cache
def _blas() -> Any:
    import numpy  # noqa: F401  (the controller sees only libraries that are loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Shared:
    """This holds a process's pool and lock. They do not survive a fork, so a child resets it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.pool = ThreadPoolExecutor(limits.THREADS, "sepkit")
        self.lock = threading.Lock()
        self.n_users = 0
        self.blas_limit = ExitStack()

    @contextmanager
    def single_threaded_blas(self) -> Iterator[None]:
        # The limit is process-wide: the first caller in sets it and the last one out lifts it.
        with self.lock:
            if self.n_users == 0:
                self.blas_limit.enter_context(_blas().limit(limits=1))
            self.n_users += 1
        try:
            yield
        finally:
            with self.lock:
                self.n_users -= 1
                if self.n_users == 0:
                    self.blas_limit.close()


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.reset)
