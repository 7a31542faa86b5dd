"""From GWAS summary statistics and a reference panel to tables of genes and pathways.

    python examples/gwas_to_pathways.py height.fastGWA.gz 1000G_eur NCBI37.3.gene.loc pathways.gmt --out results

It writes genes.tsv; pathways.tsv, on whether a pathway has any association; and enrichment.tsv, on whether it has
more than other genes. The summary statistics and the genes must be on one genome build.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

import pdcombine


def save(table: pd.DataFrame, path: Path, rows: str) -> None:
    table = table.sort_values("mlog10p", ascending=False)
    table = table.replace(r"^([=+\-@\t\r])", r"'\1", regex=True)  # a spreadsheet would run such a name as a formula
    table.to_csv(path, sep="\t", index=False)
    print(f"{path}: {len(table):,} {rows}, {table['reject'].sum():,} at an FDR of 0.05")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sumstats", help="the GWAS results, from any usual tool")
    parser.add_argument("panel", help="the prefix of the panel's PLINK files")
    parser.add_argument("genes", help="gene positions: MAGMA's table, BED, GTF, or a table with a header")
    parser.add_argument("pathways", help="gene sets: GMT, GMX, MAGMA's sets, or a table of two columns")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the three tables")
    parser.add_argument("--window", type=int, default=10_000, help="base pairs around each gene (default 10000)")
    parser.add_argument("--k", type=int, default=5, help="how many of the smallest P-values to use (default 5)")
    parser.add_argument("--method", choices=["art", "omnibus"], default="art", help="for genes and loci (default art)")
    args = parser.parse_args()

    try:
        panel = pdcombine.Panel.from_plink(args.panel)
        sets = pdcombine.read_gene_sets(args.pathways)
        table = pdcombine.read_genes(args.genes)
        snps = pdcombine.assign_genes(pdcombine.read_sumstats(args.sumstats), table, window=args.window)
        keys = ["gene", "symbol"] if "symbol" in snps else ["gene"]
        genes = snps.groupby(keys, dropna=False).pcomb.combine(args.method, k=args.k, ld=panel).pcomb.adjust()

        # Neighbouring genes share SNPs and LD, so a pathway is combined from its loci, not from its genes.
        by_locus = pdcombine.assign_pathways(snps, sets).groupby(["pathway", "locus"])
        loci = by_locus.pcomb.combine(args.method, k=args.k, ld=panel)
        pathways = loci.groupby("pathway").pcomb.art(k=args.k, id="locus").pcomb.adjust()

        args.out.mkdir(parents=True, exist_ok=True)
        save(genes, args.out / "genes.tsv", "genes")
        save(pathways, args.out / "pathways.tsv", "pathways")
    except (pdcombine.PdcombineError, OSError, ImportError) as error:
        parser.exit(1, f"{error}\n")

    try:
        correlation = pdcombine.gene_correlation(snps, ld=panel)
        enriched = genes.pcomb.enrich(sets, genes=table, correlation=correlation).pcomb.adjust()
        save(enriched, args.out / "enrichment.tsv", "pathways")
    except pdcombine.PdcombineError as error:  # a small region has too few genes to compare
        (args.out / "enrichment.tsv").unlink(missing_ok=True)  # one from another run would pass for this one's
        print(f"enrichment.tsv was not written. {error}", file=sys.stderr)


if __name__ == "__main__":
    main()
