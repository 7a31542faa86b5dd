"""The recipes of docs/features.md, line for line, on public or simulated measurements."""

import doctest
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdcombine
from tests.calibration.expression import real

pytestmark = pytest.mark.slow
PAGE = Path(__file__).parents[1] / "docs/features.md"


def follow(heading, first, **given):
    """Run a section's lines from the one that starts with ``first``, up to the one that shows the result."""
    section = PAGE.read_text(encoding="utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    section = section.split("With a column for each study")[0]
    lines = [example.source for example in doctest.DocTestParser().get_examples(section)]
    start = [line.startswith(first) for line in lines].index(True)
    names = {"np": np, "pd": pd, "stats": stats, "pdcombine": pdcombine, **given}
    exec("".join(lines[start:-1]), names)
    return names


def called(result, key):
    return result[key][result["reject"]]


def screen(guides, sign=1):
    return called(
        follow("Guides to genes", 'guides["rank"]', guides=guides.assign(LFC=sign * guides["LFC"]))["depleted"], "Gene"
    )


def test_several_studies_of_coexpressed_genes_from_their_measurements():
    rng, names = np.random.default_rng(0), np.array([f"G{i}" for i in range(2000)])
    module, genes, pathways = np.arange(2000) // 40, [], []
    sets = pd.DataFrame({"pathway": module, "gene": names})
    for _ in range(20):
        tables, residuals = [], []
        for study, size in enumerate([8, 16, 40]):
            cases = np.arange(size) % 2 == 1
            values = rng.standard_normal((size, 2000)) + 0.5 * rng.standard_normal((size, 50))[:, module]
            values = pd.DataFrame((study + 1) * (values + 1.5 * np.outer(cases, module == 0)), columns=names)
            values = values.loc[:, rng.random(2000) > 0.1]
            t, p = stats.ttest_ind(values[cases], values[~cases])
            tables.append(pd.DataFrame({"study": study, "gene": values.columns, "t": t, "pvalue": p, "samples": size}))
            residuals.append(values - values.groupby(cases).transform("mean"))
        found = follow("Several studies", "long =", tables=tables, all_residuals=residuals, sets=sets)
        genes.append(found["meta"]["pvalue"][~found["meta"]["gene"].isin(names[:40])])
        pathways.append(found["pathways"]["pvalue"])
    assert (np.concatenate(genes) <= 0.05).mean() == pytest.approx(0.05, abs=0.008)
    assert (np.array(pathways)[:, 1:] <= 0.05).mean() < 0.065
    assert (np.array(pathways)[:, 0] < 0.001).mean() >= 0.9


@pytest.mark.parametrize("sign", [1, -1])
def test_replicates_of_a_screen_do_not_differ(data, sign):
    assert len(screen(pd.read_table(data / "screens/hap1_replicates_guides.tsv.gz"), sign)) <= 3


def test_a_screen_finds_the_essential_genes(data):
    known = pd.read_table(data / "screens/hap1_genes.tsv.gz", index_col="id")["known"]
    found = known.reindex(screen(pd.read_table(data / "screens/hap1_guides.tsv.gz")))
    assert (found == "essential").sum() > 400
    assert (found == "nonessential").sum() <= 1


def test_guides_with_low_counts_give_a_few_false_genes_between_replicates(data):
    counts = pd.read_table(data / "screens/ht29_brunello_counts.tsv.gz").set_index("gene").filter(like="rep")
    levels = np.log2((counts + 1) / counts.sum())
    changes = [(levels[one] - levels[other]).rename("LFC") for one, other in permutations(levels, 2)]
    false = [len(screen(each.rename_axis("Gene").reset_index())) for each in changes]
    assert 3 < max(false) < 40


def test_egenes_are_those_of_permutation(data):
    pairs = pd.read_table(data / "qtl/geuvadis_nominal.tsv.gz")
    dosages = pd.read_table(data / "qtl/geuvadis_dosages.tsv.gz", index_col=0).T
    permuted = pd.read_table(data / "qtl/geuvadis_permutations.tsv").pcomb.adjust(p="pval_beta")
    ours = follow("eQTL to eGenes", "panel", pairs=pairs, dosages=dosages)["egenes"]
    both = ours.merge(permuted[["phenotype_id", "pval_beta"]])
    assert set(called(ours, "phenotype_id")) == set(called(permuted, "phenotype_id"))
    assert stats.spearmanr(both["pvalue"], both["pval_beta"]).statistic > 0.99


def test_egenes_hold_their_level_on_null_expression(data):
    pairs = pd.read_table(data / "qtl/geuvadis_nominal.tsv.gz").query("ma_count >= 10")[["phenotype_id", "variant_id"]]
    dosages = pd.read_table(data / "qtl/geuvadis_dosages.tsv.gz", index_col=0).T
    rng, n, gene = np.random.default_rng(0), len(dosages), pd.factorize(pairs["phenotype_id"])[0]
    genotypes, rejected = stats.zscore(dosages[pairs["variant_id"]].to_numpy()), []
    for _ in range(12):
        r = (genotypes * stats.zscore(rng.standard_normal((n, gene.max() + 1)))[:, gene]).mean(axis=0)
        null = pairs.assign(pval_nominal=2 * stats.t.sf(np.abs(r) * np.sqrt((n - 2) / (1 - r**2)), n - 2))
        rejected += list(follow("eQTL to eGenes", "panel", pairs=null, dosages=dosages)["egenes"]["pvalue"] <= 0.05)
    assert np.mean(rejected) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / len(rejected)))


def test_methylation_regions_hold_their_level_and_show_a_planted_change(data):
    betas = pd.read_table(data / "methylation/brain_chr22_betas.tsv.gz", index_col=0).T
    sites, rng = pd.read_table(data / "methylation/brain_chr22_regions.tsv.gz"), np.random.default_rng(0)

    def regions(betas, treated):
        return follow("Methylation regions", "m_values", betas=betas, sites=sites, treated=treated)["regions"]

    null = pd.concat(regions(betas, rng.permutation(20) < 10) for _ in range(20))["pvalue"]
    assert (null <= 0.05).mean() <= 0.06
    assert (null <= 0.001).mean() <= 0.002

    changed, treated = sites["region"].unique()[::20], rng.permutation(20) < 10
    odds = (
        betas / (1 - betas) * 2.0 ** np.outer(treated, betas.columns.isin(sites["cpg"][sites["region"].isin(changed)]))
    )
    found = called(regions(odds / (1 + odds), treated), "region").isin(changed)
    assert found.sum() > 0.8 * len(changed)


def test_exons_agree_with_dexseqs_genes(data):
    exons = pd.read_table(data / "expression/pasilla_exons.tsv.gz")
    ours = set(called(follow("Exons to genes", "spliced", exons=exons)["spliced"], "groupID"))
    theirs = set(exons["groupID"][exons["geneq"] < 0.05])
    assert len(ours & theirs) > 0.9 * len(ours | theirs)


def test_spiked_proteins_are_found(data):
    peptides = pd.read_table(data / "proteomics/ups1_peptides.tsv.gz")
    intensities = peptides.set_index("peptide").filter(like="fmol").T
    given = {"peptides": peptides, "intensities": intensities, "treated": intensities.index.str.startswith("fmol50")}
    spiked = called(follow("Peptides to proteins", "residuals", **given)["proteins"], "protein").str.contains("UPS")
    assert spiked.sum() >= 43
    assert (~spiked).sum() <= 5


def test_influenza_raises_interferon(data):
    expression, sets = real("flu_hour77")
    given = {"expression": expression, "sets": sets, "treated": expression.index.str.startswith("ill")}
    first = follow("Expression to pathways", "test", **given)["pathways"].nlargest(1, "mlog10p").iloc[0]
    assert "interferon" in first["pathway"].lower()
    assert first["reject"]
