"""signals(), against a reference loop of conditional analyses."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from pdcombine import PdcombineError, PdcombineWarning
from tests.ld.conditional_study import CAUSE, COUNTS, IN_SAMPLE, INDIVIDUALS, SECOND, VARIANTS, combined, study
from tests.ld.helpers import panel_of, warnings_of


def reference_signals(snps):
    """Each significant gene's signal, and its P when it was settled."""
    left, leads, found = combined(snps, None).query("pvalue <= 2.5e-6"), [], {}
    while len(left):
        top_gene = left.loc[left["mlog10p"].idxmax()]
        leads.append(top_gene["lead"])
        found[top_gene["gene"]] = top_gene["lead"], top_gene["pvalue"]
        others = snps[snps["gene"].isin(left["gene"]) & (snps["gene"] != top_gene["gene"])]
        left = combined(others, snps[snps["snp"].isin(leads)]) if len(others) else left[:0]
        found |= {row.gene: (top_gene["lead"], row.pvalue) for row in left.query("pvalue > 2.5e-6").itertuples()}
        left = left.query("pvalue <= 2.5e-6")
    return pd.DataFrame(found, index=["signal", "pvalue_given"]).T.sort_index()


def test_signals_are_those_of_a_reference_loop():
    snps, _ = study({CAUSE: 20, SECOND: 14})
    found = snps[::-1].groupby("gene").pcomb.signals(ld=IN_SAMPLE, workers=2)
    marginal = combined(snps, None).drop(columns="note")
    assert_frame_equal(found[marginal.columns], marginal)
    assert found["signal"][found["independent"]].tolist() == snps["snp"][[CAUSE, SECOND]].tolist()
    expected, significant = reference_signals(snps), found.dropna(subset="signal")
    assert len(expected) > 2
    assert significant["signal"].tolist() == expected["signal"].tolist()
    np.testing.assert_allclose(significant["pvalue_given"], expected["pvalue_given"].astype(float))


def test_a_gene_whose_second_test_fails_is_of_no_signal(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("no convergence")

    monkeypatch.setattr("pdcombine.ld.group.condition", fail)
    with pytest.warns(PdcombineWarning, match="no convergence"):
        found = study({CAUSE: 20, SECOND: 14})[0].groupby("gene").pcomb.signals(ld=IN_SAMPLE)
    assert (found["pvalue"] < 2.5e-6).sum() > 2
    assert found["signal"].dropna().tolist() == [VARIANTS["snp"][CAUSE]]


def test_signals_by_trait_given_a_known_snp_and_without_any():
    traits = [study({CAUSE: 20, SECOND: 14})[0], study({SECOND: -16}, 1)[0], study({0: 0}, 2)[0]]
    by_trait = pd.concat(each.assign(trait=i) for i, each in enumerate(traits)).groupby(["trait", "gene"]).pcomb
    assert by_trait.signals(ld=IN_SAMPLE, by="trait").groupby("trait")["independent"].sum().tolist() == [2, 1, 0]
    with pytest.raises(PdcombineError, match=r"signals\(by=\)"):
        by_trait.signals(ld=IN_SAMPLE)
    found = traits[0].groupby("gene").pcomb.signals(ld=IN_SAMPLE, given=traits[0].iloc[[CAUSE]])
    assert set(found["signal"].dropna()) == {VARIANTS["snp"][SECOND]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": [1, 2]}, "one k"),
        ({"threshold": 7.3}, "threshold"),
        ({"by": "trait"}, "group keys"),
        ({"ld": None}, "LD"),
        ({"snps": "gwas.txt"}, "whole table"),
        ({"snps": VARIANTS}, "lacks the columns 'z'"),
        ({"snps": study({CAUSE: -9})[0]}, "other effects"),
    ],
)
def test_bad_signals_are_refused(options, message):
    with pytest.raises(PdcombineError, match=message):
        study({CAUSE: 9})[0].groupby("gene").pcomb.signals(**{"ld": IN_SAMPLE, **options})


def flanked(z=(14.0, 20, 13)):
    """A cause between two genes, each with one SNP at r = 0.7 and 0.65 from it; and their LD."""
    snps = pd.DataFrame({"gene": ["A", None, "B"], "snp": ["a", "cause", "b"], "z": z})
    snps = snps.assign(chrom=1, pos=[1e4, 5e4, 9e4])
    ld = [[1, 0.7, 0.455], [0.7, 1, 0.65], [0.455, 0.65, 1]]
    return snps, pd.DataFrame(ld, index=snps["snp"], columns=snps["snp"])


def signals_of(rows, ld, **options):
    return rows.groupby("gene").pcomb.signals(ld=ld, ld_n=5000, **options)


@pytest.mark.parametrize("positions", [["chrom", "pos"], []])
def test_an_ungrouped_snp_that_explains_a_top_gene_is_its_signal(positions):
    snps, ld = flanked()
    snps = snps[["gene", "snp", "z", *positions]]
    assert signals_of(snps, ld)["signal"].tolist() == ["a", "b"]
    for form in ld, lambda gene, ids: ld.loc[ids, ids]:
        found = signals_of(snps, form, snps=snps.drop(columns="gene"))
        assert found["signal"].tolist() == ["cause", "cause"]
        assert found["independent"].tolist() == [True, False]
        assert found["mlog10p_given"][0] == found["mlog10p"][0]
        assert found["pvalue_given"][1] > 0.99


@pytest.mark.parametrize("grouped", [[], ["snp"], ["gene", "snp"]])
@pytest.mark.parametrize("whole", [[], ["snp"]])
def test_either_table_may_have_its_ids_in_the_index(grouped, whole):
    snps, ld = flanked()
    rows, everything = snps.dropna(), snps.drop(columns="gene")
    rows, everything = (
        rows.set_index(grouped) if grouped else rows,
        everything.set_index(whole) if whole else everything,
    )
    assert signals_of(rows, ld, snps=everything, id="snp")["signal"].tolist() == ["cause", "cause"]
    if len(grouped) < 2:
        assert signals_of(rows, ld, snps=everything)["signal"].tolist() == ["cause", "cause"]


def test_the_names_of_the_two_indexes_do_not_matter():
    snps, ld = flanked()
    named, unnamed = snps.set_index("snp"), snps.set_index("snp").rename_axis(None)
    others = snps.rename_axis("row"), pd.concat({"a": snps}, names=["source"])
    for rows, everything in (named, unnamed), (unnamed, named), *((each, snps) for each in others):
        assert signals_of(rows.dropna(), ld, snps=everything)["signal"].tolist() == ["cause", "cause"]


def test_an_ungrouped_snp_that_leaves_the_top_gene_significant_is_not_its_signal():
    snps, ld = flanked((19.5, 20, 0))
    assert signals_of(snps, ld, snps=snps)["signal"][0] == "a"


def test_each_trait_has_its_own_ungrouped_snps():
    (one, ld), (other, _) = flanked(), flanked((14, 9.8, 6.4))
    snps = pd.concat([one.assign(trait="x"), other.assign(trait="y")])
    found = snps.groupby(["trait", "gene"]).pcomb.signals(ld=ld, ld_n=5000, by="trait", snps=snps[::-1])
    assert found["signal"].tolist() == ["cause", "cause", "a", "a"]


def test_ungrouped_snps_are_compared_given_the_earlier_signals():
    """The proxy of the first signal is the strongest SNP in LD with gene B, but is not its cause."""
    ids = ["first", "proxy", "second", "b"]
    ld = np.array([[1, 0.8, 0, 0.1], [0.8, 1, 0.3, 0.4], [0, 0.3, 1, 0.8], [0.1, 0.4, 0.8, 1]])
    snps = pd.DataFrame({"gene": ["A", None, None, "B"], "snp": ids, "z": ld @ [25, 0, 12, 0]})
    assert signals_of(snps, pd.DataFrame(ld, ids, ids), snps=snps)["signal"].tolist() == ["first", "second"]


@pytest.mark.parametrize("gene", ["A", None])
def test_a_further_signal_beside_a_stronger_snp_that_the_ld_lacks_is_noted(gene):
    snps, ld = flanked()
    snps.loc[1, "gene"] = gene
    with pytest.warns(PdcombineWarning, match="1 × a stronger SNP nearby is not in the LD"):
        found = signals_of(snps, ld.drop(index="cause", columns="cause"), snps=None if gene else snps)
    assert found["note"].str.contains("stronger SNP nearby").tolist() == [False, True]
    snps.loc[1, "z"] = 13.5
    assert "stronger" not in warnings_of(signals_of, snps, ld.drop(index="cause", columns="cause"), snps=snps)


def test_a_gene_that_is_assigned_to_an_unlinked_signal_is_noted_without_a_warning():
    snps = flanked((25, 17.5, 5.5))[0].assign(gene=list("ABC"))
    ld = pd.DataFrame([[1, 0.7, 0], [0.7, 1, 0], [0, 0, 1]], index=snps["snp"], columns=snps["snp"])
    found = snps.groupby("gene").pcomb.signals(ld=ld, ld_n=400)
    assert found["signal"].tolist() == ["a"] * 3
    assert found["note"].str.contains("hardly in LD").tolist() == [False, False, True]


def test_distant_signals_do_not_weaken_each_other_with_a_matrix():
    snps = pd.DataFrame({"chrom": np.arange(30) // 2 + 1, "pos": [1e6, 4e6] * 15, "z": [16, 7] * 15})
    snps = snps.assign(gene=range(30), snp=[f"rs{i}" for i in range(30)])
    ld = pd.DataFrame(np.eye(30), snps["snp"], snps["snp"])
    found = snps.groupby("gene").pcomb.signals(ld=ld, ld_n=400)
    assert found["independent"].all()
    np.testing.assert_allclose(found["mlog10p_given"], found["mlog10p"])


def test_a_lead_with_p_of_zero_leaves_only_its_own_locus_without_signals():
    snps, ld = flanked()
    snps = snps.assign(gene=list("ABC"), chrom=[1, 1, 2], p=[1e-200, 0, 1e-9], beta=1).drop(columns="z")
    with pytest.warns(PdcombineWarning, match="the lead SNP of a nearby signal has P = 0"):
        found = signals_of(snps, ld)
    assert found["signal"].fillna("").tolist() == ["", "cause", "b"]


def test_a_gene_at_the_threshold_is_significant():
    snps, ld = flanked()
    for z in np.linspace(4, 9, 12):
        one = snps[:1].assign(z=z)
        for threshold in signals_of(one, ld)["pvalue"].item(), 2 * stats.norm.sf(z):
            assert signals_of(one, ld, threshold=threshold)["independent"].item()


@pytest.mark.parametrize("missing", [None, "."])
def test_a_signal_without_an_id_is_called_by_its_position(missing):
    snps, _ = study({CAUSE: 20})
    snps.loc[CAUSE, "snp"] = missing
    found = snps.groupby("gene").pcomb.signals(ld=IN_SAMPLE)
    assert set(found["signal"].dropna()) == {f"{snps['chrom'][CAUSE]}:{snps['pos'][CAUSE]}"}


def test_the_warnings_of_conditioning_are_passed_on():
    by_gene = study({CAUSE: 20})[0].groupby("gene").pcomb
    matrix = panel_of(COUNTS, VARIANTS).ld(VARIANTS["snp"])
    assert "Without ld_n" in warnings_of(by_gene.signals, ld=matrix)
    assert "Without ld_n" not in warnings_of(by_gene.signals, ld=matrix, ld_n=INDIVIDUALS)


def test_snps_whose_keys_or_positions_differ_from_the_rows_draw_a_warning():
    snps = study({CAUSE: 20})[0].assign(cohort=7)

    def told(table):
        return warnings_of(snps.groupby(["cohort", "gene"]).pcomb.signals, k=3, ld=IN_SAMPLE, by="cohort", snps=table)

    table = snps.drop(columns="gene")
    assert "snps=" not in told(table)
    assert "like '7', and that of the groups like 7" in told(table.assign(cohort="7"))
    assert "other positions" in told(table.assign(pos=table["pos"] + 3_000_000))
    assert "other positions" in told(table.assign(chrom=2))
