"""Genes conditioned on other SNPs, and independent signals, from phenotypes on the dense population."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from pdcombine import Panel
from tests.benchmarks.measure import sized
from tests.calibration.dense import JOINED, PARTS, gene_tests, meta_analysis, quietly, regions
from tests.calibration.limits import verdict
from tests.simulation import imputation, phenotypes

GENES, LENGTH = 6, 250_000
SEARCHES = {"omnibus": {"k": 5}, JOINED: {"parts": PARTS}}  # the options of signals


def t_statistics(traits, units, degrees):
    """Least squares, traits × SNPs. The columns of ``units`` are the genotypes, centred and of length 1."""
    traits = traits - traits.mean(axis=-1, keepdims=True)
    r = traits @ units / np.linalg.norm(traits, axis=-1, keepdims=True)
    return r * np.sqrt(degrees / (1 - r**2))


class Locus:
    """Six genes side by side, and many studies of them."""

    def __init__(self, region, seed):
        self.region, self.rng = region, np.random.default_rng(seed)
        self.units = region.study - region.study.mean(axis=0)
        self.units /= np.linalg.norm(self.units, axis=0)
        self.ld = self.units.T @ self.units
        self.common = np.flatnonzero(np.abs(region.frequencies - 0.5) < 0.45)

    def causes(self, count):
        """Common SNPs with r² under 0.1."""
        chosen = []
        for snp in self.rng.permutation(self.common):
            if len(chosen) < count and (self.ld[snp, chosen] ** 2 < 0.1).all():
                chosen.append(snp)
        return chosen

    def proxy(self, cause):
        """The common SNP whose r² with it is nearest to 0.9."""
        return self.common[np.abs(self.ld[cause, self.common] ** 2 - 0.9).argmin()]

    def studies(self, sizes, count, varying_n=False):
        """The rows of each study, and its causes. Unless N varies, z is the t of least squares on a phenotype."""
        causes = [self.causes(len(sizes)) for _ in range(count)]
        individuals, columns = len(self.units), {"N": len(self.units)}
        if varying_n:
            root, columns["N"] = meta_analysis(self.region, self.rng)
            z = self.rng.standard_normal((count, len(root))) @ root
            z += [
                sizes[: len(each)] @ (self.ld[each] * np.sqrt(columns["N"] / columns["N"][each, None]))
                for each in causes
            ]
        else:
            y = self.rng.standard_normal((count, individuals)) + [
                self.units[:, each] @ sizes[: len(each)] for each in causes
            ]
            z = t_statistics(y, self.units, individuals - 2)
        variants = self.region.variants().assign(gene=self.region.positions * GENES // LENGTH, **columns)
        return pd.concat([variants.assign(study=i, z=each) for i, each in enumerate(z)]), causes


def given_rates(loci, studies, sizes, known=None, individuals=503, own=False, proxy=False, varying_n=False):
    """The first ``known`` causes are given. P of the null genes, or else of the genes with the last cause."""
    found = []
    for locus in loci:
        rows, causes = locus.studies(np.array(sizes), studies, varying_n)
        given = [[locus.proxy(each[0])] if proxy else each[:known] for each in causes]
        given = pd.concat([rows[rows["study"] == i].iloc[each] for i, each in enumerate(given)])
        panel = locus.region.as_panel(locus.region.study if own else locus.region.panel[:individuals], in_sample=own)
        if known:
            last = locus.region.positions[[each[-1] for each in causes]] * GENES // LENGTH
            rows = rows[rows["gene"] == last[rows["study"]]]
        by_gene = rows.groupby(["study", "gene"])
        found.append(gene_tests(by_gene, ld=panel, given=given))
    return pd.concat(found)


def given_snps(count=30, studies=20):
    """null genes at 0.05 (limit 0.075) and 0.001 (limit 0.003); then power at 2.5e-6 for a second SNP of z = 7"""
    loci = [Locus(region, seed) for seed, region in enumerate(regions(count))]
    cases = {f"z = {size}": ([size], {}) for size in (8, 15, 30)}
    further = {
        "five of z = 10": ([10] * 5, {}),
        "z = 15, panel of 100": ([15], {"individuals": 100}),
        "z = 15, own genotypes": ([15], {"own": True}),
        "z = 15, N varies": ([15], {"varying_n": True}),
        "z = 15, a proxy given": ([15], {"proxy": True}),
    }
    for label, (sizes, options) in (cases | further).items():
        null = given_rates(loci, sized(studies, 1), sizes, **options)
        real = given_rates(loci, sized(studies // 2, 1), [*sizes, 7], known=len(sizes), **options)
        rates = null.groupby("method")["pvalue"].agg([lambda p: (p <= 0.05).mean(), lambda p: (p <= 0.001).mean()])
        power = (real["pvalue"] <= 2.5e-6).groupby(real["method"]).mean()
        entries = " | ".join(
            "{} {:.3f} / {:.4f}, {:.2f}".format(name, *row, power[name]) for name, row in rates.iterrows()
        )
        noted = null["note"].str.contains("contradicts|another z").mean()
        met = verdict((rates <= [0.075, 0.003]).all(axis=None)) if label in cases else ""
        print(f"{label:<24}{entries} | noted {noted:.4f} {met}", flush=True)


def independent_signals(count=30, studies=8):
    """the share of regions with as many signals as causes (limits 0.9 for one, and 0.8 for two)"""
    loci = [Locus(region, seed) for seed, region in enumerate(regions(count))]
    for sizes in [8], [15], [30], [10, 8]:
        found = {name: [] for name in SEARCHES}
        for locus in loci:
            needed = studies * len(sizes) ** 2  # the share for two is less certain
            rows, _ = locus.studies(np.array(sizes), sized(needed, 1))
            by_gene, panel = rows.groupby(["study", "gene"]).pcomb, locus.region.as_panel()
            for name, options in SEARCHES.items():
                result = quietly(by_gene.signals, ld=panel, by="study", **options)
                found[name].append(result.groupby("study").agg({"signal": "count", "independent": "sum"}))
        for name, counts in found.items():
            genes, signals = pd.concat(counts).to_numpy().T
            share = np.mean(signals == len(sizes))
            met = verdict(share >= (0.9 if len(sizes) == 1 else 0.8))
            more = np.mean(signals > len(sizes))
            print(
                f"z = {sizes!s:<10}{name:<18}{share:.3f}, with more in {more:.3f}, from {genes.mean():.1f} genes {met}"
            )


def signals_of(rows, ld, **options):
    """One study's count of signals, and whether a warning or a note on a top gene questions them."""
    snps, told = signal_snps(rows, ld, **options)
    return len(snps), told


def signal_snps(rows, ld, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = rows.groupby("gene").pcomb.signals(k=5, ld=ld, **options)
    top = result[result["independent"]]
    told = top["note"].str.contains("stronger SNP nearby|rests on sample sizes|imputation quality is unknown").any()
    return top["signal"], told or any("sizes contradict" in str(each.message) for each in caught)


def with_a_biobank(locus, causes, sizes):
    """An inverse-variance meta-analysis of 20,000 cases and 20,000 controls, and a biobank of 2,000 and 400,000.

    The biobank lacks 15% of the SNPs. The individuals are drawn from the population's, the cases by their odds.
    """
    genotypes, rng = locus.region.study, locus.rng
    counts = np.array([[20_000, 2000], [20_000, 400_000]])
    effective = 4 / (1 / counts).sum(axis=0)
    odds = np.exp(locus.units[:, causes] @ sizes * np.sqrt(4 * len(genotypes) / effective.sum()))
    cases = rng.multinomial(counts[0], odds / odds.sum()).T
    controls = rng.multinomial(counts[1], np.full(len(odds), 1 / len(odds))).T
    beta, se = phenotypes.logistic(genotypes, cases, controls)
    present = np.array([np.ones(beta.shape[1]), rng.random(beta.shape[1]) > 0.15])
    weights = present / se**2
    n_cases, n_controls = counts @ present
    rows = locus.region.variants().assign(gene=locus.region.positions * GENES // LENGTH, EAF=locus.region.frequencies)
    rows = rows.assign(beta=(weights * beta).sum(axis=0) / weights.sum(axis=0), se=weights.sum(axis=0) ** -0.5)
    only_z = rows.assign(z=rows["beta"] / rows["se"]).drop(columns=["beta", "se", "EAF"])
    return {
        "Neff": rows.assign(Neff=effective @ present),
        "cases and controls": rows.assign(N_case=n_cases, N_control=n_controls),
        "total N": rows.assign(N=n_cases + n_controls),
        "total N, no se": only_z.assign(N=n_cases + n_controls),
    }


def awkward_studies(locus, sizes):
    """For each type of input, the `signals_of` one study with these causal SNPs."""
    region, panel = locus.region, locus.region.as_panel()
    rows, (causes,) = locus.studies(sizes, 1)
    yield "a clean cohort", signals_of(rows, panel)
    lacking = {"the cause": rows.index == causes[0], "its proxies too": locus.ld[causes[0]] ** 2 > 0.8}
    for label, absent in lacking.items():
        counts = pd.DataFrame(region.panel[:, ~absent], columns=rows["snp"][~absent])
        yield f"the panel lacks {label}", signals_of(rows, Panel.from_genotypes(counts, variants=rows))
    gap = np.abs(region.positions - region.positions[causes[0]]) < 10_000
    gap[causes[1:]] = False
    between = rows.assign(gene=2 * rows["gene"] + (region.positions > region.positions[causes[0]]))[~gap]
    yield "between genes", signals_of(between, panel)
    yield "between genes, with snps=", signals_of(between, panel, snps=rows)
    for columns, rows in with_a_biobank(locus, causes, sizes).items():
        yield f"a biobank, {columns}", signals_of(rows, panel)


def false_signals(count=30, studies=5):
    """a second signal from one cause: in all, and without a note or warning (limit 0.03); then two from two causes"""
    found = [
        (str(sizes), label, signals, told)
        for seed, region in enumerate(regions(count))
        for locus in [Locus(region, seed)]
        for sizes in ([12], [20], [12, 8])
        for _ in range(sized(studies, 1))
        for label, (signals, told) in awkward_studies(locus, np.array(sizes))
    ]
    frame = pd.DataFrame(found, columns=["sizes", "label", "signals", "told"])
    for label, rows in frame.groupby("label", sort=False):
        *single, double = (each for _, each in rows.groupby("sizes", sort=False))
        rates = [((each["signals"] > 1).mean(), ((each["signals"] > 1) & ~each["told"]).mean()) for each in single]
        entries = " | ".join(
            f"z = {z}: {every:.3f}, {silent:.3f}" for z, (every, silent) in zip((12, 20), rates, strict=True)
        )
        power = f"two in {(double['signals'] == 2).mean():.2f}, noted {double['told'].mean():.3f}"
        met = "" if label == "between genes" else verdict(max(silent for _, silent in rates) <= 0.03)
        print(f"{label:<32}{entries} | {power} {met}", flush=True)


def matrix_signals(count=12):
    """the regions as one genome: the share of genes with the same signal from a Panel and from its matrix (limit 1)"""
    loci = [Locus(region.part(np.inf, 0.05), seed) for seed, region in enumerate(regions(count))]
    places = [{"chrom": i // 2 + 1, "pos": locus.region.positions + i % 2 * 3_000_000} for i, locus in enumerate(loci)]
    studies = [locus.studies(np.array([(15, 8)[i % 2]]), 1)[0] for i, locus in enumerate(loci)]
    rows = pd.concat([each.assign(gene=each["gene"] + GENES * i, **places[i]) for i, each in enumerate(studies)])
    rows = rows.assign(snp=[f"rs{i}" for i in range(len(rows))]).reset_index(drop=True)
    counts = pd.DataFrame(np.hstack([locus.region.panel for locus in loci]), columns=rows["snp"])
    panel, by_gene = Panel.from_genotypes(counts, variants=rows), rows.groupby("gene").pcomb
    expected = quietly(by_gene.signals, k=5, ld=panel)
    for label, ld in {"a matrix": panel.ld(rows["snp"]), "a function": lambda gene, ids: panel.ld(ids)}.items():
        found = quietly(by_gene.signals, k=5, ld=ld, ld_n=len(counts))
        same = (found["signal"].fillna("") == expected["signal"].fillna("")).mean()
        print(f"{label:<12}{same:.3f}, with {found['independent'].sum()} signals of {len(loci)}", verdict(same == 1))


def imputed_studies(imputed, sizes, count, rng):
    """Least squares on the dosages for some traits, each with causal SNPs of these z-scores. Studies are in rows."""
    locus, individuals = Locus(imputed.region, rng), len(imputed.dosages)
    centred = imputed.dosages - imputed.dosages.mean(axis=0, dtype=float)
    lengths = np.linalg.norm(centred, axis=0)
    causes = [locus.causes(len(sizes)) for _ in range(count)]
    y = rng.standard_normal((count, individuals)) + [locus.units[:, each] @ sizes[: len(each)] for each in causes]
    t = t_statistics(y, centred / lengths, individuals - 2)
    se = y.std(axis=1, keepdims=True) / lengths / np.sqrt(1 + t**2 / individuals)
    variants = imputed.region.variants().assign(gene=imputed.region.positions * GENES // LENGTH, N=individuals)
    variants = variants.assign(EAF=imputed.dosages.mean(axis=0, dtype=float) / 2, INFO=imputed.info)
    linked = [locus.ld[each] ** 2 for each in causes]
    cause = [np.where(r2.max(axis=0) > 0.5, r2.argmax(axis=0), np.nan) for r2 in linked]  # that each SNP is a proxy of
    return [variants.assign(beta=t[i] * se[i], se=se[i], cause=cause[i]) for i in range(count)]


def imputed_signals(count=18, studies=6):
    """imputed GWAS and a sequenced panel: a second signal from one cause, in all and without a note (limit 0.03).

    Then how often two causes give exactly two signals, and how often each has a signal at r² above 0.5. The second is
    compared with the same z-scores without standard errors or INFO, for which nothing is allowed (limit 0.05 fewer).
    """
    forms = {"INFO": lambda rows: rows, "se": lambda rows: rows.drop(columns="INFO")}
    forms["z alone"] = lambda rows: rows.assign(z=rows["beta"] / rows["se"]).drop(columns=["INFO", "beta", "se"])
    found = []
    for seed in range(sized(count, 1)):
        imputed = imputation.imputed_region(LENGTH, seed, sized(20_000, 600), sized(8000, 600))
        panels = {size: imputed.region.as_panel(imputed.region.panel[:size]) for size in (503, 8000)}
        for sizes in [25], [40], [12, 8], [25, 10]:
            for rows in imputed_studies(imputed, np.array(sizes), sized(studies, 1), np.random.default_rng(seed)):
                for (size, panel), (form, change) in product(panels.items(), forms.items()):
                    snps, told = signal_snps(change(rows), panel)
                    both = rows["cause"][rows["snp"].isin(snps)].nunique() == 2
                    found.append((str(sizes), size, form, len(snps), told, both))
    frame = pd.DataFrame(found, columns=["sizes", "panel", "form", "signals", "told", "both"])
    frame = frame.assign(second=frame["signals"] > 1, two=frame["signals"] == 2)
    rates = frame.assign(silent=frame["second"] & ~frame["told"]).groupby(["sizes", "panel", "form"], sort=False).mean()
    for (sizes, size, form), row in rates.iterrows():
        if "," in sizes:
            shown = f"two in {row['two']:.3f}, both in {row['both']:.3f}"
            met = row["both"] >= rates["both"][sizes, size, "z alone"] - 0.05
        else:
            shown, met = f"{row['second']:.3f}, {row['silent']:.3f}", row["silent"] <= 0.03
        print(f"z = {sizes:<10}{size:>5} {form:<9}{shown}; told {row['told']:.2f}", verdict(met))


def partial_cohort(count=30, studies=20):
    """a cohort with a quarter of the sample lacks 40% of the SNPs: null genes at 0.001, in all and without a note.

    The limit for the second is 0.002. The given SNP is the causal one, of z = 10 or 25, or the strongest.
    """
    found = []
    for seed, whole in enumerate(regions(count)):
        region = whole.part(LENGTH, 0.01)
        region = region.where(np.arange(len(region.positions)) % 2 == 0)
        locus, panel, root = Locus(region, seed), region.as_panel(), region.root()
        variants = region.variants().assign(gene=region.positions * GENES // LENGTH)
        rows, given = [], {"the causal SNP": [], "the strongest": []}
        for study, size in enumerate([10, 25] * sized(studies, 1)):
            (cause,), present = locus.causes(1), locus.rng.random(len(variants)) > 0.4
            share, noise = 0.75 + 0.25 * present, locus.rng.standard_normal((2, len(root))) @ root
            z = (np.sqrt(0.75) * noise[0] + 0.5 * noise[1] * present + size * locus.ld[cause] * share) / np.sqrt(share)
            rows.append(variants.assign(study=study, z=z, Neff=1e5 * share))
            for snps, snp in zip(given.values(), (cause, np.abs(z).argmax()), strict=True):
                snps.append(rows[-1].iloc[[snp]])
        by_gene = pd.concat(rows).groupby(["study", "gene"])
        found += [
            gene_tests(by_gene, ld=panel, given=pd.concat(snps)).assign(given=name) for name, snps in given.items()
        ]
    for (name, method), rows in pd.concat(found).groupby(["given", "method"]):
        small = rows["pvalue"] <= 0.001
        silent = (small & (rows["note"] == "")).mean()
        print(f"{name:<16}{method:<18}{small.mean():.4f}, {silent:.4f} of {len(rows):,}", verdict(silent <= 0.002))


def strong_qtl(count=30, studies=20, individuals=500):
    """in-sample LD, t of 15 to 25: null genes at 0.05 (0.03 to 0.07), noted (0.01), and z against least squares (5%)"""
    rng, null, errors = np.random.default_rng(0), [], []
    for whole in regions(count):
        region = whole._replace(study=whole.study[:individuals]).part(np.inf, 1e-6)
        locus, panel = Locus(region, rng), region.as_panel(region.study, in_sample=True)
        variants = region.variants().assign(gene=region.positions * GENES // LENGTH)
        for _ in range(sized(studies, 1)):
            cause, second = locus.causes(2)
            residuals = locus.units - np.outer(locus.units[:, cause], locus.ld[cause])
            y = rng.standard_normal(individuals) + rng.uniform(15, 25) * locus.units[:, cause]
            for trait, is_null in (y, True), (y + 7 * locus.units[:, second], False):
                t = t_statistics(trait, locus.units, individuals - 2)
                p = 2 * stats.t.sf(np.abs(t), individuals - 2)
                forms = {"t": {"z": t}, "t and N": {"z": t, "N": individuals}, "P and beta": {"p": p, "beta": t}}
                for form, columns in forms.items():
                    rows = variants.assign(**columns)
                    options = {"ld": panel, "given": rows.iloc[[cause]]}
                    if is_null:
                        result = gene_tests(rows.groupby("gene"), **options)
                        null.append(result.assign(form=form))
                        continue
                    # The smallest P-value of the second SNP's gene, against the multiple regression.
                    own = np.flatnonzero((rows["gene"] == rows["gene"][second]) & (locus.ld[cause] ** 2 <= 0.9))
                    rest = trait - locus.units[:, cause] * (trait @ locus.units[:, cause])
                    units = residuals[:, own] / np.linalg.norm(residuals[:, own], axis=0)
                    largest = np.abs(t_statistics(rest, units, individuals - 3)).max()
                    gene = rows[rows["gene"] == rows["gene"][second]]
                    smallest = quietly(gene.pcomb.bonferroni, decorrelate=False, **options)["statistic"].item()
                    errors.append((form, abs(stats.t.isf(smallest / 2, individuals - 3) / largest - 1)))
    worst = pd.DataFrame(errors, columns=["form", "error"]).groupby("form")["error"].max()
    for form, rows in pd.concat(null).groupby("form"):
        rates = (rows["pvalue"] <= 0.05).groupby(rows["method"]).mean()
        noted = (rows["note"] != "").mean()
        met = verdict(rates.between(0.03, 0.07).all() and noted < 0.01 and worst[form] <= 0.05)
        entries = ", ".join(f"{method} {rate:.3f}" for method, rate in rates.items())
        print(f"{form:<12}{entries} | noted {noted:.4f} | largest error of z {worst[form]:.1e} {met}", flush=True)
