"""From GWAS summary statistics and a reference panel to tables of genes and pathways.

    python examples/gwas_to_pathways.py height.fastGWA.gz 1000G_eur NCBI37.3.gene.loc pathways.gmt --out results

The summary statistics and the genes must be on one genome build.
"""

import argparse
from pathlib import Path

import pdcombine


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sumstats", help="the GWAS results, from any usual tool")
    parser.add_argument("panel", help="the prefix of the panel's .bed, .bim and .fam files")
    parser.add_argument("genes", help="gene positions: MAGMA's table, BED, or a table with a header")
    parser.add_argument("pathways", help="gene sets, as a GMT file")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for genes.tsv and pathways.tsv")
    parser.add_argument("--window", type=int, default=10_000, help="base pairs around each gene (default 10000)")
    parser.add_argument("--k", type=int, default=5, help="how many of the smallest P-values to use (default 5)")
    args = parser.parse_args()

    try:
        panel, sets = pdcombine.Panel.from_plink(args.panel), pdcombine.read_gmt(args.pathways)
        snps = pdcombine.read_sumstats(args.sumstats)
        snps = pdcombine.assign_genes(snps, pdcombine.read_genes(args.genes), window=args.window)
        keys = ["gene", "symbol"] if "symbol" in snps else ["gene"]
        genes = snps.groupby(keys, dropna=False).pcomb.art(k=args.k, ld=panel).pcomb.adjust()

        # Neighbouring genes share SNPs and LD, so a pathway is combined from its loci, not from its genes.
        loci = pdcombine.assign_pathways(snps, sets).groupby(["pathway", "locus"]).pcomb.art(k=args.k, ld=panel)
        pathways = loci.groupby("pathway").pcomb.art(k=args.k, id="locus").pcomb.adjust()
    except (pdcombine.PdcombineError, OSError, ImportError) as error:
        parser.exit(1, f"{error}\n")

    args.out.mkdir(parents=True, exist_ok=True)
    for name, table in ("genes", genes), ("pathways", pathways):
        table.sort_values("mlog10p", ascending=False).to_csv(args.out / f"{name}.tsv", sep="\t", index=False)
        print(f"{args.out / name}.tsv: {len(table):,} {name}, {table['reject'].sum():,} at an FDR of 0.05")


if __name__ == "__main__":
    main()
