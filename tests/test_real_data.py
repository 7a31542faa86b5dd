"""Public data, where PDCOMBINE_DATA says to find it."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed

import pdcombine
from tests.helpers import run_example
from tests.ld.conditional_study import residuals_of
from tests.ld.helpers import warnings_of
from tests.reference import textbook


@pytest.fixture
def tox3(data):
    return pd.read_csv(data / "tox3/z_scores.csv"), pd.read_csv(data / "tox3/ld_matrix.csv", header=None)


def test_tox3_decorrelated(tox3):
    z, ld = tox3
    result = z.pcomb.combine(["art", "rtp", "arta", "fisher", "tpm", "chisq"], k=6, ld=ld)
    expected = [6.70499445e-4, 7.28020086e-4, 3.1660326e-3, 2.70685093e-4, 7.95496148e-4, 3.736988e-4]
    assert result["pvalue"].tolist() == pytest.approx(expected, rel=1e-7)
    best = z.pcomb.arta(k=6, rule="best", ld=ld).iloc[0]
    assert (best["pvalue"], best["k_best"]) == (pytest.approx(5.76647926e-3, rel=1e-7), 5)


def test_tox3_under_the_correlated_null(tox3):
    z, ld = tox3
    chisq, rtp = z.pcomb.combine(["chisq", "rtp"], k=6, ld=ld, decorrelate=False, n_resamples=10**6).itertuples()
    assert chisq.pvalue == pytest.approx(4.58837315e-4, rel=1e-8)
    assert abs(rtp.pvalue - 3.58e-4) < 3 * np.hypot(rtp.pvalue_se, 0.04e-4)


def test_gene_p_values_to_pathways(data):
    genes = pd.read_csv(data / "genes/height_magma.genes.out", sep=r"\s+", dtype={"GENE": str})
    lines = [line.split("\t") for line in (data / "pathways/wikipathways_entrez.gmt").read_text().splitlines()]
    sets = pd.DataFrame([(line[0], gene) for line in lines for gene in set(line[2:])], columns=["pathway", "GENE"])
    merged = genes.merge(sets)
    result = merged.groupby("pathway").pcomb.art(k=5, id="GENE").pcomb.adjust()
    assert (len(genes), len(result)) == (17_850, merged["pathway"].nunique())
    assert result["mlog10p_adj"].between(0, result["mlog10p"]).all()
    for row in result[::40].itertuples():
        logp = np.log(np.sort(merged.loc[merged["pathway"] == row.pathway, "P"]))
        assert -row.mlog10p * np.log(10) == pytest.approx(float(textbook.art(logp[:5].tolist(), len(logp))), rel=1e-8)


@pytest.fixture(scope="module")
def height(data):
    snps = pdcombine.read_sumstats(data / "height_chr22/ukb_height_chr22.fastGWA.gz")
    snps = pdcombine.assign_genes(snps, pdcombine.read_genes(data / "genes/NCBI37.3.gene.loc"), window=10_000)
    return snps, pdcombine.Panel.from_plink(data / "height_chr22/1000G_eur_chr22")


@pytest.mark.slow
def test_the_example_ranks_genes_much_as_magma_does(data, tmp_path):
    files = ["height_chr22/ukb_height_chr22.fastGWA.gz", "height_chr22/1000G_eur_chr22", "genes/NCBI37.3.gene.loc"]
    files.append("pathways/wikipathways_entrez.gmt")
    run_example(
        "gwas_to_pathways.py", *(data / name for name in files), "--out", tmp_path, notes="lost most of the lead"
    )
    ours = pd.read_csv(tmp_path / "genes.tsv", sep="\t", index_col="gene")
    magma = pd.read_csv(data / "genes/height_magma.genes.out", sep=r"\s+", index_col="GENE")
    assert ours["mlog10p"].corr(-magma["P"], "spearman") >= 0.7
    assert pd.read_csv(tmp_path / "pathways.tsv", sep="\t")["pvalue_adj"].between(0, 1).sum() > 200
    assert pd.read_csv(tmp_path / "enrichment.tsv", sep="\t")["pvalue"].between(0, 1).all()


@pytest.mark.filterwarnings("ignore:.* groups .* have a note")
def test_swapping_alleles_and_shuffling_rows_change_nothing(height):
    snps, panel = height
    swap = np.random.default_rng(0).random(len(snps)) < 0.5
    other = snps.assign(effect_allele=snps["other_allele"], other_allele=snps["effect_allele"], beta=-snps["beta"])
    changed = pd.concat([snps[~swap], other[swap]]).sample(frac=1, random_state=0)
    one, two = (each.groupby("gene").pcomb.combine(["art", "omnibus"], k=5, ld=panel) for each in (snps, changed))
    pd.testing.assert_frame_equal(one, two, rtol=1e-9, atol=0)


@pytest.mark.slow
def test_panel_matrices_without_ld_n_draw_the_warning(height):
    snps, panel = height
    aligned = snps.assign(beta=snps["beta"].mask(panel.align(snps)["flipped"], -snps["beta"])).groupby("gene")
    with pytest.warns(pdcombine.PdcombineWarning, match="z contradicts the LD.*ld_n"):
        aligned.pcomb.art(k=5, ld=lambda gene, ids: panel.ld(ids))
    with pytest.warns(pdcombine.PdcombineWarning, match="lost most of the lead"):
        regularised = aligned.pcomb.art(k=5, ld=lambda gene, ids: panel.ld(ids), ld_n=378)
    assert not regularised["note"].str.contains("contradicts").any()


@pytest.mark.slow
def test_height_has_the_same_signals_from_a_matrix_and_fewer_with_the_snps_between_genes(height, data):
    snps, panel = height
    found = snps.groupby("symbol").pcomb.signals(k=5, ld=panel).set_index("symbol")
    assert (found["signal"].count(), found["independent"].sum()) == (65, 23)
    assert found["signal"]["RIBC2"] != found["signal"]["SMC1B"]
    everything = pdcombine.read_sumstats(data / "height_chr22/ukb_height_chr22.fastGWA.gz")
    whole = snps.groupby("symbol").pcomb.signals(k=5, ld=panel, snps=everything).set_index("symbol")
    assert whole["signal"]["RIBC2"] == whole["signal"]["SMC1B"]

    aligned = snps.assign(beta=snps["beta"].mask(panel.align(snps)["flipped"], -snps["beta"])).groupby("symbol")
    for ld in panel.ld(snps["snp"].unique()), lambda gene, ids: panel.ld(ids):
        other = aligned.pcomb.signals(k=5, ld=ld, ld_n=378).set_index("symbol")
        same_filter = other["n_eff"] == found["n_eff"]
        assert other["signal"][same_filter].equals(found["signal"][same_filter])


@pytest.mark.slow
def test_the_ld_of_the_height_panel_as_a_matrix_gives_its_genes_and_signals(height, data):
    snps, panel = height
    bed = open_bed(data / "height_chr22/1000G_eur_chr22.bed")
    counts = bed.read(dtype="float64")
    variants = pd.DataFrame(
        {"snp": bed.sid, "chrom": 22, "pos": bed.bp_position, "A1": bed.allele_1, "A2": bed.allele_2}
    )
    stored = pdcombine.Panel.from_matrix(
        lambda rows: np.corrcoef(counts[:, rows].T),
        variants=variants.assign(EAF=counts.mean(axis=0) / 2),
        sample_size=378,
    )
    found, expected = (snps.groupby("gene").pcomb.signals(k=5, ld=ld) for ld in (stored, panel))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=0)


def test_only_the_panel_of_five_ancestries_is_said_to_be_pooled(data):
    def is_said(panel, ids):
        return "pool" in warnings_of(pd.DataFrame({"snp": ids[:50], "z": 0.1}).pcomb.chisq, ld=panel)

    ancestry = pd.read_table(data / "dense/1000G_samples.tsv", index_col="sample")["super_pop"]
    everyone = data / "dense/1000G_all_50Mb"
    cases = [(everyone, None), *((everyone, ancestry.index[ancestry == each]) for each in ("EUR", "EAS", "AFR"))]
    cases += [(data / "dense/1000G_eur_18Mb", None), (data / "height_chr22/1000G_eur_chr22", None)]
    said = [is_said(pdcombine.Panel.from_plink(path, keep=keep), open_bed(f"{path}.bed").sid) for path, keep in cases]
    assert said == [True] + [False] * 5
    dosages = pd.read_table(data / "qtl/geuvadis_dosages.tsv.gz", index_col=0).T
    assert not is_said(pdcombine.Panel.from_genotypes(dosages), dosages.columns)


def test_residual_ld_of_five_ancestries_is_that_of_least_squares(data):
    bed = open_bed(data / "dense/1000G_all_50Mb.bed")
    ancestry = pd.read_table(data / "dense/1000G_samples.tsv", index_col="sample")["super_pop"]
    panel = pdcombine.Panel.from_plink(data / "dense/1000G_all_50Mb").residualize(ancestry[::-1])
    snps = np.flatnonzero(~pd.Index(bed.sid).duplicated(keep=False))[::10]
    residuals = residuals_of(bed.read(np.s_[:, snps], "float64"), pd.get_dummies(ancestry[bed.iid]).to_numpy(float))
    varies = np.linalg.norm(residuals, axis=0) > 1e-6
    np.testing.assert_allclose(panel.ld(bed.sid[snps[varies]]), np.corrcoef(residuals[:, varies].T), atol=1e-10)


def test_height_keeps_its_genes_and_says_which_lost_their_lead(height):
    snps, panel = height
    with pytest.warns(pdcombine.PdcombineWarning, match="lost most of the lead") as caught:
        result = snps.groupby("symbol").pcomb.combine(["art", "omnibus"], k=5, ld=panel)
    found = (result["pvalue"] < 2.5e-6).groupby(result["method"]).sum()
    noted = set(result["symbol"][result["note"] != ""])
    assert found["art"] >= 58
    assert found["omnibus"] >= 64
    assert "POLR3H" in noted
    assert len(noted) <= 20
    assert len(str(caught[0].message).splitlines()) == 2


def test_cauchy_with_ridge_finds_more_genes_for_height(height):
    snps, panel = height
    result = snps.groupby("symbol").pcomb.omnibus(parts=["cauchy", "ridge"], ld=panel)
    assert (result["pvalue"] < 2.5e-6).sum() >= 74


@pytest.mark.slow
def test_height_on_another_build(data, height):
    _, panel = height
    places = pd.read_csv(data / "height_chr22/positions_grch37_grch38.tsv.gz", sep="\t", index_col="rsid")
    snps = pdcombine.read_sumstats(data / "height_chr22/ukb_height_chr22.fastGWA.gz")
    snps = snps[snps["snp"].isin(places.index)]
    moved = snps.assign(pos=snps["snp"].map(places["pos_grch38"]))
    genes = pdcombine.read_genes(data / "genes/NCBI37.3.gene.loc")

    def score(rows):
        return pdcombine.assign_genes(rows, genes, 10_000).groupby("gene").pcomb.omnibus(k=5, ld=panel)

    with pytest.warns(pdcombine.PdcombineWarning) as caught:
        score(moved)
    assert "GRCh38 and the genes on GRCh37" in str(caught[0].message)
    assert "different genome builds" in str(caught[1].message)
    newer = pdcombine.read_genes(data / "genes/NCBI38.gene.loc")
    assert len(pdcombine.assign_genes(moved, newer))
    with pytest.warns(pdcombine.PdcombineWarning, match="GRCh37 and the genes on GRCh38"):
        pdcombine.assign_genes(snps, newer)
    pd.testing.assert_frame_equal(score(panel.locate(moved)), score(snps), check_exact=True)


def test_dense_meta_analyses(data):
    genes = pdcombine.read_genes(data / "genes/NCBI37.3.gene.loc")
    individuals = pd.read_csv(data / "dense/1000G_samples.tsv", sep="\t").groupby("super_pop")["sample"]
    bmi = pdcombine.assign_genes(pdcombine.read_sumstats(data / "dense/bmi_eas_50Mb.txt.gz"), genes, 10_000)
    asian, european = (
        pdcombine.Panel.from_plink(data / "dense/1000G_all_50Mb", keep=individuals.get_group(name))
        for name in ("EAS", "EUR")
    )
    assert bmi.groupby("gene").pcomb.art(k=5, ld=asian)["pvalue"].notna().all()
    with pytest.warns(pdcombine.PdcombineWarning, match="another population"):
        bmi.groupby("gene").pcomb.art(k=5, ld=european)

    alleles = {"effect_allele": "Allele1", "other_allele": "Allele2"}
    giant = pdcombine.read_sumstats(data / "dense/height_giant_18Mb.tsv.gz", **alleles)
    panel = pdcombine.Panel.from_plink(data / "dense/1000G_eur_18Mb")
    assert pdcombine.assign_genes(giant, genes, 10_000).groupby("gene").pcomb.art(k=5, ld=panel)["n"].sum() > 1000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* groups .* have a note")
def test_the_signals_of_height(height):
    snps, panel = height
    found = snps.groupby("symbol").pcomb.signals(k=5, ld=panel).set_index("symbol")
    assert 19 <= found["independent"].sum() <= 30
    assert found["independent"][["SCARF2", "KLHL22"]].tolist() == [True, False]
    assert found["signal"]["KLHL22"] == found["signal"]["SCARF2"]
    shuffled = snps.sample(frac=1, random_state=0).groupby("symbol").pcomb.signals(k=5, ld=panel, workers=2)
    pd.testing.assert_frame_equal(shuffled.set_index("symbol"), found)


@pytest.mark.filterwarnings("ignore:.* groups .* have a note")
def test_the_statuses_of_height_add_up_to_the_counts_of_its_genes(height):
    snps, panel = height
    by_gene = snps.groupby("gene").pcomb
    result, explained = by_gene.art(k=5, ld=panel), by_gene.explain("art", k=5, ld=panel)

    def count(rows):
        return rows.groupby(snps["gene"]).sum().tolist()

    in_n = explained["status"].isin(["used", "rare", "small sample", "beyond the rank of the LD", "used by Bonferroni"])
    assert (count(in_n), count(~in_n)) == (result["n"].tolist(), result["n_dropped"].tolist())
    assert count(explained["status"] == "used") == result["n_eff"].tolist()
    assert count(explained["in_statistic"]) == result["k_used"].fillna(1).tolist()


@pytest.mark.filterwarnings("ignore:.* groups .* have a note")
def test_stage_wise_holm_confirms_exons_of_pasilla(data):
    by_gene = pd.read_table(data / "expression/pasilla_exons.tsv.gz").groupby("groupID").pcomb
    genes = by_gene.simes().pcomb.adjust()
    confirmed = by_gene.adjust("holm", screening=genes).query("reject")
    assert (genes["reject"].sum(), len(confirmed), confirmed["groupID"].nunique()) == (32, 37, 32)
