"""Running the scripts in examples/."""

import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"


def run_example(name, *arguments, notes=None):
    command = [sys.executable, "-W", "error::RuntimeWarning", EXAMPLES / name, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0
    assert done.stderr == "" if notes is None else notes in done.stderr
    return done.stdout
