import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests import simulate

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
def test_gwas_to_pathways_writes_three_tables_that_hold_no_formula(tmp_path):
    rng, variants = np.random.default_rng(0), simulate.variants(500).assign(pos=2_000_000 * np.arange(1, 501))
    simulate.write_plink(tmp_path / "panel", rng.binomial(2, 0.4, (100, 500)), variants)
    variants.assign(z=rng.standard_normal(500)).to_csv(tmp_path / "gwas.csv", index=False)
    genes = variants[::2].assign(gene=lambda rows: "G" + rows["snp"], start=lambda rows: rows["pos"])
    genes.assign(end=genes["start"] + 2_000_000)[["gene", "chrom", "start", "end"]].to_csv(
        tmp_path / "genes.csv", index=False
    )
    (tmp_path / "sets.gmt").write_text("\t".join(["=1+1", "a set", *genes["gene"][:20]]) + "\n")
    files = [tmp_path / name for name in ("gwas.csv", "panel", "genes.csv", "sets.gmt")]
    run_example("gwas_to_pathways.py", *files, "--out", tmp_path, "--method", "omnibus")
    assert pd.read_table(tmp_path / "genes.tsv")["method"].tolist() == ["omnibus"] * 250
    for name in "pathways.tsv", "enrichment.tsv":
        assert pd.read_table(tmp_path / name)[["pathway", "n"]].iloc[0].tolist() == ["'=1+1", 20]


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
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 4
    assert not [each for each in outputs if "Warning" in str(each.get("text"))]
