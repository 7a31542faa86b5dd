"""The paper's small examples, then a simulated GWAS from SNPs to genes with LD, and on to FDR."""

import numpy as np
import pandas as pd

import pdcombine


def paper_examples() -> None:
    print("Six P-values from the paper, combining the four smallest:")
    six = pd.Series([0.7, 0.07, 0.15, 0.12, 0.08, 0.09])
    print(six.pcomb.combine(["art", "rtp", "arta", "fisher"], k=4)[["method", "k", "pvalue"]])

    print("\nIts eleven SNPs of the mu-opioid receptor gene, taken as independent since it prints no LD:")
    opioid = [0.0007, 0.0941, 0.2957, 0.7037, 0.8171, 0.8012, 0.5745, 0.9891, 0.8308, 0.8208, 0.3139]
    print(pdcombine.combine(opioid, ["art", "rtp"], k=[2, 5])[["method", "k", "pvalue"]])


def simulated_gwas() -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """500 genes with their LD. Each of the first 20 has three causal SNPs."""
    rng, tables, ld = np.random.default_rng(1), [], {}
    for number, size in enumerate(rng.integers(10, 60, 500)):
        gene, place = f"GENE{number}", np.arange(size)
        ids, coding = [f"rs{number * 100 + i}" for i in place], rng.choice([-1, 1], size)
        r = rng.uniform(0.8, 0.97) ** np.abs(place - place[:, None]) * coding * coding[:, None]
        effects = np.zeros(size)
        if number < 20:
            effects[rng.choice(size, 3, replace=False)] = rng.choice([-4.5, 4.5], 3)
        z = r @ effects + np.linalg.cholesky(r) @ rng.standard_normal(size)
        tables.append(pd.DataFrame({"gene": gene, "snp": ids, "z": z}))
        ld[gene] = pd.DataFrame(r, index=ids, columns=ids)
    return pd.concat(tables, ignore_index=True), ld


def genes_at_an_fdr() -> None:
    snps, ld = simulated_gwas()
    genes = snps.groupby("gene", sort=False).pcomb.art(k=5, ld=ld).pcomb.adjust("fdr_bh")
    print(f"\nA simulated GWAS of {len(snps):,} SNPs in {len(genes)} genes, of which GENE0 to GENE19 are causal:")
    print(genes.nlargest(5, "mlog10p")[["gene", "n", "pvalue", "pvalue_adj", "lead"]].to_string(index=False))

    naive = snps.groupby("gene", sort=False).pcomb.art(k=5).pcomb.adjust("fdr_bh")
    print("\nAt an FDR of 0.05:")
    for label, found in ("with LD", genes["reject"]), ("ignoring LD", naive["reject"]):
        print(f"  {label}: {found[:20].sum()} causal genes and {found[20:].sum()} false ones")


if __name__ == "__main__":
    paper_examples()
    genes_at_an_fdr()
