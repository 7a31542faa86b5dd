import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pdcombine import Panel, PdcombineError, PdcombineWarning
from tests.ld.helpers import COUNTS, PEOPLE, SNPS, VARIANTS, art, panel_of, study, swapped
from tests.simulation import genotypes as simulate


@pytest.mark.parametrize("options", [{}, {"decorrelate": False}, {"keep_variance": 0.99}])
def test_a_panel_is_its_correlation_matrix_and_its_size(options):
    matrix = simulate.labelled(np.corrcoef(COUNTS.T))
    assert_frame_equal(panel_of().ld(matrix.index), matrix)
    assert_frame_equal(art(study(), panel_of(), **options), art(study(), matrix, ld_n=PEOPLE, **options), rtol=1e-6)


@pytest.mark.parametrize("in_sample", [True, False])
def test_keeping_all_the_variance_is_the_papers_transformation(in_sample):
    plain = art(study(), simulate.labelled(np.corrcoef(COUNTS.T)))
    assert_frame_equal(art(study(), panel_of(in_sample=in_sample), keep_variance=1), plain)


def test_plink_files_by_chromosome(tmp_path):
    variants = VARIANTS.assign(chrom=np.repeat([1, 2], 30))
    for chrom, part in (1, slice(30)), (2, slice(30, None)):
        simulate.write_plink(tmp_path / f"chr{chrom}", COUNTS[:, part], variants[part])
    panel = Panel.from_plink([tmp_path / "chr1", tmp_path / "chr2.bed"])
    assert (panel.ld(variants["snp"]).iloc[:30, 30:] == 0).all(axis=None)
    assert_frame_equal(art(study(variants=variants), panel), art(study(variants=variants), panel_of(variants=variants)))
    assert len(pickle.dumps(panel)) < 600
    assert_frame_equal(pickle.loads(pickle.dumps(panel)).ld(["rs1", "rs2"]), panel.ld(["rs1", "rs2"]))


def test_damaged_plink_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="make-bed"):
        Panel.from_plink(tmp_path / "x")
    simulate.write_plink(tmp_path / "x", COUNTS, VARIANTS)
    (tmp_path / "x.bed").write_bytes((tmp_path / "x.bed").read_bytes()[:-9])
    with pytest.raises(PdcombineError, match="cut short"):
        art(study(), Panel.from_plink(tmp_path / "x"))


@pytest.mark.parametrize("decorrelate", [True, False])
def test_alleles_ids_and_order_change_nothing(decorrelate):
    rng, snps = np.random.default_rng(2), study()
    changed = swapped(snps, rng.random(SNPS) < 0.5).sample(frac=1, random_state=0)
    strand = changed.replace({"A": "t", "G": "c"})
    placed = changed.assign(snp="1:" + changed["pos"].astype(str), chrom="chr1")
    expected = art(snps, panel_of(), decorrelate=decorrelate).drop(columns="lead")
    for each in changed, strand, placed, changed.drop(columns="other_allele"):
        assert_frame_equal(art(each, panel_of(), decorrelate=decorrelate).drop(columns="lead"), expected, rtol=1e-9)


def test_each_fate():
    known = pd.DataFrame(
        [("a", 1, "A", "G"), ("b", 2, "A", "T"), ("i", 3, "CA", "C"), ("i", 3, "C", "CA"), ("c", 4, "A", "G"),
         ("d", 5, "A", "G"), ("d", 5, "A", "G")],
        columns=["snp", "pos", "effect_allele", "other_allele"],
    ).assign(chrom=23)  # fmt: skip
    counts = COUNTS[:, :7] * (np.arange(7) != 4)
    fates = [
        ("a", "A", "G", "same"), ("a", "g", "a", "swapped"), ("a", "T", "C", "other_strand"),
        ("a", "C", "T", "other_strand_swapped"), ("a", "A", "C", "allele_mismatch"), ("b", "A", "T", "palindromic"),
        ("b", "T", "A", "palindromic_swapped"), ("i", "CA", "C", "same"), ("i", "C", "CA", "same"),
        ("c", "A", "G", "no_variation"), ("d", "A", "G", "ambiguous"), ("x", "A", "G", "absent"),
    ]  # fmt: skip
    snps = pd.DataFrame(fates, columns=["snp", "A1", "A2", "expected"])
    aligned = panel_of(counts, known).align(snps)
    assert aligned["fate"].tolist() == snps["expected"].tolist()
    assert aligned["flipped"].tolist() == snps["expected"].str.endswith("swapped").tolist()
    by_place = pd.DataFrame({"snp": ["X:1"], "chrom": "chrX", "pos": 1, "A1": "G", "A2": "A"})
    assert panel_of(counts, known).align(by_place)[["panel_snp", "fate"]].to_numpy().tolist() == [["a", "swapped"]]


def test_palindromic_snps_are_dropped_where_the_strand_is_in_doubt():
    variants = VARIANTS.assign(other_allele=np.where(np.arange(SNPS) % 20 == 0, "T", "G"))
    snps = study(variants=variants)
    snps.loc[1, ["effect_allele", "other_allele"]] = "T", "C"
    with pytest.warns(PdcombineWarning, match="A/T and C/G"):
        assert art(snps, panel_of(variants=variants))["n_dropped"].tolist() == [1, 0, 0]


def test_what_the_panel_cannot_use_is_counted():
    snps = study().assign(snp=lambda snps: snps["snp"].mask(snps.index >= 38, "x" + snps["snp"])).drop(columns="pos")
    with pytest.warns(PdcombineWarning, match="none of the group's SNPs"):
        result = art(snps, panel_of(COUNTS * (np.arange(SNPS) != 3)))
    assert (result["n_dropped"].tolist(), result["pvalue"].isna().tolist()) == ([1, 2, 20], [False, False, True])
    with pytest.raises(PdcombineError, match=r"'yrs0'.*'rs0'"):
        art(snps.assign(snp="y" + snps["snp"]), panel_of())


def test_signs_without_alleles_draw_a_warning():
    with pytest.warns(PdcombineWarning, match="no allele columns"):
        art(study()[["gene", "snp", "z"]], panel_of())
    with pytest.warns(PdcombineWarning, match="no allele columns"):
        panel_of().align(study()[["snp"]])


def test_signs_that_may_be_another_traits_draw_a_warning():
    snps = simulate.unsigned(study()).assign(beta=study()["z"], p_bmi=lambda frame: frame["p"])
    with pytest.warns(PdcombineWarning, match="may belong to 'p'"):
        art(snps, panel_of(), p="p_bmi")


def test_missing_genotypes_do_not_shrink_r():
    rng = np.random.default_rng(3)
    counts = simulate.genotypes(3000, 30, rng)
    gaps = np.where(rng.random(counts.shape) < 0.3, np.nan, counts)
    pairs = np.triu_indices(30, 1)
    truth, found = np.corrcoef(counts.T)[pairs], panel_of(gaps, VARIANTS[:30]).ld(simulate.ids(30)).to_numpy()[pairs]
    assert found @ truth / (truth @ truth) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("method", ["art", "chisq"])
def test_more_snps_than_people(method):
    counts, variants = simulate.genotypes(150, 400, np.random.default_rng(4)), simulate.variants(400)
    snps, options = study(counts, variants, genes=1), {"decorrelate": method == "art"}
    from_matrix = snps.pcomb.combine(method, ld=simulate.labelled(np.corrcoef(counts.T)), ld_n=150, **options)
    assert_frame_equal(snps.pcomb.combine(method, ld=panel_of(counts, variants), **options), from_matrix, rtol=1e-6)


def test_a_group_beyond_the_limit_is_refused_and_the_rest_go_on():
    count = 100_011
    counts, variants = simulate.unlinked_genotypes(40, count, np.random.default_rng(5)), simulate.variants(count)
    snps = variants.assign(gene=np.arange(count) < 10, z=(-1.0) ** np.arange(count) / 2)
    with pytest.warns(PdcombineWarning, match="more than 100,000 SNPs"):
        assert art(snps, panel_of(counts, variants))["pvalue"].notna().tolist() == [False, True]


def test_genotypes_that_are_not_counts():
    with pytest.raises(PdcombineError, match="not -9"):
        panel_of(np.where(COUNTS == 2, -9, COUNTS))


@pytest.mark.parametrize("options", [{}, {"decorrelate": False}, {"workers": 2, "z": ["z", "y"]}])
def test_a_panel_for_each_ancestry(options):
    counts = {"EUR": COUNTS, "EAS": simulate.genotypes(90, SNPS, np.random.default_rng(7))}
    panels = {"EUR": panel_of(in_sample=True), "EAS": panel_of(counts["EAS"]), "unused": panel_of()}
    studies = {name: study(counts[name]).eval("y = z / 2") for name in ("EAS", "EUR")}
    both = pd.concat(studies, names=["ancestry"]).reset_index(0).sample(frac=1, random_state=0)
    found = both.groupby(["ancestry", "gene"]).pcomb.art(k=3, ld=pickle.loads(pickle.dumps(panels)), **options)
    apart = pd.concat([art(rows, panels[name], **options) for name, rows in studies.items()], ignore_index=True)
    assert_frame_equal(found.drop(columns="ancestry"), apart)


def test_trouble_with_one_ancestrys_panel_names_it_and_spares_the_rest():
    rows = pd.concat({"A": study(), "B": study().assign(other_allele="C"), "C": study()}, names=["ancestry"])
    with pytest.warns(PdcombineWarning, match="60 have other alleles(?s:.*)For 'B': 60 of the 60(?s:.*)no panel"):
        result = rows.groupby(["ancestry", "gene"]).pcomb.art(ld={"A": panel_of(), "B": panel_of()})
    assert result["pvalue"].notna().tolist() == [True] * 3 + [False] * 6
    for data, panels, cause in [
        (rows.groupby(["gene", "ancestry"]), {"A": panel_of()}, "first key.*like 'A'"),
        (rows, {"A": panel_of()}, "not grouped"),
        (rows.groupby("ancestry"), {"A": panel_of(), "B": np.eye(SNPS)}, "mixes"),
    ]:
        with pytest.raises(PdcombineError, match=cause):
            data.pcomb.art(ld=panels)


def test_neighbouring_snps_without_ld_draw_a_warning_that_can_be_answered():
    genes = study().groupby("gene")
    with pytest.warns(PdcombineWarning, match="lie close together, and 'art', 'omnibus' took"):
        unsaid = genes.pcomb.combine(["art", "omnibus", "berger"], k=3)
    said = genes.pcomb.combine(["art", "omnibus", "berger"], k=3, ld="independent")
    assert said["dependence"][:3].tolist() == ["independent", "independent", "any"]
    assert_frame_equal(said.drop(columns="dependence"), unsaid)
    assert genes.pcomb.art(k=3, ld="independent", n_tests=500)["pvalue"].notna().all()
    with pytest.raises(PdcombineError, match="needs the correlations"):
        genes.pcomb.decorrelate(ld="independent")


def test_rows_that_need_no_ld_stay_quiet():
    snps = study()
    quiet = [
        snps.assign(pos=snps["pos"] * 500).groupby("gene"),
        snps.assign(chrom=np.arange(SNPS) % 20).groupby("gene"),
        snps.drop(columns=["effect_allele", "other_allele"]).groupby("gene"),
        snps.drop(columns="pos").groupby("gene"),
        pd.concat([snps, snps[["effect_allele", "chrom", "pos"]]], axis=1).groupby("gene"),
        snps.assign(chrom=[[i] for i in range(SNPS)]).groupby("gene"),
        pd.concat([snps, snps.assign(z=snps["z"] / 2)]).groupby("snp"),
    ]
    for groups in quiet:
        assert groups.pcomb.fisher()["pvalue"].notna().all()
    assert len(snps.pcomb.combine(["simes", "sidak", "bonferroni", "cauchy", "harmonic", "berger", "holm_min"])) == 7
