import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, ttest_ind_from_stats

import pdcombine
from tests.helpers import EXAMPLES, run_example
from tests.simulation import genotypes as simulate
from tests.simulation import phenotypes


def code_in(page, heading, number=0):
    """A block of Python from the manual, by its number after a heading."""
    text = (EXAMPLES.parent / page).read_text(encoding="utf-8")
    return text.split(heading)[1].split("```python\n")[1 + number].split("```")[0]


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
@pytest.mark.parametrize(
    ("columns", "symbols"),
    [("snp chrom pos A1 A2 beta se p", True), ("snp chrom pos A1 A2 z", False), ("snp A1 A2 z", False)],
)
def test_the_manuals_gwas(tmp_path, monkeypatch, columns, symbols):
    rng, count = np.random.default_rng(0), 300
    counts = np.hstack([simulate.genotypes(400, 8, rng, switch=0.02) for _ in range(count // 2)])
    pair, place = np.divmod(np.arange(counts.shape[1]), 8)  # two genes of four SNPs share each stretch of LD
    variants = simulate.variants(len(pair)).assign(chrom=pair // 25 + 1, pos=(pair % 25 + 1) * 6_000_000 + 9000 * place)
    causes = np.array([8 * 3, 8 * 60, 8 * 129]) + 3  # the last is in the MHC
    z = simulate.null_scores(counts, 1, rng)[0]
    for cause in causes:
        near = pair == pair[cause]
        z[near] += 12 * np.corrcoef(counts[:, near].T)[3]
    sumstats = variants.assign(A1="A", A2="G", z=z, beta=z / 50, se=0.02, p=2 * norm.sf(np.abs(z)))
    table = variants[::4].assign(
        gene=range(count), start=lambda rows: rows["pos"], end=lambda rows: rows["pos"] + 27_000
    )
    table = table.assign(strand="+", symbol="S" + table["gene"].astype(str))

    monkeypatch.chdir(tmp_path)
    simulate.write_plink(tmp_path / "1000G_eur", counts, variants)
    sumstats[columns.split()].to_csv("height.tsv.gz", sep="\t", index=False)
    names = ["gene", "chrom", "start", "end", *["strand", "symbol"] * symbols]
    table[names].to_csv("NCBI37.3.gene.loc", sep="\t", header=False, index=False)
    Path("pathways.gmt").write_text("\t".join(["a set", "simulated", *map(str, range(0, count, 15))]) + "\n")
    exec(code_in("docs/gwas.md", "# A whole GWAS"), found := {"pd": pd, "pdcombine": pdcombine})
    pytest.importorskip("matplotlib.pyplot").close("all")

    assert sorted(found["independent"]["gene"].astype(int) // 2) == pair[causes[:2]].tolist()
    assert found["genes"]["signal"].count() > 2
    assert set(variants["snp"][causes[:2]]) <= set(found["drivers"]["snp"])
    assert len(pd.read_table("genes.tsv")) == count - 2
    assert found["pathways"]["n"].tolist() == [20]
    assert Path("genes.png").exists()

    if symbols:
        for number in 0, 1:
            exec(code_in("docs/signals.md", "## Files for PoPS", number), found)
        z = pd.read_csv("height.z.tsv", sep="\t", index_col=0)  # as scDRS reads it
        assert (z.shape, z["height"].idxmax()) == ((count - 2, 1), found["independent"]["symbol"].iloc[0])
    if "pos" in columns:
        exec(code_in("README.md", "## From a GWAS"), short := {"pdcombine": pdcombine})
        assert set(short["genes"].query("reject")["gene"]) >= set(found["independent"]["gene"])
        assert short["pathways"]["n"].tolist() == [20]


def test_the_line_that_corrects_inflation(tmp_path):
    z = np.array([3.0, -45, 0.5])
    variants = simulate.variants(3).assign(beta=z / 100, se=0.01, p=2 * norm.sf(abs(z)))
    variants.to_csv(tmp_path / "gwas.csv", index=False)
    names = {"sumstats": pdcombine.read_sumstats(tmp_path / "gwas.csv"), "intercept": 1.1}
    exec(code_in("docs/gwas.md", "## What a gene's test cannot know"), names)
    assert names["sumstats"].pcomb.chisq(ld=np.eye(3))["statistic"].item() == pytest.approx(z @ z / 1.1)


@pytest.mark.slow
def test_the_recipe_for_rare_variants_from_phenotypes():
    rng, individuals, traits = np.random.default_rng(0), 3000, 4000
    counts = rng.binomial(2, np.geomspace(0.0005, 0.008, 24), (individuals, 24))
    counts[:, 1::4] = np.minimum(counts[:, 1::4] + counts[:, ::4] * (rng.random((individuals, 6)) < 0.7), 2)  # LD
    counts = counts[:, counts.any(axis=0)]
    frequency, variants = counts.mean(axis=0) / 2, simulate.variants(counts.shape[1])
    panel = pdcombine.Panel.from_genotypes(
        pd.DataFrame(counts, columns=variants["snp"]), variants=variants, in_sample=True
    )

    def results(effects):
        y = (counts @ effects)[:, None] + rng.standard_normal((individuals, traits))
        snps = simulate.as_genes(phenotypes.least_squares(counts, y)).merge(
            variants.assign(EAF=frequency, N=individuals)
        )
        names = {"np": np, "snps": snps, "panel": panel}
        with warnings.catch_warnings(action="ignore", category=pdcombine.PdcombineWarning):  # of a very rare lead
            exec(code_in("docs/gwas.md", "## Rare variants"), names)
        return y, names["burden"], names["acat_v"]["pvalue"]

    y, burden, acat_v = results(np.zeros(len(variants)))
    score = counts @ np.where(frequency < 0.01, (1 - frequency) ** 24, 0)
    np.testing.assert_allclose(
        burden["mlog10p"],
        -np.log10(2 * norm.sf(abs(phenotypes.least_squares(score[:, None], y)[:, 0]))),
        rtol=0.03,
        atol=0.03,
    )
    for p in burden["pvalue"], acat_v:
        for level in 0.05, 0.005:
            assert abs((p <= level).mean() - level) < 4 * np.sqrt(level / traits)
    assert (results(np.full(len(variants), 0.35))[1]["pvalue"] < 2.5e-6).mean() > 0.8
    assert (results(np.where(np.arange(len(variants)) == len(variants) - 1, -1.1, 0))[2] < 2.5e-6).mean() > 0.8


@pytest.mark.slow
def test_the_papers_simulations(tmp_path):
    pytest.importorskip("matplotlib")
    output = run_example("reproduce_paper.py", "5", "formulas", "figures", "--replicates", "3000", "--out", tmp_path)
    assert float(output.split("the largest difference is ")[1].split()[0]) < 0.025 + 4 * 0.5 / 3000**0.5
    assert "| 4 | 0.047410963 | 0.047410963 |" in output
    assert (tmp_path / "paper_figures.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "figures"), [("transcripts.ipynb", 1), ("tutorial.ipynb", 5)])
def test_the_tutorials(name, figures, tmp_path):
    pytest.importorskip("nbclient")
    executed = tmp_path / name
    command = [Path(sys.executable).with_name("jupyter-execute"), EXAMPLES / name, "--output", executed]
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    subprocess.run(command, check=True, env=environment)
    outputs = [each for cell in json.loads(executed.read_bytes())["cells"] for each in cell.get("outputs", [])]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == figures
    assert not [each for each in outputs if "Warning" in str(each.get("text"))]


def test_the_tutorials_pathways_hold_their_level_with_missing_transcripts():
    cells = json.loads((EXAMPLES / "transcripts.ipynb").read_bytes())["cells"]
    (code,) = ("".join(each["source"]) for each in cells if "Panel.from_data(residuals)" in "".join(each["source"]))
    rng, number, treated, found = np.random.default_rng(0), np.arange(6000) // 3, np.arange(20) < 10, []
    rows = pd.DataFrame({"gene": [f"G{i}" for i in number], "transcript": np.arange(6000)})
    sets = dict(enumerate(rows["gene"].to_numpy()[::3].reshape(-1, 40)))
    for _ in range(10):  # the genes of a set are co-expressed, and the transcripts' levels differ widely
        values = rng.standard_normal((20, 50))[:, number // 40] + rng.standard_normal((20, 6000))
        values = np.where(rng.random(values.shape) < 0.1, np.nan, values + rng.normal(0, 20, 6000))
        groups = [(np.nanmean(x, 0), np.nanstd(x, 0, ddof=1), np.isfinite(x).sum(0)) for x in np.split(values, 2)]
        t, p = ttest_ind_from_stats(*groups[0], *groups[1])
        genes = rows.assign(logFC=t, pvalue=p).groupby("gene").pcomb.simes(direction="either")
        names = {"expression": pd.DataFrame(values), "transcripts": rows, "treated": treated, "genes": genes}
        exec(code, names := names | {"sets": sets, "pdcombine": pdcombine})
        found += names["pathways"]["pvalue"].tolist()
    assert np.mean(np.array(found) <= 0.05) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / len(found))


def test_a_result_that_is_reloaded_as_the_manual_says_keeps_its_ids_and_notes():
    rows = pd.DataFrame({"gene": ["007", "NA", "8"], "snp": ["01", "2", "3"], "pvalue": [0.1, 0.2, np.nan]})
    with pytest.warns(pdcombine.PdcombineWarning, match="no usable"):
        genes = rows.groupby("gene").pcomb.simes().assign(chrom="22")
    lines = code_in("docs/pandas.md", "## Saving and reloading").replace(">>> ", "").split("by_gene")[0]
    exec(lines, names := {"pd": pd, "genes": genes})
    pd.testing.assert_frame_equal(names["again"], genes, check_dtype=False, check_categorical=False)
