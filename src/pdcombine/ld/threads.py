"""Running jobs on threads, with BLAS held to one thread each and a progress bar."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from functools import cache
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
    # Matrices of a gene's size decompose several times faster on one BLAS thread than on many.
    blas = _ONE_BLAS_THREAD if total > 1 else nullcontext()
    with blas, tqdm(total=total, unit=" groups", delay=0 if progress else 2, disable=not shown) as bar:
        if workers == 1:
            for job in jobs:
                bar.update(work(job))
        else:
            _on_threads(work, jobs, workers, bar.update, stop)
        bar.update(total - bar.n)


def _on_threads(
    work: Callable[[Job], int], jobs: Iterator[Job], workers: int, report: Callable[[int], Any], stop: Event
) -> None:
    pool = ThreadPoolExecutor(workers, thread_name_prefix="pdcombine")
    pending: set[Future[int]] = set()

    def wait_until(most: int) -> None:
        while len(pending) > most:
            # A wait without a timeout is deaf to a notebook's interrupt on Windows.
            for future in wait(pending, 0.1, FIRST_COMPLETED).done:
                pending.remove(future)
                report(future.result())

    try:
        for job in jobs:
            pending.add(pool.submit(work, job))
            wait_until(workers)  # only a few jobs' matrices are held at once
        wait_until(0)
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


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
