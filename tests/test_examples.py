import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def run_example(name, *arguments, notes=None):
    command = [sys.executable, "-W", "error::RuntimeWarning", EXAMPLES / name, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0
    assert done.stderr == "" if notes is None else notes in done.stderr
    return done.stdout


def test_quickstart():
    output = run_example("quickstart.py")
    assert "0.044873" in output
    assert "with LD" in output


@pytest.mark.slow
def test_the_papers_simulations(tmp_path):
    pytest.importorskip("matplotlib")
    output = run_example("reproduce_paper.py", "5", "formulas", "figures", "--replicates", "3000", "--out", tmp_path)
    assert float(output.split("the largest difference is ")[1].split()[0]) < 0.025 + 4 * 0.5 / 3000**0.5
    assert "| 4 | 0.047410963 | 0.047410963 |" in output
    assert (tmp_path / "paper_figures.png").exists()


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    pytest.importorskip("nbclient")
    executed = tmp_path / "tutorial.ipynb"
    command = [Path(sys.executable).with_name("jupyter-execute"), EXAMPLES / "tutorial.ipynb", "--output", executed]
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    subprocess.run(command, check=True, env=environment)
    outputs = [each for cell in json.loads(executed.read_bytes())["cells"] for each in cell.get("outputs", [])]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 3
    assert not [each for each in outputs if "Warning" in str(each.get("text"))]
