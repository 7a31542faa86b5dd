"""Writing a result as MAGMA's .genes.out and .genes.raw, for the tools that start from those."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..columns.values import numbers, refuse_rows
from ..errors import PdcombineError, is_number, listing, warn
from ..genomics.gene_ids import normalise_gene_ids
from ..genomics.places import gene_identifiers, gene_positions, refuse_repeats
from ..genomics.tables import GENE_COLUMNS, gene_pairs, require_columns
from ..numerics import LN10, Floats
from ..numerics.tails import log, z_from_logp
from .text.opening import FilePath, path_of

_RAW_HEAD = "# VERSION = 110\n# COVAR = NSAMP MAC\n"
_OUT_COLUMNS = ["GENE", "CHR", "START", "STOP", "NSNPS", "NPARAM", "N", "ZSTAT", "P"]
_RAW_COLUMNS = ["GENE", "CHR", "START", "STOP", "NSNPS", "NPARAM", "N", "MAC", "ZSTAT"]
_SAMPLE_SIZE, _MAC = 10_000, 100  # stand-ins; a covariate that is constant explains nothing
_LARGEST_P = 1 - 1e-7  # so that z is finite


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
    table = _in_magmas_terms(result, genes, sample_size)
    text = table.astype(str).assign(**{name: table[name].map("{:.10g}".format) for name in ("MAC", "ZSTAT", "P")})
    files = {"out": _aligned(text[_OUT_COLUMNS])}
    if correlation is not None:
        lines = map(" ".join, text[_RAW_COLUMNS].to_numpy())
        files["raw"] = _RAW_HEAD + "".join(map("{}{}\n".format, lines, _bands(table, correlation)))
    elif Path(f"{stem}.genes.raw").exists():
        warn(f"{stem}.genes.raw is from an earlier result. Give correlation= to write it anew, or delete it.")
    for suffix, content in files.items():
        Path(f"{stem}.genes.{suffix}").write_text(content, encoding="utf-8", newline="\n")


def _in_magmas_terms(result: pd.DataFrame, genes: pd.DataFrame | None, sample_size: float | None) -> pd.DataFrame:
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
        warn(f"{(~placed).sum():,} genes ({listing(ids[~placed])}) have no position, and were not written.")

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
        raise PdcombineError(
            f"No pair of correlation= ({listing(correlation['gene'])}) is among the genes ({listing(written)}). "
            "Use the same kind of id in both."
        )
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
