"""Work for the tests of worker processes, in a module that a worker can import quickly."""

import os
import signal
import sys

from threadpoolctl import threadpool_info

from pdcombine import workers


def threads(_):
    print("a library's own output")
    counts = {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
    return os.getpid(), counts, os.environ.get("VECLIB_MAXIMUM_THREADS")


def die(*_):
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


def send_half(message, pipe):
    class Half:
        def write(self, data):
            pipe.write(data[: len(data) // 2])
            pipe.flush()
            die()

    SEND(message, Half())


SEND = workers._send


def failing(job, parent, fault, **_):
    if job == 4 and os.getpid() != parent:
        if fault == "killed at work":
            die()
        workers._send = send_half
    return job


def endless(job):
    if job:  # the first runs in the parent
        os.write(sys.stderr.fileno(), b"%d\n" % os.getpid())
    while job:
        sum(range(10**12 if sys.platform == "linux" else 10))  # which holds the interpreter's lock, as LAPACK can
