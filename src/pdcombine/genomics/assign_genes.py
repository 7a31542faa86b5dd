"""SNPs to genes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.roles import find_column
from ..columns.values import as_text, column, numbers, refuse_rows
from ..errors import OptionError, PdcombineError, is_large_loss, is_number, listing, warn
from ..numerics import Floats, Ints
from ..numerics.ragged import expand
from .builds import build_of_genes, build_of_snps
from .chromosomes import HUMAN_CODES, chromosome_codes_of, normalise_chromosomes
from .coordinates import CHROMOSOME_SPAN, genome_coordinates
from .tables import GENE_COLUMNS, SnpPositions, joined, refuse_to_overwrite, require_columns, snp_positions, strands

_WIDEST_WINDOW = 10_000_000  # base pairs; ten times any that is in use
_LOOKS_LIKE_KILOBASES = 500  # no window in use is narrower than this, except 0
_GENOME_SCALE = 100_000  # a table with positions beyond this is no toy, in which any window may make sense
_MOST_ROWS = 500_000_000  # in the result; about 50 GB
_FEW = 0.05  # of the smaller table's ids; either may rightly hold many that the other lacks


class _Margins(NamedTuple):
    """What to add below each gene's start and above its end."""

    below: Floats | float
    above: Floats | float


def assign_genes(snps: pd.DataFrame, genes: pd.DataFrame, window: float | tuple[float, float] = 0) -> pd.DataFrame:
    """A row for each SNP and each gene in which it lies: ``gene``, ``symbol`` if known, and the SNP's columns.

    Both tables must be on one genome build; it warns if human ones plainly are not. A SNP in no gene, or
    without a position, is left out.

    Parameters
    ----------
    snps : DataFrame
        With ``chrom`` and ``pos``, or their usual other names.
    genes : DataFrame
        With ``gene``, ``chrom``, ``start`` and ``end``, as ``read_genes`` gives. Both ends are included.
        Or with ``gene`` and ``snp``, as ``read_annotation`` gives: the SNPs are then matched by id.
    window : int or (int, int), default 0
        Base pairs to add on each side, or upstream and downstream by the gene's ``strand``. At most 10 Mb.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> snps = pd.DataFrame({"snp": ["rs1", "rs2"], "chrom": "chr1", "pos": [95, 210]})
    >>> genes = pd.DataFrame({"gene": ["A", "B"], "chrom": 1, "start": [100, 200], "end": [205, 300]})
    >>> pdcombine.assign_genes(snps, genes, window=5)[["gene", "snp"]]
      gene  snp
    0    A  rs1
    1    A  rs2
    2    B  rs2
    """
    if isinstance(genes, pd.DataFrame) and "snp" in genes.columns and not set(GENE_COLUMNS) <= set(genes.columns):
        if window != 0:
            raise OptionError("window= would have no effect here: genes with a 'snp' column are matched by id.")
        return assign_by_id(snps, genes)
    require_columns(genes, "genes", GENE_COLUMNS, "read_genes")
    labels = [name for name in ("gene", "symbol") if name in genes.columns]
    try:
        gene, rows = _pairs(snp_positions(snps, labels), genes, window)
        added = {name: genes[name].array.take(gene) for name in labels}
        del gene
        return joined(added, snps, rows)
    except MemoryError as error:
        raise _too_many(window, "too many") from error


def _pairs(places: SnpPositions, genes: pd.DataFrame, window: float | tuple[float, float]) -> tuple[Ints, Ints]:
    """The rows of the genes and of the SNPs that lie in them."""
    start, end = numbers(genes["start"]), numbers(genes["end"])
    refuse_rows(genes["gene"], ~(start <= end), "has genes without a start up to their end", "Correct or drop them.")
    below, above = _margins(genes, window)
    snp_chromosome, gene_chromosome, names = _chromosome_numbers(places, genes)

    place = genome_coordinates(snp_chromosome, places.pos)
    order = np.argsort(place, kind="stable")
    place = place[order]
    _doubt_the_builds(
        place, genome_coordinates(gene_chromosome, start), genome_coordinates(gene_chromosome, end), names
    )
    low = genome_coordinates(gene_chromosome, np.maximum(start - below, 0))
    high = genome_coordinates(gene_chromosome, np.minimum(end + above, CHROMOSOME_SPAN - 1))
    first, last = np.searchsorted(place, low), np.searchsorted(place, high, side="right")
    counts = np.where(gene_chromosome < 0, 0, last - first)
    if len(place) and len(genes) and not counts.any():
        warn("No SNP lies in any gene. Check that both tables are on one genome build, with positions in base pairs.")

    if counts.sum() > _MOST_ROWS:
        raise _too_many(window, f"{counts.sum():,}")
    gene, rank = expand(first, counts)
    if not genes["gene"].is_unique:  # a gene with several transcripts has each SNP once
        once = ~pd.Index(pd.factorize(genes["gene"])[0][gene] * len(place) + rank).duplicated()
        gene, rank = gene[once], rank[once]
    return gene, order[rank]


def _too_many(window: object, count: str) -> PdcombineError:
    return PdcombineError(
        f"window={window!r} gives {count} pairs of SNP and gene, which do not fit in memory. "
        "Give a narrower window, in base pairs, or one chromosome at a time."
    )


def _doubt_the_builds(snps: Floats, starts: Floats, ends: Floats, names: pd.Index) -> None:
    of_snps = build_of_snps(snps, names)
    of_genes = of_snps and build_of_genes(starts, ends, names)
    if of_genes and of_genes != of_snps:
        warn(
            f"The SNPs are on the genome build {of_snps} and the genes on {of_genes}, so most SNPs fall in the wrong "
            f"genes. Use genes on {of_snps}, or move the SNPs with panel.locate() and a panel on {of_genes}."
        )


def _chromosome_numbers(snps: SnpPositions, genes: pd.DataFrame) -> tuple[Ints, Ints, pd.Index]:
    """Each SNP's and each gene's, or -1 for a gene on a chromosome without SNPs; and the name of each number."""
    genes_are_human = bool(chromosome_codes_of(genes["chrom"], numbers(genes["end"])))
    codes = HUMAN_CODES if genes_are_human and chromosome_codes_of(*snps) else {}
    of_snps, names = pd.factorize(normalise_chromosomes(snps.chrom, codes))
    on = normalise_chromosomes(genes["chrom"], codes)
    of_genes = pd.Index(names).get_indexer(on)
    if len(of_snps) and len(genes) and (of_genes < 0).all():
        raise PdcombineError(
            f"The SNPs are on the chromosomes {listing(names)} and the genes on {listing(genes['chrom'].unique())}. "
            "Name them alike."
        )
    without_genes = np.setdiff1d(np.arange(len(names)), of_genes)
    lost = int(np.bincount(of_snps[of_snps >= 0], minlength=len(names))[without_genes].sum())
    if len(genes) and is_large_loss(lost, len(of_snps)):
        warn(
            f"{lost:,} of {len(of_snps):,} SNPs are on chromosomes that no gene has ({listing(names[without_genes])}), "
            f"and were left out. The genes are on {listing(on.dropna().unique())}. Name them alike, or drop those SNPs."
        )
    for numbered, named in (set(on), set(names)), (set(names), set(on)):
        if not codes and "23" in numbered and "X" in named and not named & set(HUMAN_CODES):
            warn(
                "Chromosome 23 is an autosome in one table, and the other has X but no 23 to 26. If its 23 was read "
                "as X, as in a human file, read all its chromosomes from one file, or set `chrom` yourself."
            )
    return of_snps, of_genes, pd.Index(names)


def _margins(genes: pd.DataFrame, window: float | tuple[float, float]) -> _Margins:
    sides = list(window) if isinstance(window, tuple | list) else [window, window]
    if len(sides) != 2 or not all(is_number(side) and 0 <= side <= _WIDEST_WINDOW for side in sides):
        raise PdcombineError(
            f"window={window!r} is not allowed. Give up to 10,000,000 base pairs, or (upstream, downstream): "
            "35 kb is 35_000."
        )
    upstream, downstream = sides
    if 0 < max(sides) < _LOOKS_LIKE_KILOBASES and (min(sides) < max(sides) or genes["end"].max() > _GENOME_SCALE):
        warn(
            f"window={window!r} is in base pairs, not kilobases. For {max(sides):g} kb, give {1000 * max(sides):_.0f}."
        )
    if upstream == downstream:
        return _Margins(upstream, downstream)
    if "strand" not in genes.columns:
        raise PdcombineError("An (upstream, downstream) window needs the genes' 'strand'. Add it, or give one number.")
    strand = strands(column(genes, "strand", "strand"))
    refuse_rows(genes["gene"], strand.isna().to_numpy(), "has genes of unknown strand", "Give one number as window.")
    forward = (strand == "+").to_numpy(dtype=bool)
    return _Margins(np.where(forward, upstream, downstream), np.where(forward, downstream, upstream))


def assign_by_id(snps: pd.DataFrame, annotation: pd.DataFrame) -> pd.DataFrame:
    require_columns(annotation, "genes", ["gene", "snp"], "read_annotation")
    if not isinstance(snps, pd.DataFrame):
        raise PdcombineError("snps must be a DataFrame with an id column, such as read_sumstats() gives.")
    labels = [name for name in ("gene", "symbol") if name in annotation.columns]
    refuse_to_overwrite(snps, labels)
    ids = find_column(snps, "id")
    if ids is None and snps.index.dtype.kind in "iuf":
        raise PdcombineError("To be matched by id, snps needs an id column. Call it 'snp'.")
    ids = snps.index.to_flat_index().to_series() if ids is None else ids

    annotation = annotation.dropna(subset=["gene", "snp"]).drop_duplicates(["gene", "snp"])
    own, listed = as_text(ids).to_numpy(), as_text(annotation["snp"]).to_numpy()
    code, distinct = pd.factorize(listed)
    pairs = pd.DataFrame({"code": code, "entry": np.arange(len(code))}).merge(
        pd.DataFrame({"code": pd.Index(distinct).get_indexer(own), "row": np.arange(len(own))})
    )
    shared, kinds = pairs["code"].nunique(), f"The SNPs' ids are like {listing(own)}, and theirs like {listing(listed)}"
    if len(own) and not shared:
        raise PdcombineError(f"No SNP is among those of the genes. {kinds}. Use the same kind of id in both.")
    if shared < _FEW * min(len(own), len(distinct)):
        warn(f"Only {shared:,} SNPs are among those of the genes. {kinds}. Use the same kind of id in both.")
    pairs = pairs.sort_values(["entry", "row"])
    entry = pairs["entry"].to_numpy()
    return joined({name: annotation[name].array.take(entry) for name in labels}, snps, pairs["row"].to_numpy())
