"""An ordinary GWAS, from real data, beside release 0.4.0. Run with: python -m tests.benchmarks.ordinary [name ...]

It needs PDCOMBINE_DATA and the git history. The two versions take turns, each time in a new process with one thread.
Times are CPU seconds after the imports.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks import dense
from tests.benchmarks.measure import ROOT, main, report, sized, source_of

DATA = Path(os.environ.get("PDCOMBINE_DATA", ""))
FOLDER = tempfile.TemporaryDirectory()
RELEASE = sized("c8f2a62", "HEAD")
COPIES, GENES, WINDOW = sized(69, 1), sized(18_000, 20), 10_000
CHR22 = (
    DATA / "height_chr22/ukb_height_chr22.fastGWA.gz",
    DATA / "genes/NCBI37.3.gene.loc",
    DATA / "height_chr22/1000G_eur_chr22",
)
CALLS = {"omnibus(k=5)": 1.5, "art(k=5)": 1.25, "omnibus(parts=['cauchy', 'ridge'])": 2.5}  # with the gain to reach


@cache
def tiled():
    """The paths of a GWAS, its genes and a panel: copies of chromosome 22, with 1.1 million SNPs and 18,000 genes."""
    prefix = Path(FOLDER.name) / "tiled"
    gwas = pd.read_table(CHR22[0], dtype=str).astype({"POS": int})
    bim = pd.read_table(f"{CHR22[2]}.bim", names=["CHR", "SNP", "CM", "POS", "A1", "A2"])
    genes = pd.read_table(CHR22[1], names=["SNP", "CHR", "POS", "end", "strand", "symbol"], dtype={"CHR": str})
    genes = genes[genes["CHR"] == "22"]
    first, last = gwas["POS"].searchsorted([genes["POS"] - WINDOW, genes["end"] + WINDOW])

    def copies(table):
        copy = np.repeat(np.arange(COPIES), len(table))
        table = pd.concat([table] * COPIES, ignore_index=True)
        moved = {name: table[name] + copy % 4 * 40_000_000 for name in ("POS", "end") if name in table}
        ids = table["SNP"].astype(str) + pd.Series(copy).astype(str).str.zfill(2)
        return table.assign(CHR=copy * 22 // COPIES + 1, SNP=ids, **moved)

    copies(gwas).to_csv(f"{prefix}.gwas", sep="\t", index=False)
    copies(bim).to_csv(f"{prefix}.bim", sep="\t", index=False, header=False)
    genes = copies(genes[last > first]).sample(GENES, random_state=0).sort_index()
    genes.to_csv(f"{prefix}.genes", sep="\t", index=False, header=False)
    bed = Path(f"{CHR22[2]}.bed").read_bytes()
    Path(f"{prefix}.bed").write_bytes(bed[:3] + bed[3:] * COPIES)
    Path(f"{prefix}.fam").write_bytes(Path(f"{CHR22[2]}.fam").read_bytes())
    return f"{prefix}.gwas", f"{prefix}.genes", prefix


def in_turns(scripts, repeats, setup="pass"):
    """For each (old, expression): its best CPU time, its peak memory in MB, and its value."""
    output, best = Path(FOLDER.name) / "output", {}
    for _ in range(sized(repeats, 1)):
        for key, (old, script) in scripts.items():
            script = (
                "import pickle, time, warnings, pdcombine; from tests.benchmarks.measure import peak_of_process;"
                f"warnings.simplefilter('ignore'); {setup}; start = time.process_time(); result = {script};"
                f"pickle.dump((time.process_time() - start, peak_of_process() / 1e6, result), open(r'{output}', 'wb'))"
            )
            source = source_of(RELEASE, Path(FOLDER.name)) if old else ROOT / "src"
            environment = {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=os.environ | environment, check=True)
            found = pickle.loads(output.read_bytes())
            best[key] = min(best.get(key, found), found, key=lambda each: each[0])
    return best


def from_files(gwas, genes, panel, repeats, judged):
    snps = f"pdcombine.assign_genes(pdcombine.read_sumstats(r'{gwas}'), pdcombine.read_genes(r'{genes}'), {WINDOW})"
    scripts = {
        (call, old): (old, f"{snps}.groupby('gene').pcomb.{call[:-1]}, ld=pdcombine.Panel.from_plink(r'{panel}'))")
        for call in CALLS
        for old in (True, False)
        if not (old and "ridge" in call)
    }
    best = in_turns(scripts, repeats)
    for call, gain in CALLS.items():
        base, _, before = best.get((call, True), best["omnibus(k=5)", True])
        taken, memory, after = best[call, False]
        detail = f"{taken:.1f} s; {len(after):,} genes of {after['n'].mean():.0f} SNPs"
        report(f"{call}: times as fast", base / taken, gain if judged else None, at_least=True, detail=detail)
        report("    peak memory", memory, 500, " MB")
        if (call, True) in best:
            gap = np.log(10) * (after["mlog10p"] - before["mlog10p"]).abs().max()
            notes = (after["note"].fillna("") != before["note"].fillna("")).sum()
            print(f"    ln P differs by at most {gap:.0e}, and {notes} notes differ")


def genome():
    """copies of chromosome 22, from files to a table of genes; the ridge test is compared with the old omnibus(k=5)"""
    from_files(*tiled(), repeats=3, judged=True)


def chromosome():
    """the same for chromosome 22 alone"""
    from_files(*CHR22, repeats=5, judged=False)


def gene_table():
    """read_genes of MAGMA's table of 19,000 genes"""
    best = in_turns({old: (old, f"pdcombine.read_genes(r'{CHR22[1]}')") for old in (True, False)}, repeats=5)
    pd.testing.assert_frame_equal(best[True][2], best[False][2])
    report("times as fast", best[True][0] / best[False][0], 5, at_least=True, detail=f"{best[False][0]:.2f} s")


def other_calls():
    """400 dense simulated genes, and chromosome 22 with many traits or with matrices, after the files are read"""
    prefix = dense.genome()
    read = "pdcombine.assign_genes(pdcombine.read_sumstats(r'{}'), pdcombine.read_genes(r'{}'), {})"
    opened = "rows = {}; panel = pdcombine.Panel.from_plink(r'{}'); genes = rows.groupby('gene').pcomb"
    on_dense = opened.format(read.format(f"{prefix}.gwas", f"{prefix}.genes", dense.WINDOW), prefix)
    on_chr22 = opened.format(read.format(*CHR22[:2], WINDOW) + sized("", ".head(200)"), CHR22[2])
    traits = (
        "z = {f'z{i}': (i + 1) / 50 * rows['beta'] / rows['se'] for i in range(50)};"
        "genes = rows.assign(**z).groupby('gene').pcomb"
    )
    matrices = "ld = {gene: panel.ld(own['snp']) for gene, own in rows.groupby('gene')}"
    cases = {
        "dense": (on_dense, ["art(k=5, ld=panel)", "omnibus(k=5, ld=panel)", "signals(k=5, ld=panel)"]),
        "dense, simulated null": (on_dense, ["art(k=5, ld=panel, decorrelate=False)"]),
        "50 traits": (f"{on_chr22}; {traits}", ["omnibus(k=5, z=list(z), ld=panel)"]),
        "matrices": (f"{on_chr22}; {matrices}", ["art(k=5, ld=ld)"]),
    }
    for label, (setup, calls) in cases.items():
        for call in calls:
            best = in_turns({old: (old, f"genes.{call}") for old in (True, False)}, 7, setup)
            detail = f"{best[False][0]:.1f} s; {best[False][1]:.0f} MB, from {best[True][1]:.0f}"
            report(f"{label}: {call}", best[True][0] / best[False][0], 0.91, at_least=True, detail=detail)


if __name__ == "__main__":
    if "PDCOMBINE_DATA" in os.environ:
        main(genome, chromosome, gene_table, other_calls)
    else:
        print("It needs PDCOMBINE_DATA.")
