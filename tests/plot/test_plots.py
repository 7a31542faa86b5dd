import io

import numpy as np
import pandas as pd
import pytest

from pdcombine import PdcombineError, PdcombineWarning
from tests.ld.helpers import COUNTS, panel_of, study

figure = pytest.importorskip("matplotlib.figure")

GENES = pd.DataFrame({"gene": ["1", "2", "3", "4"], "chrom": ["X", "10", "2", "2"], "start": [5, 5, 90, 5]})
GENES = GENES.assign(end=GENES["start"] + 50, symbol=["$A_{$", "B", "C", None])
SNPS = pd.DataFrame(
    {"gene": np.repeat([1, 2, 3, 4], 3), "mlog10p": [900, 1, 2, 0.1, 0.2, 0.3, 400, 1, 0.5, 1, 0.4, 0.1]}
)


@pytest.fixture
def ax():
    axes = figure.Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="png")  # text that was taken for a formula would fail here


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_qq_separates_methods_and_shows_what_underflows(ax):
    result = SNPS.groupby("gene").pcomb.combine(["art", "simes"], k=[1, 2])
    assert result.pcomb.plot.qq(ax=ax) is ax
    assert [label.split(", λ")[0] for label in legend(ax)] == ["art, k=1", "art, k=2", "simes"]
    assert ax.lines[2].get_ydata().tolist() == pytest.approx(sorted(result["mlog10p"][2::3], reverse=True))


def test_traits_are_not_pooled(ax):
    traits = pd.concat([SNPS.assign(trait="height"), SNPS.assign(trait="bmi")])
    traits.groupby(["trait", "gene"]).pcomb.simes().set_index("gene").pcomb.plot.qq(ax=ax)
    assert [label.split(", λ")[0] for label in legend(ax)] == ["bmi, simes", "height, simes"]


@pytest.mark.parametrize("index", [["gene", "method"], ["method"], ["gene", "method", "k"]])
def test_methods_may_be_in_the_index(ax, index):
    result = SNPS.groupby("gene").pcomb.combine(["art", "simes"], k=2).set_index(index)
    result.pcomb.plot.qq(ax=ax)
    assert [label.split(", ")[0] for label in legend(ax)] == ["art", "simes"]


def test_the_inflation_factor_and_thinning(ax):
    z = np.random.default_rng(0).normal(0, np.sqrt(1.3), 1_000_000)
    pd.DataFrame({"z": z}).pcomb.plot.qq(ax=ax)
    assert float(legend(ax)[0].removeprefix("λ = ")) == pytest.approx(1.3, abs=0.015)
    assert len(ax.lines[0].get_ydata()) < 3000
    assert ax.lines[0].get_xdata().max() == pytest.approx(np.log10(2e6))


def test_a_chromosome_is_named_as_it_is_written(ax):
    GENES.assign(chrom="$_{$", pvalue=0.5).pcomb.plot.manhattan(ax=ax).figure.canvas.draw()
    assert ax.get_xlabel() == "position on chromosome $_{$ (Mb)"


def test_manhattan(ax):
    SNPS.groupby("gene").pcomb.simes().pcomb.plot.manhattan(GENES, ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2", "10", "X"]
    assert [text.get_text() for text in ax.texts] == ["$A_{$", "C"]
    assert ax.texts[0].xy[0] > ax.texts[1].xy[0]
    assert ax.lines[-1].get_ydata()[0] == pytest.approx(-np.log10(0.05 / 4))


@pytest.mark.parametrize(
    ("in_result", "in_table"),
    [
        ({"gene": ["ENSG01.7", "ENSG02.1"]}, {"gene": ["ENSG02", "ENSG01"]}),
        ({"gene": ["ENSG01", "ENSG02"]}, {"gene": ["ENSG02.3", "ENSG01.12"]}),
        ({"gene": [1.0, 2.0]}, {"gene": ["2", "1"]}),
        ({"gene": ["A", "B"]}, {"gene": [2, 1], "symbol": ["B", "A"]}),
        ({"symbol": ["A", "B"]}, {"gene": [2, 1], "symbol": ["B", "A"]}),
        ({"gene": ["x", "y"], "symbol": ["A", "B"]}, {"gene": [2, 1], "symbol": ["B", "A"]}),
        ({"gene": [1, "y"], "symbol": ["A", "B"]}, {"gene": [2, 1], "symbol": ["B", "A"]}),
        ({"gene": [1, 2], "symbol": ["B", "A"]}, {"gene": [2, 1], "symbol": ["B", "A"]}),
    ],
)
def test_manhattan_matches_versioned_ids_and_then_symbols(ax, in_result, in_table):
    table = pd.DataFrame(in_table).assign(chrom=1, start=[5e6, 2e6], end=[5e6, 2e6])
    pd.DataFrame(in_result).assign(mlog10p=[9, 1]).pcomb.plot.manhattan(table, ax=ax)
    assert ax.lines[0].get_xydata().round(9).tolist() == [[2, 9], [5, 1]]


def test_manhattan_draws_a_repeated_gene_at_its_first_position_for_each_method(ax):
    table = pd.DataFrame({"gene": ["A", "A", "A", "B"], "chrom": 1, "start": [np.nan, 2e6, 8e6, 5e6]})
    result = pd.DataFrame({"gene": ["A", "A", "B", "B"], "p": 0.1}).groupby("gene").pcomb.combine(["fisher", "simes"])
    result.pcomb.plot.manhattan(table.assign(end=table["start"]), ax=ax)
    assert [ax.lines[i].get_xdata().tolist() for i in (0, 2)] == [[2, 5], [2, 5]]


def test_one_chromosome_is_in_mb_and_no_name_covers_a_point(ax):
    rng = np.random.default_rng(0)
    start = np.sort(rng.integers(20_000_000, 50_000_000, 400))
    genes = pd.DataFrame({"gene": [f"GENE{i}" for i in range(400)], "chrom": "22", "start": start, "end": start + 10})
    genes.assign(mlog10p=rng.exponential(3, 400)).pcomb.plot.manhattan(genes, top=25, ax=ax)
    assert ax.get_xlabel() == "position on chromosome 22 (Mb)"
    np.testing.assert_allclose(ax.lines[0].get_xdata(), (start + 5) / 1e6)
    ax.figure.draw_without_rendering()
    boxes = [pytest.importorskip("matplotlib.text").Text.get_window_extent(text).padded(1) for text in ax.texts]
    assert len(boxes) >= 15
    assert [box.count_contains(ax.transData.transform(ax.lines[0].get_xydata())) for box in boxes] == [0] * len(boxes)
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_enrichment(ax):
    one = pd.DataFrame(
        {"pathway": ["$a_{$", "b%source%id", "c"], "beta": [0.5, 1, 0], "se": 0.1, "mlog10p": [2, 400, 0]}
    )
    both = pd.concat([one.assign(trait=trait) for trait in ("_x", "y")])[["trait", *one]]
    both.pcomb.plot.enrichment(top=2, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "$a_{$"]
    assert legend(ax) == ["_x", "y"]
    assert [text.get_text() for text in ax.texts[:2]] == ["P = 0.01", "P = 1e-400"]
    np.testing.assert_allclose(ax.collections[0].get_segments()[1][:, 0], [0.804, 1.196])


def test_genes_without_a_position_are_reported(ax):
    with pytest.warns(PdcombineWarning, match="1 of 4"):
        SNPS.groupby("gene").pcomb.simes().pcomb.plot.manhattan(GENES[1:], ax=ax)


def test_truncation(ax):
    result = SNPS.assign(gene="$" + SNPS["gene"].astype(str) + "_$").groupby("gene").pcomb.rtp(k=[3, 1, 2])
    result.pcomb.plot.truncation(top=2, ax=ax)
    assert legend(ax) == ["$1_$", "$3_$"]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), result[:3].sort_values("k")[["k", "mlog10p"]].astype(float))


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda plot: plot.truncation(), "several k"),
        (lambda plot: plot.enrichment(), "result of enrich"),
        (lambda plot: plot.manhattan(GENES[["gene"]]), "read_genes"),
        (lambda plot: plot.manhattan(GENES.assign(gene="x")), "ids like 'x'"),
        (lambda plot: plot.manhattan(GENES, threshold=7.3), "threshold=7.3"),
    ],
)
def test_bad_input_is_refused(draw, cause):
    with pytest.raises(PdcombineError, match=cause):
        draw(SNPS.groupby("gene").pcomb.art(k=2).pcomb.plot)


def test_manhattan_takes_a_results_own_positions_and_names_its_independent_genes(ax):
    result = pd.DataFrame({"gene": list("ABCD"), "mlog10p": [900, 30, 8, 1], "independent": [True, False, True, False]})
    result.assign(lead_CHR=1, lead_BP=[1e6, 2e6, 3e6, 9e6]).pcomb.plot.manhattan(ax=ax)
    assert [text.get_text() for text in ax.texts] == ["A", "C"]
    assert ax.transAxes.inverted().transform(ax.transData.transform((3, 8)))[1] > 0.15
    with pytest.raises(PdcombineError, match="no positions"):
        result.pcomb.plot.manhattan(ax=ax)


@pytest.mark.parametrize("plot_name", ["qq", "manhattan", "region", "truncation", "enrichment"])
def test_a_plot_does_not_modify_its_inputs(ax, plot_name):
    snps = pd.DataFrame({"snp": ["rs1", "rs2"], "chrom": 1, "pos": [1e6, 2e6], "pvalue": [1e-30, 1e-9]})
    result = pd.DataFrame(
        {
            "gene": ["A", "B"],
            "method": "art",
            "k": [1, 2],
            "k_used": [1, 2],
            "pvalue": snps["pvalue"],
            "independent": True,
        }
    )
    result = result.assign(
        chrom=1, start=snps["pos"], end=snps["pos"] + 9, pathway=["P", "Q"], beta=1.0, se=0.1, reject=True
    )
    before = snps.copy(), result.copy()
    getattr(result.pcomb.plot, plot_name)(ax=ax, **({"gene": "A", "snps": snps} if plot_name == "region" else {}))
    pd.testing.assert_frame_equal(snps, before[0])
    pd.testing.assert_frame_equal(result, before[1])


def test_sets_that_go_down_lie_to_the_left(ax):
    result = pd.DataFrame({"pathway": ["A", "B"], "direction": ["down", "up"], "beta": [2.0, 1.0], "se": 0.3})
    result.assign(pvalue=[9.98e-6, 2.34e-4]).pcomb.plot.enrichment(ax=ax)
    assert ax.lines[0].get_xdata().tolist() == [-2, 1]
    assert [text.get_text() for text in ax.texts] == ["P = 1e-5", "P = 2.3e-4"]


def test_a_crowded_region_has_its_r2_and_no_name_covers_another(ax):
    snps = study().assign(z=lambda frame: frame["z"].mask(frame.index == 20, 9))
    start = np.linspace(snps["pos"].min(), snps["pos"].max(), 30)
    genes = pd.DataFrame({"gene": [f"LINC{i:05}" for i in range(30)], "chrom": 1, "start": start, "end": start + 900})
    genes.assign(pvalue=1e-3, lead="rs20").pcomb.plot.region("LINC00010", snps=snps, ld=panel_of(), ax=ax)
    r2 = np.corrcoef(COUNTS.T)[20] ** 2
    assert [len(line.get_xdata()) for line in ax.lines[1:6]] == np.histogram(r2, [0, 0.2, 0.4, 0.6, 0.8, 2])[0].tolist()
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == 31
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    with pytest.raises(PdcombineError, match="has no position"):
        genes[["gene"]].assign(pvalue=0.1).pcomb.plot.region("LINC00010", snps=snps, ax=ax)


def signals_at(threshold):
    snps = pd.DataFrame({"gene": list("ABCD"), "snp": ["rs1", "rs2", "rs3", "rs4"], "z": [9.0, 6.5, -4.0, 0.3]})
    snps = snps.assign(chrom=1, pos=[1000, 5000, 9000, 13_000])
    ld = pd.DataFrame(np.eye(4), snps["snp"], snps["snp"])
    ld.iloc[0, 1] = ld.iloc[1, 0] = 0.7
    genes = snps[["gene", "chrom"]].assign(start=snps["pos"] - 500, end=snps["pos"] + 500, strand=["+", "-", "+", None])
    return snps.groupby("gene").pcomb.signals(ld=ld, ld_n=5000, threshold=threshold).pcomb.adjust(), snps, ld, genes


@pytest.mark.parametrize(("threshold", "tops"), [(2.5e-6, [0.001]), (1e-3, [0.001, 0.009])])
def test_manhattan_of_signals_has_its_threshold_and_marks_its_top_genes(ax, threshold, tops):
    result, _, _, genes = signals_at(threshold)
    result.pcomb.plot.manhattan(genes, ax=ax)
    assert legend(ax)[-2:] == [f"P = {threshold:.2g}", "top gene of a signal"]
    assert ax.lines[-1].get_xdata().tolist() == pytest.approx(tops)


def test_a_region_has_a_key_for_every_colour_and_shows_the_strands(ax):
    result, snps, ld, genes = signals_at(1e-3)
    result.pcomb.plot.region("A", snps=snps, ld=ld.iloc[:3, :3], genes=genes, ax=ax)
    assert legend(ax)[:2] == ["lead SNP", "r² 0.8 to 1.0"]
    assert legend(ax)[6:] == [
        *("r² unknown", "SNP, P = 5e-8", "top gene of a signal", "other gene, P ≤ 0.001", "gene, P > 0.001")
    ]
    _, forward, reverse = ax.collections
    assert forward.get_offsets()[:, 0].tolist() == pytest.approx([0.0015, 0.0095])
    assert reverse.get_offsets()[:, 0].tolist() == pytest.approx([0.0045])
