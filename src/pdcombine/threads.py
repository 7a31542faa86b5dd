"""Running jobs on threads, with BLAS held to one thread each, and a progress bar."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from functools import cache
from threading import Event, Lock, local
from typing import TYPE_CHECKING, TypeVar

from .errors import PdcombineError, is_number

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Job = TypeVar("Job")
Result = TypeVar("Result")

_QUIET_SECONDS = 2  # work that ends sooner shows no bar unless one is asked for
_THREAD = local()
_POLL_SECONDS = 0.1  # a wait without a timeout is deaf to a notebook's interrupt on Windows


def thread_count(workers: object) -> int:
    """The number of threads for ``workers=``. -1 means the cores that this process may use."""
    if not (is_number(workers) and workers % 1 == 0 and (1 <= workers <= 10_000 or workers == -1)):
        raise PdcombineError(
            f"workers={workers!r} is not allowed. Give a whole number of threads, or -1 for all cores."
        )
    if workers != -1:
        return int(workers)
    if hasattr(os, "sched_getaffinity"):  # on a cluster's node these are fewer than the machine has
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def progress_bar(total: int, progress: bool | None) -> Iterator[Callable[[int], object]]:
    """Show a progress bar over ``total`` groups, and give the function that advances it."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if progress is None else progress
    with tqdm(total=total, unit=" groups", delay=0 if progress else _QUIET_SECONDS, disable=not shown) as bar:
        yield bar.update
        bar.update(total - bar.n)


@contextmanager
def in_threads(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: int, groups: int
) -> Iterator[Iterator[Result]]:
    """Run ``work`` on each job, and give the results as they come. ``groups`` is the number of groups in all jobs.

    Leaving the context, as an interrupt does, ends each thread at its next `check_interrupt`.
    """
    # Matrices of a gene's size decompose several times faster on one BLAS thread than on many.
    limited = groups > 1
    with _ONE_BLAS_THREAD if limited else nullcontext():
        if workers == 1:
            yield map(work, jobs)
            return
        interrupted = Event()

        def start_thread() -> None:
            _THREAD.interrupted = interrupted
            if limited:  # a BLAS that is built on OpenMP takes its limit from the calling thread
                _controller().limit(limits=1, user_api="openmp")

        pool = ThreadPoolExecutor(workers, "pdcombine", start_thread)
        try:
            yield _as_they_finish((pool.submit(work, job) for job in jobs), workers)
        finally:
            interrupted.set()
            pool.shutdown(wait=False, cancel_futures=True)


def check_interrupt() -> None:
    """End a worker thread whose call has been interrupted. Python itself interrupts only the main thread."""
    if hasattr(_THREAD, "interrupted") and _THREAD.interrupted.is_set():
        raise KeyboardInterrupt


def _as_they_finish(futures: Iterator[Future[Result]], most_pending: int) -> Iterator[Result]:
    """Jobs are started only as others end, so that few of their matrices are held at once."""
    pending: set[Future[Result]] = set()

    def until_at_most(count: int) -> Iterator[Result]:
        while len(pending) > count:
            for future in wait(pending, _POLL_SECONDS, FIRST_COMPLETED).done:
                pending.remove(future)
                yield future.result()

    for future in futures:
        pending.add(future)
        yield from until_at_most(most_pending)
    yield from until_at_most(0)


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
