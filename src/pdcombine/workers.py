"""Worker processes that end with their parent, and whose own end never leaves it waiting.

Each worker is a new interpreter with two pipes that only it and its parent hold. So when either is killed, even in the
middle of a message, the other reads the end of its pipe. The pools of multiprocessing, loky and joblib share their
pipes, and wait for ever in that case. A worker imports only pdcombine, so a script needs no ``__main__`` guard.
"""

import os
import pickle
import subprocess
import sys
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any, Self, TypeVar, cast

Result = TypeVar("Result")

_THREAD_COUNTS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_READY = b"pdcombine is ready\n"
# The parent gets Ctrl-C too, and ends the worker. What a library prints must not get into the pipe of the results.
# LAPACK may hold the interpreter's lock for minutes, so Linux is asked to kill the worker with its parent.
_SCRIPT = """
import ctypes, os, signal, sys
if sys.platform == "linux":
    ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG
signal.signal(signal.SIGINT, signal.SIG_IGN)
results = os.dup(1)
os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
from pdcombine.workers import serve
serve(results)
"""


class WorkerError(Exception):
    """A worker could not be started, has ended, or could not be sent a job. Its cause says which."""


class Workers:
    """Some worker processes, for the length of a ``with`` block. A thread of the parent attends to each."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._threads = ThreadPoolExecutor(count, "pdcombine")
        self._processes: list[subprocess.Popen[bytes]] = []
        self.started = False  # some worker is ready for a job, or has failed

    def __enter__(self) -> Self:
        environment = os.environ | dict.fromkeys(_THREAD_COUNTS, "1")
        environment["PYTHONPATH"] = os.pathsep.join(str(each) or os.curdir for each in sys.path)
        command, pipe = [sys.executable, "-P", "-c", _SCRIPT], subprocess.PIPE
        with ExitStack() as on_failure:
            on_failure.push(self)
            try:
                for _ in range(self._count):
                    self._processes.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment))
                    self._threads.submit(self._await_start, self._processes[-1])
            except (OSError, RuntimeError) as error:  # the system has no process or thread to spare
                raise WorkerError from error
            on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)  # they read the ends of their pipes
        for process in self._processes:
            with suppress(OSError), process:  # which closes the pipes, and waits
                pass

    def submit(self, work: Callable[[Any], Result], job: object) -> Future[Result]:
        """Run ``work(job)`` in the next idle worker. The future raises what that raises, or else WorkerError."""
        try:
            message = pickle.dumps((work, job), pickle.HIGHEST_PROTOCOL)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise WorkerError from error
        return self._threads.submit(self._run, message)

    def _await_start(self, process: "subprocess.Popen[bytes]") -> None:
        for line in cast(IO[bytes], process.stdout):  # a site's start-up file may print before it
            if line.endswith(_READY):
                break
        self._idle.put(process)
        self.started = True

    def _run(self, message: bytes) -> Any:
        process = self._idle.get()
        try:
            _send(message, cast(IO[bytes], process.stdin))
            succeeded, outcome = pickle.loads(pickle.load(cast(IO[bytes], process.stdout)))
        except Exception as error:
            raise WorkerError from error
        finally:
            self._idle.put(process)
        if not succeeded:
            raise outcome
        return outcome


def serve(descriptor: int) -> None:
    """The life of a worker: it runs the jobs of its standard input, and writes their outcomes to a file descriptor."""
    messages: SimpleQueue[bytes] = SimpleQueue()

    def receive() -> None:
        try:
            while True:
                messages.put(pickle.load(sys.stdin.buffer))
        finally:  # the parent has ended, so the job in hand is of no use
            os._exit(0)

    Thread(target=receive).start()
    try:
        results = os.fdopen(descriptor, "wb")
        results.write(_READY)
        results.flush()
        while True:
            work, job = pickle.loads(messages.get())
            try:
                outcome = True, work(job)
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                outcome = False, error
            _send(pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL), results)
    finally:  # the parent then runs the job itself, and meets any error that it has
        os._exit(1)


def _send(message: bytes, pipe: IO[bytes]) -> None:
    """Write one message whole. A pickle of bytes starts with their length."""
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()
