"""A wide battery of calls, through the public interface alone, so that it runs on any release.

The data is simulated, with planted faults. With PDCOMBINE_DATA set, public data is used too.
Each function in SECTIONS yields (label, function of no arguments).
"""

import itertools
import os
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import pdcombine
from pdcombine import Panel
from tests.simulation import genotypes as simulate

FOLDER = tempfile.TemporaryDirectory()
SAMPLES, SNPS = 300, 900
METHODS = [
    *("art", "rtp", "arta", "artp", "rank_gamma", "rra", "tpm", "fisher", "lancaster", "stouffer", "chisq", "pearson"),
    *("mudholkar_george", "simes", "sidak", "bonferroni", "wilkinson", "holm_min", "berger", "cauchy", "harmonic"),
    "omnibus",
]


@cache
def cohort():
    """Genotypes of a reference panel and of a study, and their variants, which lie on three chromosomes."""
    rng = np.random.default_rng(0)
    counts = simulate.genotypes(SAMPLES + 1500, SNPS, rng)
    counts[:, 5::11] = rng.random((len(counts), len(range(5, SNPS, 11)))) < 0.012  # rare
    counts[:, 3::17] = counts[:, 2::17][:, : len(range(3, SNPS, 17))]  # in perfect LD
    counts[:, 9::29] = 2 - counts[:, 8::29][:, : len(range(9, SNPS, 29))]  # the same, for the other allele
    counts[:SAMPLES, 20::97] = 0  # monomorphic in the panel
    variants = simulate.variants(SNPS).assign(chrom=1 + np.arange(SNPS) // 310, pos=1 + 20_000 * np.arange(SNPS))
    variants.loc[7::13, "other_allele"] = "T"  # palindromic
    return counts[:SAMPLES], counts[SAMPLES:], variants


@cache
def gwas(seed=1, faults=True):
    """Summary statistics in overlapping genes of 1 to 120 SNPs. A third of the rows count the other allele."""
    rng = np.random.default_rng(seed)
    _, study, variants = cohort()
    ld = np.corrcoef(study.T)
    z = simulate.null_scores(study, 1, rng)[0] + ld[:, [42, 75, 400, 700]] @ [11, -7, 6, 14]
    size = np.where(rng.random(SNPS) < 0.1, rng.uniform(3000, 10_000, SNPS).round(), 10_000)
    snps = variants.assign(beta=z / 50, N=size, EAF=study.mean(axis=0) / 2, w=rng.uniform(1, 4, SNPS))
    if faults:
        snps.loc[[206, 597], "beta"] = 0.14  # outliers against their LD proxies
        snps.loc[[37, 699, 700], "beta"] *= -1
        snps.loc[[130, 820], ["effect_allele", "other_allele"]] = ["T", "C"]  # on the other strand
        snps.loc[[150, 151], "other_allele"] = "C"
        snps.loc[250:256, "snp"] += "_absent"
        snps.loc[250:256, "pos"] += 7
    snps["pvalue"] = 2 * stats.norm.sf(50 * snps["beta"].abs())
    if faults:
        snps.loc[[300, 301, 640], "pvalue"] = np.nan
        snps.loc[[480, 481], "pvalue"] = 1.0
        snps.loc[500, "beta"] = 0.0
    swapped = rng.random(SNPS) < 1 / 3
    snps.loc[swapped, ["effect_allele", "other_allele"]] = snps.loc[swapped, ["other_allele", "effect_allele"]].values
    snps["aligned"] = snps["beta"]
    snps.loc[swapped, "beta"] *= -1
    spans = [(0, 60), (30, 150), (120, 121), (124, 126), (160, 215), (250, 257), (245, 330), (340, 420), (395, 405)]
    spans += [(470, 510), (5, 6), (20, 21), (590, 660), (680, 740), (690, 702), (800, 830), (850, 853)]
    genes = [snps[start:end].assign(gene=f"G{i:02}") for i, (start, end) in enumerate(spans)]
    genes.append(snps[5:30:11].assign(gene="rare"))
    if faults:
        genes.append(snps.loc[[165]].assign(gene="G04"))
        genes.append(snps.loc[[345]].assign(gene="G07", pvalue=0.123))
    return pd.concat(genes, ignore_index=True).sample(frac=1, random_state=seed)


def in_memory(values, **options):
    variants = cohort()[2]
    return Panel.from_genotypes(pd.DataFrame(values, columns=variants["snp"]), variants=variants, **options)


@cache
def sources():
    """Every kind of ld=, each with its further options."""
    rng = np.random.default_rng(2)
    counts, study, variants = cohort()
    gaps = np.where(rng.random(counts.shape) < 0.03 * (np.arange(SNPS) % 3 == 0), -127, counts).astype(np.int8)
    dosages = np.clip(counts + (np.arange(SNPS) > 100) * rng.normal(0, 0.1, counts.shape), 0, 2).round(3)
    prefix = Path(FOLDER.name)
    simulate.write_plink(prefix / "calls", counts, variants)
    simulate.write_plink(prefix / "gaps", gaps, variants)
    simulate.write_pgen(prefix / "dosages", dosages, variants)
    matrix = in_memory(counts).ld(variants["snp"])
    exact = simulate.labelled(np.corrcoef(study.T))

    def submatrix(_, ids, whole=matrix):
        known = ids[ids.isin(whole.index)].unique().sort_values()
        return whole.loc[known, known] if len(known) else None

    def faulty(gene, ids):
        found = submatrix(gene, ids, exact)
        spoil = {
            "G00": lambda: found**2,
            "G01": lambda: found.where(found.abs() > 0.3, 0),
            "G04": lambda: 2 * found,
            "G06": lambda: found.mask(np.eye(len(found), k=3, dtype=bool)),
            "G07": lambda: None,
            "G08": lambda: 1 / 0,
            "G09": lambda: np.eye(3),
            "G12": lambda: found.where(np.tri(len(found), dtype=bool), 0),
            "G13": lambda: found.where(found.abs() > 0.03, 0),
            "G14": lambda: "a file",
            "G15": lambda: found / 2,
            "G16": lambda: found.add_prefix("x"),
        }
        return spoil.get(gene, lambda: found)()

    by_gene = {gene: submatrix(gene, pd.Index(rows["snp"])) for gene, rows in gwas().groupby("gene")}
    return {
        "bed": {"ld": Panel.from_plink(prefix / "calls")},
        "bed with gaps": {"ld": Panel.from_plink(prefix / "gaps")},
        "pgen with dosages": {"ld": Panel.from_plink(prefix / "dosages")},
        "keep": {"ld": Panel.from_plink(prefix / "calls", keep=[f"iid{i}" for i in range(1, 41)])},
        "in sample": {"ld": in_memory(study, in_sample=True)},
        "dosages with gaps": {"ld": in_memory(np.where(gaps < 0, np.nan, dosages)[:50])},
        "no variants": {"ld": Panel.from_genotypes(pd.DataFrame(counts, columns=variants["snp"]))},
        "panel with ld_n": {"ld": in_memory(counts), "ld_n": 200},
        "matrix": {"ld": exact},
        "matrix with ld_n": {"ld": matrix, "ld_n": SAMPLES},
        "matrix without ld_n": {"ld": matrix},
        "rounded matrix": {"ld": matrix.round(2), "ld_n": SAMPLES},
        "mapping": {"ld": by_gene, "ld_n": SAMPLES},
        "function": {"ld": submatrix, "ld_n": SAMPLES},
        "faulty function": {"ld": faulty},
        "from data": {"ld": Panel.from_data(pd.DataFrame(dosages, columns=variants["snp"]))},
    }


def rows_for(source, **which):
    """A matrix has no alleles, so its rows have signs for the alleles that it counts."""
    rows = gwas(**which)
    aligns = isinstance(sources()[source]["ld"], Panel) and source not in ("no variants", "from data")
    return (rows if aligns else rows.assign(beta=rows["aligned"])).drop(columns="aligned")


def every_source():
    for name, ld in sources().items():
        rows = rows_for(name)
        by_gene = rows.groupby("gene").pcomb
        given = rows[rows["snp"].isin(["rs2", "rs3", "rs42", "rs43", "rs75", "rs700", "rs20", "rs46"])].drop_duplicates(
            "snp"
        )
        calls = {
            "decorrelated": partial(by_gene.combine, METHODS, k=3),
            "scores": by_gene.decorrelate,
            "whole variance": partial(by_gene.combine, ["art", "chisq"], k=5, keep_variance=1),
            "0.995 of the variance": partial(by_gene.art, k=5, keep_variance=0.995),
            "correlated": partial(by_gene.combine, ["art", "arta", "chisq", "omnibus"], k=3, decorrelate=False),
            "signed sum": partial(by_gene.stouffer, signed=True, weights="w", decorrelate=False),
            "unsigned": partial(rows.drop(columns="beta").groupby("gene").pcomb.combine, ["sidak", "berger"]),
            "either direction": partial(by_gene.combine, ["stouffer", "cauchy"], direction="either", rng=1),
            "up, decorrelated": partial(by_gene.combine, ["art", "omnibus"], k=2, direction="up", decorrelate=True),
            "given": partial(by_gene.combine, ["omnibus", "art"], k=5, given=given, lead_columns=["pos"]),
            "given, correlated": partial(by_gene.combine, ["chisq", "sidak"], given=given, decorrelate=False),
            "signals": partial(by_gene.signals, k=5),
            "two threads": partial(by_gene.omnibus, k=5, workers=2),
            "one group": partial(rows[rows["gene"] == "G13"].pcomb.omnibus, k=5),
            "no match": partial(rows.assign(snp="x" + rows["snp"], pos=rows["pos"] + 1).groupby("gene").pcomb.art),
            "no rows": rows[:0].groupby("gene").pcomb.omnibus,
        }
        for label, call in calls.items():
            yield f"{name}: {label}", partial(call, **ld)


def random_options():
    """Seeded combinations of the shape of the table, the source of LD, the methods and the options."""
    rng = np.random.default_rng(3)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    for i in range(400):
        name = one_of(*sources())
        traits = [rows_for(name, seed=seed, faults=bool(i % 3)).sort_index() for seed in (1, 2)]
        genes = rng.choice(traits[0]["gene"].unique(), 5, replace=False)
        rows, other = (each[each["gene"].isin(genes)] for each in traits)
        options, keys = dict(sources()[name]), ["gene"]
        given = traits[0][traits[0]["snp"].isin(one_of(["rs42"], ["rs700", "rs400", "rs46"]))].drop_duplicates("snp")
        z = np.sign(rows["beta"]) * stats.norm.isf(rows["pvalue"] / 2)
        shape = one_of("P", "z", "one-sided P", "one-sided z", "columns", "rows", "mlog10p")
        if shape == "columns":
            rows = rows.assign(a=z, b=(50 * other["beta"]).mask(other.index % 9 == 0), c=-z / 2)
            given, options["z"] = given.assign(a=50 * given["beta"], b=3.0, c=-2.0), ["a", "b", "c"]
        elif shape == "rows":
            rows, keys = pd.concat([rows.assign(trait="a"), other.assign(trait="b")]), ["gene", "trait"]
            given = given.assign(trait="a")
        elif shape == "mlog10p":
            rows, given = (each.assign(mlog10p=-np.log10(each.pop("pvalue"))) for each in (rows.copy(), given.copy()))
        elif shape != "P":
            rows, given = rows.assign(z=z), given.assign(z=50 * given["beta"])
            if shape == "one-sided P":
                rows, given = (each.assign(p=stats.norm.sf(each.pop("z"))) for each in (rows, given))
            rows, given = (each.drop(columns=["beta", "pvalue"]) for each in (rows, given))
            if shape != "z":
                options["alternative"] = one_of("greater", "less")
        rows = rows.drop(columns=one_of([], ["N"], ["EAF"], ["N", "EAF"]))
        chosen = {
            "decorrelate": one_of(None, None, True, False),
            "direction": None if "alternative" in options else one_of(None, None, None, "up", "down", "either"),
            "given": one_of(None, None, given),
            "nan_policy": one_of("omit", "omit", "omit", "propagate"),
        }
        methods = rng.choice([each for each in METHODS if each != "artp"], 2, replace=False).tolist()
        if chosen["decorrelate"]:
            chosen["keep_variance"] = one_of(None, None, 0.8, 1)
        if {"stouffer", "cauchy", "simes", "harmonic", "lancaster"} & set(methods):
            chosen["weights"] = one_of(None, "w")
        options |= {option: value for option, value in chosen.items() if value is not None}
        label = f"{i}: {name}, {shape}, {methods}, {sorted(set(options) - {'ld'})}"
        yield label, partial(rows.groupby(keys).pcomb.combine, methods, **options)


def special_ld():
    rng = np.random.default_rng(4)
    counts, study, _ = cohort()
    rows = gwas().drop(columns="aligned")
    both = pd.concat([rows.assign(ancestry=each) for each in ("A", "B", "C")]).groupby(["ancestry", "gene"]).pcomb
    panels = {"A": in_memory(counts), "B": in_memory(study[:400], in_sample=True)}
    yield "a panel for each ancestry", partial(both.omnibus, k=5, ld=panels)
    yield "signals by ancestry", partial(both.signals, "art", k=5, ld=panels, by="ancestry")
    yield "panels without groups", partial(rows.pcomb.art, ld=panels)
    yield "another population", partial(rows.assign(EAF=0.5).groupby("gene").pcomb.art, ld=panels["A"])
    yield "another build", partial(rows.assign(pos=rows["pos"] + 99).groupby("gene").pcomb.art, ld=panels["A"])
    yield (
        "random signs",
        partial(rows.assign(beta=rng.normal(size=len(rows))).groupby("gene").pcomb.art, ld=panels["A"]),
    )
    for name, ld in sources().items():
        if isinstance(panel := ld["ld"], Panel):
            yield f"{name}: align", partial(panel.align, rows)
            yield f"{name}: locate", partial(panel.locate, rows.drop(columns=["chrom", "pos"]))
            yield f"{name}: ld", partial(panel.ld, [*simulate.ids(SNPS)[280:340], "rs20"])
        yield f"{name}: gene_correlation", partial(pdcombine.gene_correlation, rows, ld["ld"], 500_000)

    by_order = simulate.as_genes(simulate.null_scores(study[:, :12], 6, rng) * 2)[:-1].groupby("gene").pcomb
    for options in {}, {"ld_n": 500}, {"decorrelate": False}:
        yield f"by row order {options}", partial(by_order.omnibus, ld=np.corrcoef(study[:, :12].T), **options)
    opposed = pd.DataFrame({"z": [0.6, 0.6]}).pcomb
    for options in {}, {"ld_n": 500}:
        ld = [[1, -0.99], [-0.99, 1]]
        yield f"cancelling {options}", partial(opposed.stouffer, signed=True, ld=ld, decorrelate=False, **options)
    for draws in 500, 1200:
        strong = pd.DataFrame({"z": np.full(12, 5.0)}).pcomb
        ld = np.corrcoef(study[:, :12].T)
        yield f"{draws} draws", partial(strong.art, ld=ld, decorrelate=False, n_resamples=draws)
    yield "gaps without LD", partial(pd.Series([0.02, 0.021, 0.5]).pcomb.arta, k=3, ld=np.eye(3))
    wide = pd.DataFrame(rng.normal(size=(5, 3)), columns=list("abc"))
    yield "across columns", partial(wide.pcomb.fisher, z=list("abc"), axis="columns", ld=0.3 + 0.7 * np.eye(3))

    # More SNPs than individuals, and more than are correlated pair by pair where there are gaps.
    many = simulate.genotypes(120, 2300, rng).astype(float)
    snps = simulate.variants(2300).assign(z=simulate.null_scores(many + rng.normal(0, 0.01, many.shape), 1, rng)[0])
    with_gaps = np.where(rng.random(many.shape) < 0.01, np.nan, many)
    for name, values in {"calls": many, "dosages": 0.9 * many, "gaps": with_gaps}.items():
        panel = Panel.from_genotypes(pd.DataFrame(values, columns=snps["snp"]), variants=snps.drop(columns="z"))
        yield f"a large gene, {name}", partial(snps.pcomb.omnibus, k=5, ld=panel)
        yield f"a large gene given a SNP, {name}", partial(snps.pcomb.omnibus, k=5, ld=panel, given=snps[50:51])
        yield f"a large gene simulated, {name}", partial(snps[:400].pcomb.art, k=5, ld=panel, decorrelate=False)

    for samples, missing in (8, 0.15), (300, 0.0):
        peptides, residuals = simulate.proteomics(60, samples, rng, missing, effects=rng.choice([0, 0, 2], 60))
        by_protein, panel = peptides.groupby("protein").pcomb, Panel.from_data(residuals.iloc[:, 12:])
        for options in {}, {"direction": "either"}, {"decorrelate": True}:
            call = partial(by_protein.combine, ["fisher", "stouffer", "rra"], ld=panel, **options)
            yield f"proteins, {samples} samples, {options}", call
        call = partial(by_protein.chisq, ld=residuals.corr(), id="peptide", decorrelate=True)
        yield f"proteins with a matrix, {samples} samples", call


def without_ld():
    rows = gwas().drop(columns="aligned")
    by_gene = rows.groupby("gene").pcomb
    for options in {}, {"ld": "independent"}, {"direction": "either"}, {"nan_policy": "propagate"}:
        yield f"every method {options}", partial(by_gene.combine, METHODS, k=[1, 4, 0.5], **options)
    best = rows.sort_values("pvalue").groupby("gene").head(3).groupby("gene").pcomb
    yield "n_tests", partial(best.combine, ["art", "rtp", "tpm", "wilkinson"], k=[2, 20], n_tests=200)
    yield "adaptive tpm", partial(by_gene.tpm, tau=[0.01, 0.2], adaptive=True)
    yield "P of 0 and 1", partial(pd.Series([0, 1, 1e-9, 0.9999999, 0.3, 0.3]).pcomb.combine, METHODS)
    yield "roles", rows.pcomb.roles
    rng = np.random.default_rng(5)
    many = pd.DataFrame({"gene": np.arange(6000) // 12, "pvalue": rng.random(6000) ** 2})
    yield "interpolated tails", partial(many.groupby("gene").pcomb.combine, ["art", "rtp", "rra", "artp"], k=[3, 9])
    yield "a filtered table", many.assign(pvalue=many["pvalue"] / 20).groupby("gene").pcomb.fisher
    result = many.groupby("gene").pcomb.combine(["art", "fisher"], k=[2, 3])
    for method in "fdr_bh", "holm", "qvalue", "sidak", "BY":
        yield f"adjust {method}", partial(result.pcomb.adjust, method)
        yield f"adjust {method}, filtered", partial((many["pvalue"] / 20).pcomb.adjust, method)
    yield "adjust with n_tests", partial(result[result["pvalue"] < 0.01].pcomb.adjust, n_tests=500)


def gene_sets():
    rng = np.random.default_rng(6)
    start = 1 + 300_000 * (np.arange(600) % 150) + rng.integers(200_000, size=600)
    table = pd.DataFrame({"gene": [f"G{i}" for i in range(600)], "chrom": 1 + np.arange(600) // 150, "start": start})
    table = table.assign(end=start + rng.integers(5000, 400_000, 600), strand="+", symbol="S" + table["gene"])
    result = table[["gene"]].assign(pvalue=rng.random(600) ** 1.5, logFC=rng.normal(size=600), n=rng.poisson(30, 600))
    sets = pd.DataFrame({"pathway": np.arange(500) // 25, "gene": rng.choice(table["gene"], 500)})
    pairs = pd.DataFrame({"gene": table["gene"][:-1].array, "neighbour": table["gene"][1:].array, "r": 0.3})
    pairs = pairs[np.arange(1, 600) % 150 > 0]
    residuals = Panel.from_data(pd.DataFrame(rng.normal(size=(20, 600)), columns=table["gene"]))
    properties = pd.DataFrame(rng.normal(size=(600, 2)), index=table["gene"]).mask(rng.random((600, 2)) < 0.01)
    gwas_genes = result.drop(columns="logFC")
    two = pd.concat([gwas_genes.assign(trait="a"), gwas_genes[:5].assign(trait="b")]).groupby("trait")
    designs = {
        "positions": (gwas_genes, {"genes": table}),
        "neighbours": (gwas_genes, {"genes": table, "correlation": pairs}),
        "gls": (gwas_genes, {"genes": table, "correlation": pairs, "model": "gls", "exclude": ["G1"]}),
        "covariates": (gwas_genes, {"genes": table, "covariates": properties[0].rename("x")}),
        "independent": (gwas_genes, {}),
        "few genes": (gwas_genes[:150], {"correlation": 0, "size": (2, None)}),
        "residuals": (result, {"correlation": residuals}),
        "either": (result, {"correlation": residuals, "direction": "either", "lead_columns": "logFC"}),
        "one trait fails": (two, {"genes": table}),
        "filtered": (gwas_genes.assign(pvalue=gwas_genes["pvalue"] / 20), {"genes": table}),
    }
    for name, (data, options) in designs.items():
        yield f"{name}, sets", partial(data.pcomb.enrich, sets, **options)
        yield f"{name}, properties", partial(data.pcomb.enrich, properties=properties, **options)
    snps = simulate.variants(4000).assign(chrom=1 + np.arange(4000) % 5, pos=rng.integers(1, 45e6, 4000))
    assigned = pdcombine.assign_genes(snps[snps["chrom"] < 5], table, 10_000)
    yield "assign_genes", partial(pdcombine.assign_genes, snps, table, (35_000, 10_000))
    yield "assign_genes by id", partial(pdcombine.assign_genes, snps, assigned[["gene", "snp"]])
    for distance in 0, 1_000_000:
        yield f"assign_pathways {distance}", partial(pdcombine.assign_pathways, assigned, sets, distance)

    def written():
        pdcombine.write_magma(gwas_genes, Path(FOLDER.name) / "x", genes=table, correlation=pairs)
        return pdcombine.read_magma(Path(FOLDER.name) / "x.genes.raw")

    def drawn():
        return pd.DataFrame(np.vstack([line.get_xydata() for line in gwas_genes.pcomb.plot.manhattan(table).lines]))

    yield "write_magma", written
    yield "manhattan", drawn


def on_dask():
    import dask
    import dask.dataframe

    import pdcombine.dask  # noqa: F401  (registers .pcomb)

    def computed(name, method, **options):
        lazy = dask.dataframe.from_pandas(rows_for(name).reset_index(drop=True), npartitions=3)
        result = getattr(lazy.groupby("gene", sort=True).pcomb, method)(**sources()[name], **options)
        return result.compute(scheduler="synchronous")

    given = gwas()[gwas()["snp"] == "rs42"][:1].drop(columns="aligned")
    for name in "bed", "pgen with dosages", "matrix with ld_n", "mapping", "faulty function":
        yield f"{name}: omnibus", partial(computed, name, "omnibus", k=5)
        yield f"{name}: correlated", partial(computed, name, "sidak", decorrelate=False)
        yield f"{name}: given", partial(computed, name, "art", k=5, given=given)


def public_data():
    if not os.environ.get("PDCOMBINE_DATA"):
        return
    data = Path(os.environ["PDCOMBINE_DATA"])
    genes = pdcombine.read_genes(data / "genes/NCBI37.3.gene.loc")
    studies = {
        "height": ("height_chr22/ukb_height_chr22.fastGWA.gz", "height_chr22/1000G_eur_chr22"),
        "BMI": ("dense/bmi_eas_50Mb.txt.gz", "dense/1000G_all_50Mb"),
    }
    for name, (sumstats, prefix) in studies.items():
        panel = Panel.from_plink(data / prefix)
        snps = pdcombine.assign_genes(pdcombine.read_sumstats(data / sumstats), genes, 10_000)
        by_gene = snps.groupby("gene").pcomb
        yield f"{name}: decorrelated", partial(by_gene.combine, ["art", "rtp", "omnibus"], k=5, ld=panel)
        yield f"{name}: correlated", partial(by_gene.art, k=5, ld=panel, decorrelate=False)
        yield f"{name}: signals", partial(by_gene.signals, k=5, ld=panel)
        yield f"{name}: gene_correlation", partial(pdcombine.gene_correlation, snps, panel)
    scored = pdcombine.read_magma(data / "genes/height_magma.genes.out")
    yield "enrich", partial(scored.pcomb.enrich, pdcombine.read_gmt(data / "pathways/wikipathways_entrez.gmt"))
    readers = {"formats/sumstats": "read_sumstats", "formats/genes": "read_genes", "pathways": "read_gene_sets"}
    for folder, reader in readers.items():
        for path in sorted((data / folder).iterdir()):
            yield f"{reader} {path.name}", partial(getattr(pdcombine, reader), path)
    for path, ids in itertools.product(sorted((data / "formats/ld").iterdir()), [None, data / "formats/ld/COMT.bim"]):
        yield f"read_ld {path.name} {bool(ids)}", partial(pdcombine.read_ld, path, ids)


SECTIONS = [every_source, random_options, special_ld, without_ld, gene_sets, on_dask, public_data]
