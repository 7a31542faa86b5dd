"""The released interface. A later release may add to it, and may take nothing away: never edit an entry to pass."""

import inspect
import operator
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pdcombine
from tests.helpers import EXAMPLES

PLAIN = ["fisher", "chisq", "pearson", "mudholkar_george", "simes", "sidak", "tippett", "bonferroni"]
WEIGHTED = ["cauchy", "harmonic", "lancaster", "simes"]
SIGNATURES = {
    "assign_genes": lambda snps, genes, window=0: ...,
    "assign_pathways": lambda snps, pathways, distance=1_000_000: ...,
    "combine": lambda data, method, k=None, **options: ...,
    "fdrcorrection": lambda pvals, alpha=0.05, method="indep", is_sorted=False: ...,
    "ld_from_haplotypes": lambda haplotypes, frequencies: ...,
    "multipletests": lambda pvals, alpha=0.05, method="hs", maxiter=1, is_sorted=False, returnsorted=False: ...,
    "gene_correlation": lambda snps, ld, distance=5_000_000, *, workers=1, progress=None: ...,
    **{f"read_{name}": lambda path: ... for name in ("genes", "gmt", "gene_sets", "magma", "magma_correlation")},
    "read_ld": lambda path, ids=None, *, align_to=None: ...,
    "read_sumstats": lambda path, *, snp=None, chrom=None, pos=None, effect_allele=None, other_allele=None, beta=None,
        se=None, z=None, pvalue=None, mlog10p=None, odds_ratio=None, log_p=None, test=None, sample_size=None,
        frequency=None, trait=None: ...,
    "Panel.from_plink": lambda prefix, *, in_sample=False, keep=None: ...,
    "Panel.from_data": lambda frame: ...,
    "Panel.from_matrix": lambda matrix, *, variants, sample_size, in_sample=False: ...,
    "Panel.residualize": lambda self, covariates: ...,
    "Panel.mix": lambda self, populations, sample_sizes: ...,
    "Panel.locate": lambda self, snps: ...,
    "Panel.from_genotypes": lambda frame, *, variants=None, in_sample=False: ...,
    "Panel.ld": lambda self, ids: ...,
    "Panel.align": lambda self, snps: ...,
    "pcomb.adjust": lambda method="fdr_bh", alpha=0.05, by=None, *, p=None, mlog10p=None, weights=None,
        n_tests=None: ...,
    "pcomb.enrich": lambda sets=None, *, properties=None, genes=None, correlation=None, covariates=None,
        size=(10, None), model="robust", alternative=None, direction=None, p=None, sign=None, lead_columns=None,
        exclude=None: ...,
    "pcomb.holm_min": lambda *, r=1, **options: ...,
    "pcomb.plot.enrichment": lambda *, top=15, ax=None: ...,
    "pcomb.combine": lambda method, k=None, **options: ...,
    "pcomb.arta": lambda k=0.5, *, rule="all", rank_weights=None, **options: ...,
    "pcomb.rank_gamma": lambda k=0.5, *, shape=1.0, **options: ...,
    "pcomb.stouffer": lambda *, weights=None, signed=False, **options: ...,
    "pcomb.tpm": lambda *, tau=0.05, adaptive=False, **options: ...,
    "pcomb.wilkinson": lambda *, r=1, **options: ...,
    **{f"pcomb.{name}": lambda k=0.5, **options: ... for name in ("art", "rtp", "artp", "omnibus")},
    **{f"pcomb.{name}": lambda *, weights=None, **options: ... for name in WEIGHTED},
    **{f"pcomb.{name}": lambda **options: ... for name in (*PLAIN, "berger", "decorrelate") if name != "simes"},
    "pcomb.plot.qq": lambda *, ax=None: ...,
    "pcomb.plot.manhattan": lambda genes, *, threshold=None, top=10, ax=None: ...,
    "pcomb.plot.truncation": lambda *, top=5, ax=None: ...,
    "pcomb.plot.region": lambda gene, *, snps, ld=None, genes=None, window=250_000, ax=None: ...,
    "pcomb.signals": lambda method="omnibus", *, threshold=2.5e-6, by=None, snps=None, k=None, **options: ...,
    "pcomb.rra": lambda k=None, *, tau=1.0, **options: ...,
    "pcomb.roles": lambda *, p=None, mlog10p=None, z=None, sign=None, id=None, weights=None, n_tests=None: ...,
    "read_annotation": lambda path: ...,
    "write_magma": lambda result, prefix, *, genes=None, correlation=None, sample_size=None: ...,
}  # fmt: skip
FLAGS = {
    "gwas_to_pathways.py": ["sumstats panel genes pathways", "--out", "--window", "--k", "--method"],
    "parquet_to_genes.py": ["--snps", "--panel", "--out"],
    "reproduce_paper.py": ["parts", "--replicates", "--out"],
}

SNPS = pd.DataFrame(
    {"gene": "A", "snp": ["a", "b"], "chrom": 1, "pos": [5, 900_000], "z": [1.0, 2.0], "y": [0.5, -1.0]}
)
GENES = SNPS.groupby("gene")
LD = np.array([[1, 0.5], [0.5, 1]])
TAIL = "statistic pvalue mlog10p lead note"
SIMULATED_TAIL = "statistic pvalue pvalue_se mlog10p lead note"
COLUMNS = [
    *(
        (name, {}, f"gene method n n_dropped {TAIL}")
        for name in (*PLAIN, "stouffer", "wilkinson", "cauchy", "harmonic", "lancaster", "berger", "holm_min")
    ),
    *((name, {}, f"gene method k n n_dropped k_used {TAIL}") for name in ("art", "rtp", "rank_gamma", "omnibus")),
    ("arta", {}, f"gene method k n n_dropped k_used k_best {TAIL}"),
    ("artp", {}, f"gene method k n n_dropped k_used k_best {SIMULATED_TAIL}"),
    ("tpm", {}, f"gene method tau n n_dropped {TAIL}"),
    ("tpm", {"tau": [0.1, 0.5], "adaptive": True}, f"gene method tau n n_dropped {SIMULATED_TAIL}"),
    ("fisher", {"z": ["z", "y"]}, f"gene column method n n_dropped {TAIL}"),
    ("art", {"ld": LD}, f"gene method k n n_dropped n_eff k_used dependence {TAIL}"),
    ("omnibus", {"ld": LD, "decorrelate": False}, f"gene method k n n_dropped n_eff k_used dependence {TAIL}"),
    ("chisq", {"ld": LD, "decorrelate": False}, f"gene method n n_dropped n_eff dependence {TAIL}"),
    ("fisher", {"ld": LD, "decorrelate": False}, f"gene method n n_dropped n_eff dependence {SIMULATED_TAIL}"),
    ("fisher", {"direction": "up"}, f"gene method n n_dropped {TAIL}"),
    ("fisher", {"direction": "either"}, f"gene method n n_dropped direction {TAIL}"),
    ("art", {"direction": "up", "ld": LD}, f"gene method k n n_dropped n_eff k_used dependence {TAIL}"),
    ("omnibus", {"direction": "up", "ld": LD}, f"gene method k n n_dropped n_eff k_used dependence {SIMULATED_TAIL}"),
    ("fisher", {"lead_columns": ["pos"]}, "gene method n n_dropped statistic pvalue mlog10p lead lead_pos note"),
    ("ridge", {"ld": LD}, f"gene method n n_dropped n_eff dependence {TAIL}"),
    (
        "omnibus",
        {"parts": ["cauchy", "ridge"]},
        "gene method n n_dropped statistic pvalue mlog10p pvalue_cauchy pvalue_ridge lead note",
    ),
    ("rra", {}, f"gene method k tau n n_dropped k_used k_best {TAIL}"),
    ("decorrelate", {"ld": LD}, "gene snp z pvalue mlog10p note"),
]


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    now = inspect.signature(operator.attrgetter(name)(SNPS if name.startswith("pcomb") else pdcombine)).parameters
    released = inspect.signature(SIGNATURES[name]).parameters
    for position, old in enumerate(released.values()):
        assert now[old.name].kind == old.kind
        assert old.default is old.empty or now[old.name].default == old.default
        assert old.kind != old.POSITIONAL_OR_KEYWORD or list(now)[position] == old.name
    assert all(new.default is not new.empty for new in now.values() if new.name not in released)


@pytest.mark.parametrize(("method", "options", "columns"), COLUMNS)
def test_result_columns(method, options, columns):
    assert " ".join(getattr(GENES.pcomb, method)(**options)) == columns


def test_the_shared_options_and_their_defaults():
    frame = SNPS.assign(p=[0.3, 0.04], m=-np.log10([0.3, 0.04]))
    defaults = {"p": "p", "id": "snp", "alternative": "two-sided", "nan_policy": "omit", "axis": "index", "workers": 1}
    for own, explicit in [
        ({}, {"n_tests": 2, "mlog10p": "m"}),
        ({"ld": LD}, {"decorrelate": True, "sign": "z", "keep_variance": 1, "progress": False}),
        ({"ld": LD, "ld_n": 500}, {"keep_variance": 0.9}),
        ({"ld": LD, "decorrelate": False}, {"n_resamples": 50_000, "rng": 0}),
    ]:
        pd.testing.assert_frame_equal(frame.pcomb.art(**own), frame.pcomb.art(**own, **defaults, **explicit))


@pytest.fixture
def read(tmp_path):
    def read(reader, text):
        (tmp_path / "file").write_text(text)
        return reader(tmp_path / "file")

    return read


@pytest.fixture
def files(read):
    snps = read(pdcombine.read_sumstats, "SNP CHR BP A1 A2 BETA SE Z P N\na 1 5 A G 0.2 0.1 2 0.0455 90\n")
    genes = read(pdcombine.read_genes, "7 1 1 9 + ABC\n")
    sets = read(pdcombine.read_gmt, "P\tna\t7\n")
    panel = pdcombine.Panel.from_genotypes(pd.DataFrame({"a": [0, 1, 2, 1]}), variants=snps)
    return snps, genes, sets, panel


def test_the_columns_of_the_other_functions(files):
    snps, genes, sets, panel = files
    own = "snp chrom pos effect_allele other_allele beta se z pvalue mlog10p N"
    assigned = pdcombine.assign_genes(snps, genes)
    assert " ".join(snps) == own
    assert " ".join(genes) == "gene chrom start end strand symbol"
    assert " ".join(sets) == "pathway gene"
    assert " ".join(assigned) == f"gene symbol {own}"
    assert " ".join(pdcombine.assign_pathways(assigned, sets)) == f"pathway locus gene symbol {own}"
    assert " ".join(panel.align(snps)) == f"{own} panel_snp flipped fate"
    assert " ".join(snps.pcomb.adjust()) == f"{own} pvalue_adj mlog10p_adj reject"


def test_the_columns_of_enrichment(files, read):
    snps, genes, _, panel = files
    scored = pd.DataFrame({"gene": range(300), "pvalue": np.linspace(0.01, 0.99, 300)})
    rest = "n n_dropped n_loci beta se statistic pvalue mlog10p lead pvalue_without_lead note"
    assert (
        " ".join(scored.pcomb.enrich(pd.DataFrame({"pathway": "P", "gene": range(0, 300, 9)}), correlation=0))
        == f"pathway {rest}"
    )
    assert " ".join(scored.pcomb.enrich(properties=scored["gene"] % 7, correlation=0)) == f"property {rest}"
    assert " ".join(pdcombine.gene_correlation(pdcombine.assign_genes(snps, genes), panel)) == "gene neighbour r"
    raw = "# VERSION = 110\n# COVAR = NSAMP MAC\n7 1 1 9 3 2 900 50 1.2\n8 1 20 29 3 2 900 50 0.2 0.4\n"
    assert " ".join(read(pdcombine.read_magma, raw)) == "gene chrom start end n n_eff sample_size pvalue mlog10p mac"
    assert " ".join(read(pdcombine.read_magma_correlation, raw)) == "gene neighbour r"


def test_every_frame_can_be_edited(files, read):
    snps, genes, sets, panel = files
    assigned = pdcombine.assign_genes(snps, genes)
    frames = [snps, genes, sets, assigned, pdcombine.assign_pathways(assigned, sets), snps.pcomb.adjust()]
    frames += [panel.align(snps), panel.locate(snps), panel.ld("a"), read(pdcombine.read_ld, "a b\n1 0.5\n0.5 1\n")]
    frames += [read(pdcombine.read_sumstats, "SNP LOG10P\na 2\n"), pdcombine.ld_from_haplotypes(["0", "1"], [1, 1])]
    frames += [getattr(GENES.pcomb, method)(**options) for method, options, _ in COLUMNS]
    for frame in frames:
        for name in frame:
            frame.loc[frame.index == frame.index[0], name] = frame[name].iloc[-1]
            frame.iloc[0, frame.columns.get_loc(name)] = frame[name].iloc[-1]
            assert frame[name].iloc[[0, -1]].nunique(dropna=False) == 1


def test_the_errors():
    assert issubclass(pdcombine.PdcombineError, ValueError)
    assert issubclass(pdcombine.PdcombineWarning, UserWarning)


@pytest.mark.slow
@pytest.mark.parametrize("script", FLAGS)
def test_the_examples_flags(script):
    text = subprocess.check_output([sys.executable, EXAMPLES / script, "--help"], text=True)
    usage = " ".join(text.split("\n\n")[0].split())
    assert [flag for flag in FLAGS[script] if flag not in usage] == []
