"""Running jobs on several cores, with BLAS held to one thread on each, and a progress bar.

The work on a gene is many small steps that hold Python's global interpreter lock, so it is spread over processes, by
`in_processes`. Work that is nearly all large matrix products uses `thread_map`.
"""

import multiprocessing
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from itertools import chain
from threading import Lock
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from .diagnostics import warn
from .errors import PdcombineError, is_number
from .workers import WorkerError, Workers

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Job = TypeVar("Job")
Result = TypeVar("Result")

_QUIET_SECONDS = 2  # work that ends sooner shows no bar unless one is asked for
_POLL_SECONDS = 0.1  # a wait without a timeout is deaf to a notebook's interrupt on Windows
_START_SECONDS = 1.0  # that a process takes to start, and so the least work that is worth one
_TRIAL_SECONDS = 0.2  # of work, from which the time of the rest is estimated


def worker_count(workers: object) -> int:
    """The number of cores for ``workers=``. -1 means all that this process may use."""
    if not (is_number(workers) and workers % 1 == 0 and (1 <= workers <= 10_000 or workers == -1)):
        raise PdcombineError(f"workers={workers!r} is not allowed. Give a whole number of cores, or -1 for all.")
    return _cores() if workers == -1 else int(workers)


@contextmanager
def progress_bar(total: int, progress: bool | None) -> Iterator[Callable[[int], object]]:
    """Show a progress bar over ``total`` groups, and give the function that advances it."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if progress is None else progress
    with tqdm(total=total, unit=" groups", delay=0 if progress else _QUIET_SECONDS, disable=not shown) as bar:
        yield bar.update
        bar.update(total - bar.n)


class Workload(NamedTuple):
    """What is known of the size of some jobs before they run."""

    groups: int  # in all of them, at most
    groups_of: Callable[[Any], int]  # in one
    least_seconds: float = 0  # that they take on one core


def in_processes(
    work: Callable[[Job], Result], jobs: Iterable[Job], size: Workload, workers: int
) -> Generator[Result, None, None]:
    """Run ``work`` on each job, and give the results in any order. Closing the generator ends the processes.

    The calling thread makes the jobs, a few at a time. It also runs them, until it is clear that the rest will take
    long and the processes have started. So a short call waits for none.
    """
    jobs = iter(jobs)
    # A Dask worker is a daemon, and has its share of the cores. A frozen application has no interpreter to start.
    if multiprocessing.current_process().daemon or getattr(sys, "frozen", False):
        workers = 1
    busy, done = 0.0, 0
    with _one_blas_thread(size.groups):
        if workers > 1 and size.least_seconds >= 2 * _START_SECONDS:  # they can start while the first job is made
            processes = min(workers, _cores(), size.groups)
            if 2 <= processes <= size.least_seconds / _START_SECONDS:
                yield from _in_pool(work, jobs, processes, work_meanwhile=True)
        for job in jobs:
            start = perf_counter()
            result = work(job)
            taken = perf_counter() - start
            yield result
            busy, done = busy + taken, done + size.groups_of(job)
            worthwhile = min(workers, size.groups - done, busy * (size.groups - done) / done / _START_SECONDS)
            if busy > _TRIAL_SECONDS and worthwhile >= 2 and (processes := min(int(worthwhile), _cores())) >= 2:
                yield from _in_pool(work, jobs, processes, work_meanwhile=taken < _START_SECONDS)


def _in_pool(
    work: Callable[[Job], Result], jobs: Iterator[Job], processes: int, work_meanwhile: bool
) -> Iterator[Result]:
    """Run all the remaining jobs in new processes. If those fail, the jobs are run here."""
    pending: dict[Future[Result], Job] = {}
    unsent: list[Job] = []

    def until_at_most(count: int) -> Iterator[Result]:
        while len(pending) > count:
            for future in wait(pending, _POLL_SECONDS, FIRST_COMPLETED).done:
                yield future.result()
                del pending[future]

    try:
        with Workers(processes) as workers:
            for job in jobs:
                if work_meanwhile and not workers.started:
                    yield work(job)
                    continue
                unsent.append(job)
                future = workers.submit(work, job)
                pending[future] = unsent.pop()
                yield from until_at_most(processes)  # so that few jobs are in memory
            yield from until_at_most(0)
    except WorkerError as error:
        warn(
            "processes_failed",
            f"The worker processes failed with {type(error.__cause__).__name__}, so the rest of the work ran on one "
            "core. The results are complete. If memory ran out, lower workers=.",
        )
    yield from map(work, chain(pending.values(), unsent, jobs))


@contextmanager
def thread_map(workers: int, groups: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A function like ``map`` that runs on threads, for short jobs that have ``groups`` groups in all."""
    with _one_blas_thread(groups):
        if workers == 1:
            yield map
            return
        # A BLAS that is built on OpenMP takes its limit from the calling thread.
        pool = ThreadPoolExecutor(workers, "pdcombine", partial(_controller().limit, limits=1, user_api="openmp"))
        try:
            yield pool.map
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _cores() -> int:
    """The cores that this process may use, which on a cluster's node are fewer than the machine has."""
    import joblib

    return joblib.cpu_count()


def _one_blas_thread(groups: int) -> AbstractContextManager[None]:
    """Matrices of a gene's size decompose several times faster on one BLAS thread. A single group may use them all."""
    return _ONE_BLAS_THREAD if groups > 1 else nullcontext()


class _OneBlasThread:
    """Holds BLAS to one thread. The limit is process-wide: the first concurrent call sets it, the last lifts it."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._limit = _controller().limit(limits=1, user_api="blas")

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


@cache
def _controller() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
