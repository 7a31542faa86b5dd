"""The manual's commands for PLINK 2 and bcftools, on simulated files that are laid out as the real downloads are."""

import gzip
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdcombine import Panel
from tests.ld.helpers import COUNTS, INDIVIDUALS

DOCS = Path(__file__).parents[1] / "docs"
IDS = [f"HG{i:05d}" for i in range(INDIVIDUALS)]
SNPS = [f"rs{i}" for i in range(8)]
NOISE = np.random.default_rng(0).uniform(0, 0.4, (INDIVIDUALS, 11))
DOSAGES = np.round(np.where(COUNTS[:, :11] == 2, 2 - NOISE, COUNTS[:, :11] + NOISE), 2)

pytestmark = pytest.mark.skipif(not (shutil.which("plink2") and shutil.which("bcftools")), reason="needs both programs")


def commands(page):
    return re.search(r"```sh\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)[1]


def run(script):
    script = re.sub(r"plink2 (?!--zst)", "plink2 --memory 1000 ", script)
    subprocess.run(["sh", "-e", "-c", script], check=True, capture_output=True)


@pytest.fixture(autouse=True)
def vcf(tmp_path, monkeypatch):
    """Eight ordinary SNPs, a multiallelic one, one on X that is haploid in the males, and one on another contig."""
    monkeypatch.chdir(tmp_path)
    lines = ["##fileformat=VCFv4.2", *(f"##contig=<ID={name}>" for name in ("1", "X", "chrUn_KI270302v1"))]
    lines += ['##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    lines += ['##FORMAT=<ID=DS,Number=A,Type=Float,Description="">']
    lines += ["\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *IDS])]
    for i, chrom in enumerate(["1"] * 9 + ["X", "chrUn_KI270302v1"]):
        calls = [
            f"{['0|0', '0|1', '1|1'][count]}:{dosage}"
            for count, dosage in zip(COUNTS[:, i], DOSAGES[:, i], strict=True)
        ]
        if i == 8:
            calls = ["0|2:0,1" if j % 7 == 0 else f"{call},0" for j, call in enumerate(calls)]
        if chrom == "X":
            calls = [f"{call[0]}:{call[0]}" if j % 2 else call for j, call in enumerate(calls)]
        fields = [chrom, str(5_000_000 + i), f"rs{i}", "G", "A,T" if i == 8 else "A", ".", "PASS", ".", "GT:DS"]
        lines.append("\t".join([*fields, *calls]))
    with gzip.open("region.vcf.gz", "wt") as file:
        file.write("\n".join([*lines[:-1], ""]))
    Path("everything.vcf").write_text("\n".join([*lines, ""]))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [("", "", DOSAGES), (" dosage=DS", "", COUNTS), ("--make-pgen", "--hard-call-threshold 0.499 --make-bed", COUNTS)],
)
def test_a_vcf_becomes_a_panel(old, new, expected):
    pytest.importorskip("pgenlib")
    assert new in (DOCS / "ld.md").read_text(encoding="utf-8")
    run(commands("ld.md").replace(old, new))
    np.testing.assert_allclose(Panel.from_plink("region").ld(SNPS), np.corrcoef(expected[:, :8].T), atol=1e-4)


def test_the_download_of_1000_genomes_becomes_a_panel():
    pyarrow = pytest.importorskip("pyarrow")
    run("plink2 --vcf everything.vcf --allow-extra-chr --make-pgen --out made")
    for made, downloaded in ("made.pgen", "all_hg38.pgen.zst"), ("made.pvar", "all_hg38_rs.pvar.zst"):
        with pyarrow.CompressedOutputStream(downloaded, "zstd") as file:
            file.write(Path(made).read_bytes())
    individuals = pd.DataFrame({"#IID": IDS, "PAT": "0", "MAT": "0", "SEX": 2 - np.arange(INDIVIDUALS) % 2})
    individuals.loc[[10, 20], ["PAT", "MAT"]] = [IDS[1], IDS[0]], [IDS[3], IDS[2]]  # two trios
    individuals.assign(SuperPop="EUR", Population="CEU").to_csv("hg38_corrected.psam", sep="\t", index=False)
    removed = [0, 1, 20]  # so that one child stays
    individuals.loc[removed, ["#IID"]].to_csv("deg2_hg38.king.cutoff.out.id", index=False)
    run(commands("gwas.md"))
    kept = np.delete(COUNTS, removed, axis=0)
    np.testing.assert_allclose(Panel.from_plink("1000G").ld(SNPS), np.corrcoef(kept[:, :8].T), atol=1e-10)
    assert pd.read_table("1000G.bim", header=None)[1].tolist() == SNPS
