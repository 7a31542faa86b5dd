"""workers=: the processes, what they leave unchanged, the progress bar and interruption."""

import _thread
import ctypes.util
import multiprocessing
import os
import re
import signal
import sqlite3
import subprocess
import sys
import threading
import time
import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.sparse
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info

from pdcombine import Panel, PdcombineError, PdcombineWarning, parallel, workers
from pdcombine.ld import passes, tiles
from tests import worker_jobs as jobs
from tests.calibration.populations import as_panel
from tests.simulation import genotypes as simulate

COUNTS, VARIANTS = simulate.genotypes(200, 200, np.random.default_rng(0)), simulate.variants(200)
PANEL, LD = as_panel(COUNTS), simulate.labelled(np.corrcoef(COUNTS.T))
ROWS = VARIANTS.assign(gene=np.arange(200) // 10, z=2 * simulate.null_scores(COUNTS, 1, np.random.default_rng(1))[0])
GENES = ROWS.groupby("gene").pcomb


@pytest.fixture
def pools(monkeypatch):
    """Every call with workers= starts processes after its first tile, of two genes. This lists their pools."""
    started, start = [], workers.Workers

    def recorded(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(parallel, "_START_SECONDS", 1e-9)
    monkeypatch.setattr(parallel, "_TRIAL_SECONDS", 0)
    monkeypatch.setattr(passes, "_LEAST_SECONDS_PER_ROW", 0)
    monkeypatch.setattr(tiles, "_TILE_GROUPS", 2)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    monkeypatch.setattr(parallel, "Workers", recorded)
    return started


def run(work, count=6):
    return list(parallel.in_processes(work, range(count), parallel.Workload(count, lambda _: 1), workers=2))


def from_a_database():
    """A function that can neither be pickled nor be called from another thread. It fails for one gene."""
    connection = sqlite3.connect(":memory:")

    def ld(gene, ids):
        connection.execute("select 1" if gene != 7 else "select r from nowhere")
        if gene == 19:
            connection.close()
        return LD

    return ld


def stored(matrix):
    return Panel.from_matrix(matrix, variants=VARIANTS.assign(frequency=COUNTS.mean(axis=0) / 2), sample_size=200)


def with_lock(rows, lock=threading.Lock()):  # noqa: B008  (a lock cannot be pickled)
    return LD.to_numpy()[np.ix_(rows, rows)]


GIVEN = {"given": ROWS.iloc[[33, 150]]}
slow = pytest.mark.slow
CALLS = [
    pytest.param(lambda: {"ld": PANEL, "decorrelate": False}, id="panel"),
    pytest.param(lambda: {"ld": from_a_database()}, id="function"),
    pytest.param(lambda: {"ld": PANEL, **GIVEN}, id="conditional", marks=slow),
    pytest.param(lambda: {"ld": PANEL.residualize(pd.DataFrame({"x": COUNTS[:, 0] % 2}))}, id="adjusted", marks=slow),
    pytest.param(lambda: {"ld": LD.mask(LD.abs() < 0.002), "ld_n": 200}, id="matrix with gaps", marks=slow),
    pytest.param(lambda: {"ld": stored(with_lock), **GIVEN}, id="from_matrix", marks=slow),
    pytest.param(lambda: {"ld": stored(scipy.sparse.csr_array(LD.where(LD.abs() > 0.1, 0)))}, id="sparse", marks=slow),
    pytest.param(lambda: {"ld": Panel.from_data(pd.DataFrame(COUNTS, columns=LD.index))}, id="data", marks=slow),
]


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
@pytest.mark.parametrize("options", CALLS)
def test_processes_give_the_same_results_and_notes(options, pools, monkeypatch):
    monkeypatch.setattr(parallel, "warn", pytest.fail)
    before = threadpool_info()
    one, two = (GENES.combine(["art", "omnibus", "ridge"], k=3, workers=n, **options()) for n in (1, 2))
    assert len(pools) == 1
    assert one["pvalue"].count() >= 20
    assert_frame_equal(one, two, check_exact=True)
    assert [pool for pool in threadpool_info() if pool["filepath"] in {each["filepath"] for each in before}] == before


@slow
def test_the_processes_read_bed_files_themselves(pools, tmp_path):
    for name, part in ("a", slice(0, 95)), ("b", slice(95, 200)):
        simulate.write_plink(tmp_path / name, COUNTS[:, part], VARIANTS[part])
    panel = Panel.from_plink([tmp_path / "a", tmp_path / "b"], keep=[f"iid{i + 1}" for i in range(150)])
    with warnings.catch_warnings(action="ignore", category=PdcombineWarning):
        assert_frame_equal(GENES.art(k=3, ld=panel, workers=2), GENES.art(k=3, ld=as_panel(COUNTS[:150])))
    assert len(pools) == 1


def test_work_that_is_surely_long_starts_the_processes_before_its_first_job(pools):
    seen = (len(pools) for _ in range(3))
    assert list(parallel.in_processes(int, seen, parallel.Workload(3, lambda _: 1, 60), workers=2)) == [1, 1, 1]


@slow
def test_the_processes_have_one_blas_thread(pools, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    pids, threads, on_macos = zip(*run(jobs.threads), strict=True)
    assert [pid == os.getpid() for pid in pids] == [True] + [False] * 5
    assert set().union(*threads) <= {1}
    assert set(on_macos[1:]) == {"1"}


def test_a_short_call_starts_no_process(monkeypatch):
    monkeypatch.setattr(parallel, "Workers", None)
    monkeypatch.setattr(parallel, "perf_counter", iter(np.arange(100) * 0.1).__next__)  # each job takes 0.1 s
    assert run(str, count=15) == list(map(str, range(15)))


def test_a_process_that_may_have_no_children_does_the_work_itself(pools, monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert set(run(lambda _: os.getpid())) == {os.getpid()}


@pytest.mark.parametrize(
    "fault",
    [
        "killed in mid-message",
        "no process starts",
        pytest.param("killed at work", marks=slow),
        pytest.param("the import fails", marks=slow),
        pytest.param("the work cannot be pickled", marks=slow),
    ],
)
def test_no_job_is_lost_if_the_processes_fail(fault, pools, monkeypatch):
    work, children = partial(jobs.failing, parent=os.getpid(), fault=fault), psutil.Process().children()
    if fault == "no process starts":
        monkeypatch.setattr(sys, "executable", "no such interpreter")
    elif fault == "the import fails":
        monkeypatch.setattr(workers, "_SCRIPT", "print('no module')")
    elif fault == "the work cannot be pickled":
        work = partial(work, lock=threading.Lock())
    with pytest.warns(PdcombineWarning, match="ran on one core"):
        assert sorted(run(work, count=12)) == list(range(12))
    assert set(psutil.Process().children()) <= set(children)


SCRIPT = """
import os, sys
import joblib
from pdcombine import parallel
from tests import worker_jobs as jobs

parallel._cores, parallel._START_SECONDS, parallel._TRIAL_SECONDS = lambda: 2, 1e-9, 0


def run(work):
    return list(parallel.in_processes(work, range(4), parallel.Workload(4, lambda _: 1), 2))
"""


def in_a_script(folder, lines, **options):
    (folder / "script.py").write_text(SCRIPT + lines, encoding="utf-8")
    paths = os.pathsep.join([str(folder), str(Path(__file__).parents[1]), *sys.path])
    command = [sys.executable, folder / "script.py"]
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": paths}, stderr=subprocess.PIPE, **options)


@slow
def test_a_script_needs_no_main_guard_and_joblib_runs_before_and_after(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('welcome', end=' ', flush=True)", encoding="utf-8")
    lines = """
for _ in range(2):
    print("joblib:", sum(joblib.Parallel(2)(joblib.delayed(abs)(-i) for i in range(4))))
    print("ours:", sum(pid != os.getpid() for pid, *_ in run(jobs.threads)))
"""
    output, errors = in_a_script(tmp_path, lines, stdout=subprocess.PIPE).communicate()
    assert (re.findall(rb"(\w+): (\d)", output), errors) == ([(b"joblib", b"6"), (b"ours", b"3")] * 2, b"")


@slow
def test_the_processes_end_when_their_parent_is_killed(tmp_path):
    with in_a_script(tmp_path, "run(jobs.endless)") as parent:
        busy = [psutil.Process(int(parent.stderr.readline())) for _ in range(2)]
        parent.kill()
        parent.communicate(timeout=10)  # the end of stderr comes once every process that holds it has ended
    assert [each for each in psutil.wait_procs(busy, 1)[1] if each.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_long_work_and_its_processes(workers, pools, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    children = set(psutil.Process().children())

    def ld(gene, ids):
        return np.eye(1) if gene < 2 else LD

    def interrupt():
        while workers > 1 and not pools:
            time.sleep(0.01)
        time.sleep(0.5)
        _thread.interrupt_main()

    threading.Thread(target=interrupt, daemon=True).start()
    rows = ROWS[(ROWS["gene"] > 1) | (ROWS.index % 10 == 0)]  # the first tile is quick
    with pytest.raises(KeyboardInterrupt):
        rows.groupby("gene").pcomb.art(ld=ld, decorrelate=False, n_resamples=10**9, workers=workers)
    assert set(psutil.Process().children()) <= children


def test_all_cores_means_those_that_the_process_may_use(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert parallel.worker_count(-1) == 1


def test_openmp_is_held_to_one_thread_in_each_thread():
    if not (library := ctypes.util.find_library("gomp")):
        pytest.skip("there is no OpenMP library")
    script = f"""
import ctypes
from pdcombine.parallel import thread_map
limit = ctypes.CDLL({library!r}).omp_get_max_threads
with thread_map(2, 8) as on_threads:
    print(max(on_threads(lambda _: limit(), range(8))), limit())
"""
    output = subprocess.check_output([sys.executable, "-c", script], env={**os.environ, "OMP_NUM_THREADS": "4"})
    assert output.split() == [b"1", b"4"]


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
def test_the_progress_bar(capsys):
    GENES.art(ld=LD)
    assert capsys.readouterr().err == ""
    GENES.art(ld=LD, progress=True)
    assert "20/20" in capsys.readouterr().err
    GENES.stouffer(ld=LD, direction="either", progress=True)
    assert "20/20" in capsys.readouterr().err


@slow
def test_a_bed_file_that_changes_during_a_call_is_an_error_in_the_processes(pools, tmp_path, monkeypatch):
    simulate.write_plink(tmp_path / "x", COUNTS, VARIANTS)
    submit = workers.Workers.submit

    def change_and_submit(pool, *arguments):
        os.utime(tmp_path / "x.bed", (1, 1))
        return submit(pool, *arguments)

    monkeypatch.setattr(workers.Workers, "submit", change_and_submit)
    with pytest.raises(PdcombineError, match="has changed since"):
        GENES.art(k=3, ld=Panel.from_plink(tmp_path / "x"), workers=2)
    assert len(pools) == 1
