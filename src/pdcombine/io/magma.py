"""Reading MAGMA's gene results: .genes.out and .genes.raw."""

from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from ..columns.names import normalise_name
from ..columns.values import SMALLEST_P, numbers, recode, refuse_rows
from ..genomics.chromosomes import chromosome_codes_of, normalise_chromosomes
from ..numerics import LN10, Floats
from ..numerics.ragged import expand
from ..numerics.tails import log, logp_from_z
from .text.delimited import Delimited
from .text.fields import positions, with_points
from .text.lines import find_layout
from .text.opening import FilePath, TextFile

_NAMES = {
    "gene": ("gene",),
    "chrom": ("chr",),
    "start": ("start",),
    "end": ("stop",),
    "n": ("nsnps",),
    "n_eff": ("nparam",),
    "sample_size": ("n", "nsamp"),
    "mac": ("mac",),
    "z": ("zstat",),
    "pvalue": ("p", "pjoint", "pmulti"),
}
_RAW_START = ["GENE", "CHR", "START", "STOP", "NSNPS", "NPARAM"]  # then its covariates, z, and correlations
_IN_THE_RESULT = ["gene", "chrom", "start", "end", "n", "n_eff", "sample_size", "pvalue", "mlog10p", "mac"]


class _Raw(NamedTuple):
    genes: pd.DataFrame
    correlations: list[Floats]  # of each gene with those just above it, the nearest last


def read_magma(path: FilePath) -> pd.DataFrame:
    """Read MAGMA's results for genes, from a .genes.out or a .genes.raw file, ready for ``enrich``.

    Returns
    -------
    DataFrame
        ``gene``, ``chrom``, ``start``, ``end``, ``n`` (SNPs), ``n_eff`` (parameters), ``sample_size``, ``pvalue``
        and ``mlog10p``, and ``mac`` if the file has it.
    """
    file = TextFile(path)
    layout = find_layout(
        file, lambda fields: set(map(normalise_name, _RAW_START[:5])) <= set(map(normalise_name, fields))
    )
    if layout is None:
        table = _read_raw(file).genes
    else:
        source = Delimited(file, layout)
        table = source.rows(dict.fromkeys(range(len(source.header)), object)).set_axis(source.header, axis=1)
    spelling = list(map(normalise_name, table.columns))
    places = {role: [spelling.index(name) for name in names if name in spelling] for role, names in _NAMES.items()}
    given = {role: table.iloc[:, found[0]].reset_index(drop=True) for role, found in places.items() if found}
    if not {"z", "pvalue"} & given.keys():
        raise file.error("has neither P nor ZSTAT. Give the .genes.out or .genes.raw file as MAGMA wrote it")

    genes = pd.DataFrame({"gene": recode(given["gene"])})
    for role in given.keys() & {"start", "end", "n", "n_eff"}:
        genes[role] = positions(given[role])
    for role in given.keys() & {"sample_size", "mac"}:
        genes[role] = numbers(with_points(given[role]))
    genes["chrom"] = normalise_chromosomes(given["chrom"], chromosome_codes_of(given["chrom"], numbers(genes["end"])))
    genes["pvalue"], logp = _p_values(given.get("pvalue"), given.get("z"))
    genes["mlog10p"] = 0.0 - logp / LN10
    return genes[[name for name in _IN_THE_RESULT if name in genes]]


def read_magma_correlation(path: FilePath) -> pd.DataFrame:
    """Read the correlations between genes from MAGMA's .genes.raw file, for ``enrich(correlation=)``.

    Returns
    -------
    DataFrame
        ``gene``, ``neighbour`` and ``r``, with each pair once.
    """
    file = TextFile(path)
    genes, correlations = _read_raw(file)
    counts = np.array(list(map(len, correlations)))
    later, earlier = expand(np.arange(len(counts)) - counts, counts)
    chrom = genes["CHR"].to_numpy()
    if (earlier < 0).any() or (chrom[earlier] != chrom[later]).any():
        raise file.error("has genes with more correlations than genes above them. Give it whole, and in MAGMA's order")
    ids = recode(genes["GENE"]).array
    return pd.DataFrame({"gene": ids.take(earlier), "neighbour": ids.take(later), "r": np.concatenate(correlations)})


def _read_raw(file: TextFile) -> _Raw:
    covariates = [
        line.partition("=")[2].split() for line in file.head if line.upper().replace(" ", "").startswith("#COVAR=")
    ]
    if not covariates:
        raise file.error(
            "is not MAGMA's .genes.raw file, which starts with # VERSION and # COVAR and alone has correlations. "
            "Give that file, or to read_magma() the .genes.out file"
        )
    names = [*_RAW_START, *covariates[0], "ZSTAT"]

    def parse(stream: IO[str]) -> _Raw:
        rows, correlations = [], []
        for number, line in enumerate(stream, 1):
            fields = line.split()
            if fields and not line.startswith("#"):
                try:
                    correlations.append(np.array(fields[len(names) - 1 :], dtype=float)[1:])
                    rows.append([fields[i] for i in range(len(names))])
                except (IndexError, ValueError) as error:
                    raise file.error(f"is damaged or cut short on line {number:,}. Fetch it again") from error
        if not rows:
            raise file.error("has no genes. Run MAGMA's gene analysis again")
        return _Raw(pd.DataFrame(rows, columns=names), correlations)

    return file.read(parse)


def _p_values(written: pd.Series | None, z: pd.Series | None) -> tuple[Floats, Floats]:
    """P and ln P, from z where the file has no P or one that a double cannot hold."""
    from_z = None if z is None else logp_from_z(numbers(with_points(z)), "greater")
    if written is None:
        assert from_z is not None
        return np.exp(from_z), from_z
    p = numbers(with_points(written))
    refuse_rows(written, (p < 0) | (p > 1), "holds values that are not P-values", "Give the file as MAGMA wrote it.")
    return p, log(p) if from_z is None else np.where(p < SMALLEST_P, np.minimum(from_z, np.log(SMALLEST_P)), log(p))
