"""Panel.from_matrix, against the panel of genotypes that has the same LD; and the manual's recipes."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from pandas.testing import assert_frame_equal

import pdcombine
from pdcombine import Panel, PdcombineError, PdcombineWarning
from tests.benchmarks.measure import peak_bytes
from tests.ld.conditional_study import CAUSE, COUNTS, INDIVIDUALS, SECOND, SNPS, VARIANTS, study
from tests.ld.helpers import panel_of, swapped, warnings_of

R = np.corrcoef(COUNTS.T)
DESCRIBED = VARIANTS.assign(frequency=COUNTS.mean(axis=0) / 2)
ROWS = swapped(study({CAUSE: 20, SECOND: 14})[0], np.arange(SNPS) % 3 == 0)
APART = np.abs(np.subtract.outer(np.arange(SNPS), np.arange(SNPS)))
PAGE = (Path(__file__).parents[3] / "docs/ld.md").read_text(encoding="utf-8")


def stored(matrix=R, variants=DESCRIBED, **options):
    return Panel.from_matrix(matrix, variants=variants, **{"sample_size": INDIVIDUALS, **options})


def signals(ld, **options):
    return ROWS.groupby("gene").pcomb.signals(k=3, ld=ld, **options)


FORMS = {
    "array": R,
    "shuffled frame": pd.DataFrame(R, VARIANTS["snp"], VARIANTS["snp"]).iloc[::-1],
    "function": lambda rows: R[np.ix_(rows, rows)],
    "function of a frame by id": lambda rows: pd.DataFrame(R, VARIANTS["snp"], VARIANTS["snp"]).iloc[
        rows[::-1], rows[::-1]
    ],
    "function of a frame by number": lambda rows: pd.DataFrame(R).iloc[rows[::-1], rows[::-1]],
    "half in each triangle": scipy.sparse.csr_array(R / 2),
    "sparse": scipy.sparse.csc_matrix(R),
    "upper triangle without diagonal": scipy.sparse.coo_array(np.triu(R, 1)),
    "lower triangle": scipy.sparse.csr_array(np.tril(R)),
}


@pytest.mark.parametrize("in_sample", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_it_gives_the_results_of_the_genotypes(form, in_sample):
    panel, genotypes = stored(FORMS[form], in_sample=in_sample), panel_of(COUNTS, VARIANTS, in_sample=in_sample)
    assert_frame_equal(signals(panel, workers=2), signals(genotypes), rtol=1e-6)
    assert_frame_equal(panel.align(ROWS), genotypes.align(ROWS))
    assert_frame_equal(panel.locate(ROWS[["snp"]]), genotypes.locate(ROWS[["snp"]]))
    assert_frame_equal(panel.ld(ROWS["snp"]), genotypes.ld(ROWS["snp"]))


@pytest.mark.parametrize("form", ["array", "function", "sparse"])
def test_gene_correlations_are_those_of_the_genotypes(form):
    r = np.corrcoef(COUNTS[:500].T)
    triangle = scipy.sparse.coo_array(np.tril(r))
    matrix = {"array": r, "function": lambda rows: r[np.ix_(rows, rows)], "sparse": triangle}[form]
    found = pdcombine.gene_correlation(ROWS, stored(matrix, sample_size=500), workers=2)
    assert_frame_equal(found, pdcombine.gene_correlation(ROWS, panel_of(COUNTS[:500], VARIANTS)), atol=1e-5)


def test_the_regional_plot_is_coloured_alike():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    table = ROWS.groupby("gene", as_index=False).agg(chrom=("chrom", "first"), start=("pos", "min"), end=("pos", "max"))
    axes = [
        signals(ld).pcomb.plot.region(2, snps=ROWS, ld=ld, genes=table) for ld in (stored(), panel_of(COUNTS, VARIANTS))
    ]
    one, other = ([points.get_offsets().tolist() for points in ax.collections] for ax in axes)
    pyplot.close("all")
    assert one == other


def test_a_memory_map_is_read_only_where_needed_and_pickles_as_its_path(tmp_path):
    count = 4000
    matrix = np.memmap(tmp_path / "ld", np.float32, "w+", shape=(count, count))
    matrix[-SNPS:, -SNPS:] = R
    matrix.flush()
    others = DESCRIBED.iloc[np.zeros(count - SNPS, int)].assign(snp=".", chrom=9)
    pickled = pickle.dumps(stored(matrix, pd.concat([others, DESCRIBED])))
    assert len(pickled) < matrix.nbytes / 100
    assert_frame_equal(signals(pickle.loads(pickled)), signals(stored()), rtol=1e-3)


def test_a_function_is_asked_for_one_group_and_its_failure_stops_no_other():
    asked = []

    def function(rows):
        asked.append(len(rows))
        return R[np.ix_(rows, rows)] if rows[0] else 1 / 0

    with pytest.warns(PdcombineWarning, match="1 × ld= raised ZeroDivisionError"):
        found = ROWS.groupby("gene").pcomb.art(k=3, ld=stored(function))
    assert found["pvalue"].isna().tolist() == [True] + [False] * 7
    assert set(asked) == {6}


@pytest.mark.parametrize("part", [np.asarray, np.triu, np.tril])
def test_a_group_beyond_a_sparse_matrixs_window_has_a_note(part):
    r = np.where(APART <= 12, 0.5**APART, 0)
    r[1, 4] = r[4, 1] = 0  # inside the window, a pair that is not stored is a true 0
    rows = VARIANTS.assign(z=0.5, gene=np.digitize(np.arange(SNPS), [13, 26]))
    with pytest.warns(PdcombineWarning, match="does not store some pairs"):
        found = rows.groupby("gene").pcomb.art(k=3, ld=stored(scipy.sparse.csr_array(part(r))))
    assert found["note"].str.contains("does not store").tolist() == [False, False, True]


def test_pairs_below_a_threshold_and_beside_a_conditioning_snp_are_noted():
    weak_left_out = stored(scipy.sparse.csr_array(np.where((APART == 2) | (APART == 0), 0.4 ** (APART / 2), 0)))
    assert "does not store" in warnings_of(VARIANTS[:3].assign(z=0.5).pcomb.art, ld=weak_left_out)
    banded, rows = stored(scipy.sparse.csr_array(np.where(APART <= 12, 0.5**APART, 0))), VARIANTS.assign(z=0.5)
    assert "does not store" in warnings_of(rows[:3].pcomb.art, ld=banded, given=rows[30:31])
    assert "does not store" in warnings_of(banded.ld, VARIANTS["snp"])
    assert "does not store" in warnings_of(pdcombine.gene_correlation, rows.assign(gene=rows.index // 24), banded)


@pytest.mark.parametrize("value", [np.nan, 0])
def test_a_variant_without_variation_is_dropped(value):
    r = R.copy()
    r[3] = r[:, 3] = value
    for matrix in r, scipy.sparse.csr_array(r):
        assert stored(matrix).align(VARIANTS[2:4])["fate"].tolist() == ["same", "no_variation"]
        assert ROWS.groupby("gene").pcomb.art(k=3, ld=stored(matrix))["n_dropped"].tolist() == [1] + [0] * 7


def test_gene_correlation_checks_the_matrix_too():
    with pytest.raises(PdcombineError, match="asymmetric"):
        pdcombine.gene_correlation(ROWS, stored(np.tril(R)))
    assert "If it holds r²" in warnings_of(
        pdcombine.gene_correlation, ROWS.assign(gene=ROWS["gene"] // 4), stored(R**2)
    )
    within_genes = scipy.sparse.csr_array(np.where(APART <= 6, R, 0))
    assert "does not store" in warnings_of(pdcombine.gene_correlation, ROWS, stored(within_genes))


def test_squared_correlations_draw_the_warning():
    assert "If it holds r²" in warnings_of(ROWS.pcomb.art, ld=stored(R**2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"matrix": R[1:, 1:]}, "has 48 rows"),
        ({"matrix": "ld.npz"}, "not this str"),
        ({"matrix": pd.DataFrame(R).rename(str)}, "same SNPs"),
        ({"variants": VARIANTS["snp"]}, "must be a DataFrame"),
        ({"variants": DESCRIBED.assign(frequency=30)}, "between 0 and 1"),
        ({"sample_size": None}, "number of individuals"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(PdcombineError, match=message):
        stored(**arguments)


def recipe(heading, language="python"):
    return PAGE.split(f"\n## {heading}\n")[1].split(f"```{language}\n")[1].split("```")[0]


def follow(heading):
    exec(recipe(heading), names := {"np": np, "pd": pd, "scipy": scipy, "pdcombine": pdcombine})
    return names["panel"]


def test_the_recipe_for_polyfun(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {
        "snp": "rsid",
        "chrom": "chromosome",
        "pos": "position",
        "other_allele": "allele1",
        "effect_allele": "allele2",
    }
    VARIANTS[list(names)].rename(columns=names).to_csv("chr22_1_3000001.gz", sep="\t", index=False)
    scipy.sparse.save_npz(
        "chr22_1_3000001.npz", scipy.sparse.coo_matrix(np.tril(R) - np.eye(SNPS) / 2, dtype="float32")
    )
    by_gene = ROWS.merge(DESCRIBED[["snp", "frequency"]]).groupby("gene").pcomb
    found, expected = (by_gene.signals(k=3, ld=ld) for ld in (follow("Precomputed LD"), stored(sample_size=337_000)))
    assert_frame_equal(found, expected, rtol=1e-3)


def test_a_matrix_without_frequencies_draws_a_warning_if_it_is_regularised():
    assert "allele frequencies" in warnings_of(signals, stored(variants=VARIANTS))
    for options in {"keep_variance": 1}, {"decorrelate": False}:
        assert "allele frequencies" not in warnings_of(ROWS[:9].pcomb.chisq, ld=stored(variants=VARIANTS), **options)
    with_own = ROWS.merge(DESCRIBED[["snp", "frequency"]])
    assert "allele frequencies" not in warnings_of(with_own.pcomb.chisq, ld=stored(variants=VARIANTS))


def test_masked_entries_are_missing():
    hidden = np.logical_or.outer(*[np.arange(SNPS) == 4] * 2)
    masked, missing = np.ma.masked_array(R, hidden), np.where(hidden, np.nan, R)
    expected = stored(missing).ld(VARIANTS["snp"])
    for form in masked, lambda rows: masked[np.ix_(rows, rows)]:
        assert_frame_equal(stored(form).ld(VARIANTS["snp"]), expected)
    rows = pd.DataFrame({"z": [1.0, 0.5, 1, 0, 3]})
    assert_frame_equal(rows.pcomb.chisq(ld=masked[:5, :5]), rows.pcomb.chisq(ld=missing[:5, :5]))


def test_a_function_with_other_labels_is_refused():
    with pytest.raises(PdcombineError, match="is labelled"):
        stored(lambda rows: pd.DataFrame(R[np.ix_(rows, rows)], ["x", "y"], ["x", "y"])).ld(["rs1", "rs2"])


def test_too_large_a_group_is_refused_before_its_pairs_are_listed():
    count = 25_000
    variants = pd.DataFrame({"snp": np.arange(count), "A1": "A", "A2": "G", "frequency": 0.3})
    panel = stored(scipy.sparse.identity(count), variants)
    notes = []
    used = peak_bytes(lambda: notes.append(warnings_of(variants.assign(z=1.0).pcomb.chisq, ld=panel)))
    assert ("more than" in notes[0], used < 1e8) == (True, True)


def test_an_insertion_is_not_matched_to_the_deletion_at_its_position():
    table = pd.DataFrame({"rsid": "rs7", "chrom": 1, "pos": 50, "allele1": ["T", "TG"], "allele2": ["TG", "T"]})
    rows = table.rename(columns={"allele1": "REF", "allele2": "ALT"})[:1]
    named = table.rename(columns={"allele1": "other_allele", "allele2": "effect_allele"})
    assert stored(np.eye(2), table).align(rows)["fate"].item() == "ambiguous"
    assert stored(np.eye(2), named).align(rows)["fate"].item() == "same"
    assert stored(np.eye(1), table[:1]).align(rows)["fate"].item() == "swapped"
