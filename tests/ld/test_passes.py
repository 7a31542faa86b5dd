"""The passes over the groups: many traits and repeated ids."""

import gc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pdcombine
from pdcombine import PdcombineWarning
from pdcombine.ld import genotypes, passes
from tests.calibration.panels import pathway_rates
from tests.calibration.populations import as_panel
from tests.simulation import genotypes as simulate
from tests.simulation.genotypes import labelled

COUNTS, VARIANTS = simulate.genotypes(200, 200, np.random.default_rng(0)), simulate.variants(200)
PANEL, LD = as_panel(COUNTS), simulate.labelled(np.corrcoef(COUNTS.T))
Z = simulate.null_scores(COUNTS, 3, np.random.default_rng(1))
WIDE = VARIANTS.assign(gene=np.arange(200) // 10, a=Z[0], b=Z[1], c=Z[2])
LONG = WIDE.melt([*VARIANTS, "gene"], var_name="trait", value_name="z")


@pytest.fixture
def loads(monkeypatch):
    """The number of SNPs of each LD matrix that is made."""
    sizes, make = [], genotypes.HardCallLd
    monkeypatch.setattr(genotypes, "HardCallLd", lambda snps, *rest: sizes.append(len(snps)) or make(snps, *rest))
    return sizes


def test_each_set_of_snps_is_loaded_once(loads):
    long = LONG.groupby(["gene", "trait"]).pcomb.art(k=3, ld=PANEL)
    wide = WIDE.groupby("gene").pcomb.art(k=3, ld=PANEL, z=list("abc"))
    assert loads == [10] * 40
    alone = pd.concat(WIDE.groupby("gene").pcomb.art(k=3, ld=PANEL, z=trait) for trait in "abc")
    for result in long, wide:
        np.testing.assert_allclose(result["pvalue"], alone.sort_values("gene", kind="stable")["pvalue"], rtol=1e-9)


def test_either_direction_is_one_load_and_twice_the_stronger_side(loads):
    genes = WIDE[:60].groupby("gene")
    combine = partial(genes.pcomb.combine, ["art", "fisher"], z=["a", "c"], ld=PANEL, decorrelate=False)
    up, down = combine(direction="up"), combine(direction="down")
    loads.clear()
    either = combine(direction="either")
    assert len(loads) == 6
    is_down = down["pvalue"] < up["pvalue"]
    assert (either["direction"] == np.where(is_down, "down", "up")).all()
    stronger = up.mask(is_down, down)
    assert_frame_equal(either[["gene", "column", "method", "lead"]], stronger[["gene", "column", "method", "lead"]])
    np.testing.assert_allclose(either["pvalue"], np.minimum(2 * stronger["pvalue"], 1))
    np.testing.assert_allclose(either["pvalue_se"], 2 * stronger["pvalue_se"])


@pytest.mark.slow
def test_a_batch_of_small_genes_holds_few_genotypes(monkeypatch):
    held, work = [], passes._analyse_tile
    monkeypatch.setattr(
        passes, "_analyse_tile", lambda job, **rest: held.append(len(job.tile.sets)) or work(job, **rest)
    )
    large = as_panel(np.tile(COUNTS.astype(np.int8), (1000, 1)))
    for panel in PANEL, large:
        WIDE.groupby("gene").pcomb.chisq(z="a", ld=panel, decorrelate=False)
    assert held[0] == 20
    assert max(held[1:]) * 10 * 200_000 < 20e6


def test_no_array_waits_for_the_garbage_collector():
    def run():
        WIDE.assign(gene=WIDE["gene"] // 10).groupby("gene").pcomb.omnibus(k=3, z="a", ld=LD)

    run()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        run()
        gc.collect()
        held = [each for each in gc.get_referents(*gc.garbage) if isinstance(each, np.ndarray)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert held == []


def test_traits_with_different_gaps():
    gaps = WIDE.assign(b=WIDE["b"].mask(WIDE.index % 7 == 0)).groupby("gene")
    both, alone = gaps.pcomb.art(k=3, ld=PANEL, z=["a", "b"]), gaps.pcomb.art(k=3, ld=PANEL, z="b")
    assert_frame_equal(both[1::2].drop(columns="column").reset_index(drop=True), alone)


@pytest.mark.slow
def test_pathways_by_loci_hold_the_level():
    by_loci, by_genes = pathway_rates("simulated", 2, 2000)
    assert by_loci <= 0.065 < by_genes


def test_a_repeated_id():
    snps, ld = simulate.as_genes([1.0, 2.0, 3.0]), labelled(np.eye(3))
    for again, statistic in (3.0, 14), (0.5, 5):
        with pytest.warns(PdcombineWarning, match="more than once"):
            result = pd.concat([snps, snps[2:].assign(z=again)]).pcomb.chisq(ld=ld)
        assert result["statistic"].item() == pytest.approx(statistic)


def test_a_group_whose_rows_all_conflict():
    with pytest.warns(pdcombine.PdcombineWarning, match="more than once"):
        result = pd.DataFrame({"snp": "rs0", "z": [1.0, 2.0]}).pcomb.art(ld=labelled(np.eye(2)))
    assert result[["n", "n_dropped"]].to_numpy().tolist() == [[0, 2]]
