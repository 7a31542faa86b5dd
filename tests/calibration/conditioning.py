"""Genes conditioned on other SNPs, and independent signals, from phenotypes on the dense population."""

import numpy as np
import pandas as pd

from tests.benchmarks.measure import sized
from tests.calibration.dense import meta_analysis, quietly, regions
from tests.calibration.limits import verdict

GENES, LENGTH = 6, 250_000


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
            y -= y.mean(axis=1, keepdims=True)
            r = y @ self.units / np.linalg.norm(y, axis=1, keepdims=True)
            z = r * np.sqrt((individuals - 2) / (1 - r**2))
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
        found.append(quietly(by_gene.pcomb.combine, ["art", "omnibus"], k=5, ld=panel, given=given))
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
        found = []
        for locus in loci:
            needed = studies * len(sizes) ** 2  # the share for two is less certain
            rows, _ = locus.studies(np.array(sizes), sized(needed, 1))
            result = quietly(rows.groupby(["study", "gene"]).pcomb.signals, k=5, ld=locus.region.as_panel(), by="study")
            found.append(result.groupby("study").agg({"signal": "count", "independent": "sum"}))
        genes, signals = pd.concat(found).to_numpy().T
        share = np.mean(signals == len(sizes))
        met = verdict(share >= (0.9 if len(sizes) == 1 else 0.8))
        more = np.mean(signals > len(sizes))
        print(f"z = {sizes!s:<10}{share:.3f}, with more in {more:.3f}, from {genes.mean():.1f} genes {met}")
