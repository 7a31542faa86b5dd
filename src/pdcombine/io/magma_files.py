"""Reading MAGMA's gene results: .genes.out and .genes.raw."""

import re
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from ..columns.names import normalise_name
from ..columns.values import SMALLEST_P, numbers, recode, refuse_rows
from ..diagnostics import Diagnostics, warning
from ..errors import PdcombineError, id_mismatch, is_number, listing
from ..genomics.chromosomes import chromosome_codes_of, normalise_chromosomes
from ..genomics.gene_ids import normalise_gene_ids
from ..genomics.places import gene_identifiers, gene_positions, refuse_repeats
from ..genomics.tables import GENE_COLUMNS, gene_pairs, require_columns
from ..numerics import LN10, Floats
from ..numerics.ragged import expand
from ..numerics.tails import log, logp_from_z, z_from_logp
from .delimited import Delimited, find_layout, positions, with_points
from .files import FilePath, TextFile, path_of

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
_PLACE = re.compile(r"[^:]+:-?[\d.e+]+:[\d.e+]+")  # R writes 100000 as 1e+05
_NO_SNP = {"NA", "."}
_RAW_HEAD = "# VERSION = 110\n# COVAR = NSAMP MAC\n"
_OUT_COLUMNS = ["GENE", "CHR", "START", "STOP", "NSNPS", "NPARAM", "N", "ZSTAT", "P"]
_RAW_COLUMNS = ["GENE", "CHR", "START", "STOP", "NSNPS", "NPARAM", "N", "MAC", "ZSTAT"]
_SAMPLE_SIZE, _MAC = 10_000, 100  # stand-ins; a covariate that is constant explains nothing
_LARGEST_P = 1 - 1e-7  # so that z is finite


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


def write_magma(
    result: pd.DataFrame,
    prefix: FilePath,
    *,
    genes: pd.DataFrame | None = None,
    correlation: pd.DataFrame | None = None,
    sample_size: float | None = None,
) -> None:
    """Write the genes' results as ``<prefix>.genes.out``, which scDRS's users and PoPS start from.

    The genes are in their order on the genome, and those without a P-value are left out. ZSTAT is Φ⁻¹(1 - P). It is
    finite where P underflows, and -5.2 where P is 1. NSNPS is ``n`` and NPARAM is ``n_eff``, or else ``n``.
    A field that the result lacks is a constant: 1 for those two, 10,000 for N and 100 for MAC.

    Parameters
    ----------
    result : DataFrame
        A row for each gene, with ``mlog10p`` or ``pvalue``. PoPS needs Ensembl ids.
    genes : DataFrame, optional
        Positions, as ``read_genes`` gives, if the result has no ``chrom``, ``start`` and ``end``.
    correlation : DataFrame, optional
        From ``gene_correlation``. With it ``<prefix>.genes.raw`` is written too, which PoPS and MAGMA need.
    sample_size : int, optional
        The study's, for N.
    """
    stem = path_of(prefix).removesuffix(".genes.out").removesuffix(".genes.raw")
    if not (sample_size is None or (is_number(sample_size) and 1 <= sample_size < np.inf)):
        raise PdcombineError(f"sample_size={sample_size!r} is not allowed. Give the number of people in the study.")
    diagnostics = Diagnostics()
    table = _in_magmas_terms(result, genes, sample_size, diagnostics)
    text = table.astype(str).assign(**{name: table[name].map("{:.10g}".format) for name in ("MAC", "ZSTAT", "P")})
    files = {"out": _aligned(text[_OUT_COLUMNS])}
    if correlation is not None:
        lines = map(" ".join, text[_RAW_COLUMNS].to_numpy())
        files["raw"] = _RAW_HEAD + "".join(map("{}{}\n".format, lines, _bands(table, correlation)))
    elif Path(f"{stem}.genes.raw").exists():
        message = f"{stem}.genes.raw is from an earlier result. Give correlation= to write it anew, or delete it."
        diagnostics.append(warning("stale_raw_file", message))
    diagnostics.report()
    for suffix, content in files.items():
        Path(f"{stem}.genes.{suffix}").write_text(content, encoding="utf-8", newline="\n")


def _in_magmas_terms(
    result: pd.DataFrame, genes: pd.DataFrame | None, sample_size: float | None, diagnostics: Diagnostics
) -> pd.DataFrame:
    if not isinstance(result, pd.DataFrame) or not {"mlog10p", "pvalue"} & set(result.columns):
        raise PdcombineError("write_magma() takes a result for genes, with mlog10p or pvalue.")
    if genes is not None:
        require_columns(genes, "genes", GENE_COLUMNS, "read_genes")
    logp = _log_p(result)
    labels = gene_identifiers(result)
    scored = ~np.isnan(logp) & labels["gene"].notna().to_numpy()
    result, logp, labels = result[scored], logp[scored], labels[scored].reset_index(drop=True)
    refuse_repeats(labels["gene"], "write a file for each method and trait")
    ids = labels["gene"].astype(str).str.removesuffix(".0")
    refuse_rows(
        ids, ids.str.contains(r"\s|^#|^$").to_numpy(dtype=bool), "has ids that MAGMA would split", "Rename them."
    )
    places = gene_positions(result, labels, genes)
    placed = places["chrom"].notna().to_numpy()
    if not placed.any():
        raise PdcombineError("MAGMA's files need the genes' positions. Give genes=, as read_genes() gives.")
    if not placed.all():
        text = f"{(~placed).sum():,} genes ({listing(ids[~placed])}) have no position, and were not written."
        diagnostics.append(warning("genes_without_position", text))

    def field(name: str, otherwise: Floats | float) -> Floats:
        values = numbers(result[name]) if name in result.columns else np.full(len(result), np.nan)
        return np.where(values > 0, values, np.median(values[values > 0]) if (values > 0).any() else otherwise)

    snps = field("n", 1)
    people = field("sample_size", _SAMPLE_SIZE) if sample_size is None else np.full(len(result), sample_size)
    whole = {"START": numbers(places["start"]), "STOP": numbers(places["end"])}
    whole |= {"NSNPS": snps, "NPARAM": field("n_eff", snps), "N": people}
    z = z_from_logp(np.minimum(logp, np.log(_LARGEST_P)), "greater")
    table = pd.DataFrame({"GENE": ids, "CHR": places["chrom"], **whole, "MAC": field("mac", _MAC), "ZSTAT": z})
    table = table.assign(P=np.exp(logp))[placed].round(dict.fromkeys(whole, 0)).astype(dict.fromkeys(whole, np.int64))
    chrom = table["CHR"].astype(str)
    table = table.assign(named=~chrom.str.isdigit(), padded=chrom.str.zfill(4))
    return table.sort_values(["named", "padded", "START", "STOP", "GENE"], ignore_index=True)


def _log_p(result: pd.DataFrame) -> Floats:
    name = "mlog10p" if "mlog10p" in result.columns else "pvalue"
    values = numbers(result[name])
    wrong = (values < 0) | (values > (1 if name == "pvalue" else np.finfo(float).max))
    refuse_rows(result[name], wrong, "holds impossible values", "Correct or drop those rows.")
    return -LN10 * values if name == "mlog10p" else log(np.maximum(values, np.finfo(float).smallest_subnormal))


def _aligned(text: pd.DataFrame) -> str:
    rows = pd.concat([text.columns.to_frame().T, text])
    widths = [int(rows[name].str.len().max()) for name in rows]
    layout = f"{{:<{widths[0]}}}" + "".join(f"  {{:>{width}}}" for width in widths[1:]) + "\n"
    return "".join(layout.format(*row) for row in rows.to_numpy())


def _bands(table: pd.DataFrame, correlation: pd.DataFrame) -> list[str]:
    """Each gene's correlations with those above it, from its farthest neighbour on, with 0 for a pair that has none."""
    pairs = gene_pairs(correlation)
    r = pairs["r"].to_numpy()
    written = pd.Index(normalise_gene_ids(table["GENE"]))
    earlier, later = np.sort([written.get_indexer(pairs[end]) for end in ("gene", "neighbour")], axis=0)
    kept = (earlier >= 0) & (earlier < later)
    if len(r) and not kept.any():
        raise PdcombineError(id_mismatch("pair of correlation=", correlation["gene"], "the genes", written))
    earlier, later, r = earlier[kept], later[kept], r[kept]
    chrom = table["CHR"].to_numpy()
    if (apart := chrom[earlier] != chrom[later]).any():
        raise PdcombineError(
            f"correlation= links {listing(written[later[apart]].unique())} to genes of another chromosome, which "
            "MAGMA's file cannot hold. Check the genes' positions, or drop those pairs."
        )
    widths = np.zeros(len(table), dtype=np.intp)
    np.maximum.at(widths, later, later - earlier)
    ends = np.cumsum(widths)
    values = np.zeros(ends[-1])
    values[ends[later] - (later - earlier)] = r
    return ["".join(f" {each:.10g}" for each in band) for band in np.split(values, ends[:-1])]
