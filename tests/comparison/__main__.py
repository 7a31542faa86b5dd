"""Compare the working tree with an earlier commit. Run with: python -m tests.comparison [section ...]

Both run the calls of battery.py. Columns, dtypes, notes, warnings and errors have to be equal, and ln P has to agree
to 1e-9. A simulated P-value may move within its standard error. The run ends with an error if anything differs.

Against a release, some calls are expected to differ: there are new notes, and docs/upgrading.md lists the results that
were corrected. To check only your own change, give --against HEAD.
"""

import argparse
import os
import pickle
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.measure import ROOT, source_of

TOLERANCE = 1e-9
PVALUES = {"pvalue": "mlog10p", "pvalue_given": "mlog10p_given", "pvalue_adj": "mlog10p_adj"}


def record(sections, path):
    """Run the battery on the pdcombine that is on the path, and store each call's result, warnings and error."""
    from tests.comparison import battery

    outcomes = {}
    warnings.simplefilter("ignore")
    for section in battery.SECTIONS:
        for label, call in section() if not sections or section.__name__ in sections else ():
            with warnings.catch_warnings(record=True, action="always") as caught:
                try:
                    result = call()
                except Exception as error:
                    result = f"{type(error).__name__}: {error}".replace(battery.FOLDER.name, "")
            lines = {line for each in caught for line in str(each.message).splitlines()}
            outcomes[section.__name__, label] = result, lines
    path.write_bytes(pickle.dumps(outcomes))


def compare(old, new):
    """The differences between two results, and the largest difference in ln P of those that are not simulated."""
    if isinstance(old, str) or isinstance(new, str):
        old, new = (each if isinstance(each, str) else "a result" for each in (old, new))
        return [f"- {old}", f"+ {new}"] * (old != new), 0.0
    old, new = pd.DataFrame(old), pd.DataFrame(new)
    if not (old.dtypes.equals(new.dtypes) and old.index.equals(new.index) and old.attrs.items() <= new.attrs.items()):
        return [f"the layout differs: {old.shape} {old.dtypes.to_dict()} and {new.shape} {new.dtypes.to_dict()}"], 0.0
    error = np.zeros(len(old))  # relative, and so that of ln P
    if "pvalue_se" in old:
        error = np.nan_to_num((old["pvalue_se"] / old["pvalue"]).to_numpy(), nan=0.0)
    if "dependence" in old and "pvalue_se" not in old:  # direction= simulates, and shows no error
        error = np.where(old["dependence"] == "correlated", np.nan, 0)
    simulated = error != 0
    problems, largest = [], 0.0
    for name in old:
        if name in PVALUES and PVALUES[name] in old:
            continue
        before, after = old[name], new[name]
        if name in PVALUES.values():
            gap = np.log(10) * (before - after).abs().to_numpy()
            largest = max(largest, np.nanmax(gap[~simulated], initial=0))
            differs = (gap > TOLERANCE + np.nan_to_num(error)) | (before.isna() != after.isna())
        elif name == "pvalue_se":
            differs = ~np.isclose(before, after, rtol=0.5, atol=0, equal_nan=True)
        elif before.dtype.kind == "f":
            differs = ~np.isclose(before, after, rtol=1e-8, atol=TOLERANCE, equal_nan=True)
        else:
            differs = before.astype(str).fillna("") != after.astype(str).fillna("")
        rows = np.flatnonzero(differs)
        problems += [f"{name}, row {row}: {before.iloc[row]!r} and {after.iloc[row]!r}" for row in rows[:2]]
    return problems, largest


def compare_warnings(old, new):
    """The lines that only one of two calls warned of.

    A list of notes that was cut short is left out, since ties decide which are shown. The `note` column has them all.
    """
    if any(line.endswith("other notes") for line in old & new):
        old, new = ({line for line in lines if not line.startswith("  ")} for lines in (old, new))
    return [f"- {line}" for line in sorted(old - new)] + [f"+ {line}" for line in sorted(new - old)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help="names of functions in battery.py; by default all")
    parser.add_argument("--against", default="0fe62dc", help="a commit; by default that of release 0.3.0")
    parser.add_argument("--cache", type=Path, help="a file that keeps that commit's results for the next run")
    parser.add_argument("--record", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.record:
        return record(arguments.sections, arguments.record)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source_of(arguments.against, folder)
        files = {folder: arguments.cache or folder / "old", ROOT: folder / "new"}
        runs = [
            subprocess.Popen(
                [sys.executable, "-m", "tests.comparison", *arguments.sections, "--record", file.resolve()],
                cwd=ROOT,
                env={**os.environ, "PYTHONPATH": str(tree / "src"), "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "Agg"},
            )
            for tree, file in files.items()
            if not file.exists()
        ]
        if any([run.wait() for run in runs]):  # noqa: C419  (waits for both)
            sys.exit("The battery did not run to its end.")
        old, new = (pickle.loads(file.read_bytes()) for file in files.values())

    differing, largest = 0, 0.0
    for key, (result, warned) in new.items():
        problems, gap = compare(old[key][0], result)
        problems += compare_warnings(old[key][1], warned)
        differing, largest = differing + bool(problems), max(largest, gap)
        if problems:
            print(": ".join(key), *(re.sub(r"np\.\w+", "", line) for line in problems), sep="\n    ")
    errors = sum(isinstance(result, str) for result, _ in new.values())
    print(f"{len(new)} calls, of which {errors} end in an error; {differing} differ from {arguments.against}.")
    print(f"Without simulation, ln P differs by at most {largest:.1e}.")
    sys.exit(bool(differing))


main()
