"""Reading MAGMA's .genes.annot, which lists each gene's SNPs."""

import re
from typing import IO

import numpy as np
import pandas as pd

from .text.opening import FilePath, TextFile

_PLACE = re.compile(r"[^:]+:-?[\d.e+]+:[\d.e+]+")  # R writes 100000 as 1e+05
_NO_SNP = {"NA", "."}


def read_annotation(path: FilePath) -> pd.DataFrame:
    """Read which SNPs belong to which genes from MAGMA's .genes.annot file, for ``assign_genes``.

    Each line has a gene, its place as ``chromosome:start:stop``, and then its SNPs. Files of this kind also give a
    gene its distant SNPs, as those of H-MAGMA do.

    Returns
    -------
    DataFrame
        A row for each ``gene`` and ``snp``, both text.
    """
    file = TextFile(path)

    def parse(stream: IO[str]) -> pd.DataFrame:
        genes: list[str] = []
        counts: list[int] = []
        snps: list[str] = []
        for number, line in enumerate(stream, 1):
            gene, *fields = line.replace('"', "").split() or ["#"]
            if gene.startswith("#"):
                continue
            if not fields or not _PLACE.fullmatch(fields[0]):
                raise file.error(
                    f"is not MAGMA's annotation: line {number:,} lacks a place like 1:100:900 after its gene. "
                    "For a table, give assign_genes() a frame with 'gene' and 'snp'"
                )
            own = [snp for snp in fields[1:] if snp not in _NO_SNP]
            genes.append(gene)
            counts.append(len(own))
            snps += own
        if not snps:
            raise file.error("lists no SNPs. Run MAGMA's annotation again")
        return pd.DataFrame({"gene": pd.Index(genes).take(np.repeat(np.arange(len(genes)), counts)), "snp": snps})

    return file.read(parse).drop_duplicates(ignore_index=True)
