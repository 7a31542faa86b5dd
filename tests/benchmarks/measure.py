"""Timing and reporting for the benchmarks. Every figure is a ratio between things measured in one run."""

import io
import subprocess
import sys
import tarfile
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path

import psutil  # which comes with Dask

ROOT = Path(__file__).parents[2]

#: With this flag everything runs at a size that shows only whether it runs, and no target or limit counts.
TINY = "--tiny" in sys.argv


def sized(full, tiny):
    return tiny if TINY else full


def source_of(commit, folder):
    """The source of a commit, unpacked in a folder, as an entry for PYTHONPATH."""
    if not (folder / "src").exists():
        archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as source:
            source.extractall(folder, filter="data")
    return folder / "src"


def seconds(*functions, repeats=3):
    """The best time of each function, taking turns so that they meet the same machine."""
    best = [float("inf")] * len(functions)
    for _ in range(sized(repeats, 1)):
        for i, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def peak_bytes(function):
    """The most that Python and NumPy hold during the call, beyond what they held before."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def in_a_process(script):
    """The time of a script after its imports, and the peak memory of its process and its children together, in GB."""
    script = (
        "import time, warnings, pandas as pd, pdcombine; from tests.benchmarks.measure import peak_of_process;"
        f"warnings.simplefilter('ignore'); start = time.time(); {script}; print(time.time() - start, peak_of_process())"
    )
    together = 0
    with psutil.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            with suppress(psutil.Error):  # one of them has just ended
                together = max(together, sum(each.memory_info().rss for each in [process, *process.children(True)]))
            time.sleep(0.1)
        taken, peak = map(float, process.stdout.read().split())
    return taken, max(peak, together) / 1e9


def peak_of_process():
    """The most memory that this process has held, in bytes."""
    if sys.platform == "linux":  # where getrusage would count the parent's too
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def report(label, value, target=None, unit="×", at_least=False, detail=""):
    verdict = ""
    if target is not None and not TINY:
        met = value >= target if at_least else value <= target
        verdict = f"{'≥' if at_least else '≤'} {target:g}{unit} {'met' if met else 'MISSED'}"
    print(f"{label:<62}{value:>9.2f}{unit:<7}{verdict:<24}{detail}", flush=True)


def main(*benchmarks):
    """Run the benchmarks named on the command line, or all."""
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    names = [name for name in sys.argv[1:] if name != "--tiny"]
    unknown = set(names) - by_name.keys()
    if unknown:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(by_name)}.")
    for name in names or by_name:
        print(f"\n{name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
