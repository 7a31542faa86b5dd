"""Running jobs on threads, with BLAS held to one thread each and a progress bar."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from functools import cache
from itertools import chain, islice
from threading import Event, Lock
from typing import Any, TypeVar

Job = TypeVar("Job")


def run_jobs(
    work: Callable[[Job], int], jobs: Iterator[Job], total: int, workers: int, progress: bool | None, stop: Event
) -> None:
    """Do every job; each returns how many of ``total`` it finished. On an interrupt, set ``stop``."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if progress is None else progress
    first = list(islice(jobs, 2))
    # Matrices of a gene's size decompose several times faster on one BLAS thread than on many.
    blas = _ONE_BLAS_THREAD if len(first) > 1 else nullcontext()
    with blas, tqdm(total=total, unit=" groups", delay=0 if progress else 2, disable=not shown) as bar:
        if workers == 1:
            for job in chain(first, jobs):
                bar.update(work(job))
        else:
            _on_threads(work, chain(first, jobs), workers, bar.update, stop)
        bar.update(total - bar.n)


def _on_threads(
    work: Callable[[Job], int], jobs: Iterator[Job], workers: int, report: Callable[[int], Any], stop: Event
) -> None:
    def work_through(batch: list[Job]) -> int:
        return sum(work(job) for job in batch if not stop.is_set())

    pool = ThreadPoolExecutor(workers, thread_name_prefix="pdcombine")
    pending: deque[Future[int]] = deque()
    try:
        while batch := list(islice(jobs, 4)):
            pending.append(pool.submit(work_through, batch))
            if len(pending) > 8 * workers:  # only a few jobs' matrices are held at once
                report(_result(pending.popleft()))
        while pending:
            report(_result(pending.popleft()))
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _result(future: Future[int]) -> int:
    while not future.done():
        wait([future], timeout=0.1)  # a wait without a timeout is deaf to a notebook's interrupt on Windows
    return future.result()


class _OneBlasThread:
    """The limit is the whole process's, so of several calls at once the first sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = Lock(), 0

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
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
