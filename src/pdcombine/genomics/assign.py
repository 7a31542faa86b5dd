"""SNPs to genes, and genes to the loci of pathways."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import PdcombineError, is_number, listing
from ..frames.chromosomes import chromosomes
from ..frames.columns import column, numbers, refuse_rows, respelt, usual_column
from ..io.fields import strands
from ..numerics import Floats, Ints
from ..numerics.ragged import Groups, expand

_SPAN = 2.0**40  # a place on the genome is its chromosome's number times this, plus its position


def assign_genes(snps: pd.DataFrame, genes: pd.DataFrame, window: float | tuple[float, float] = 0) -> pd.DataFrame:
    """A row for each SNP and each gene in which it lies: ``gene``, ``symbol`` if known, and the SNP's columns.

    Both tables must be on one genome build. A SNP in no gene, or without a position, is left out.

    Parameters
    ----------
    snps : DataFrame
        With ``chrom`` and ``pos``, or their usual other names.
    genes : DataFrame
        With ``gene``, ``chrom``, ``start`` and ``end``, as ``read_genes`` gives. Both ends are included.
    window : int or (int, int), default 0
        Base pairs to add on each side, or upstream and downstream by the gene's ``strand``.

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
    _require(genes, "genes", ["gene", "chrom", "start", "end"], "read_genes")
    labels = [name for name in ("gene", "symbol") if name in genes.columns]
    chrom, pos = _coordinates(snps, labels)
    before, after = _margins(genes, window)
    start, end = numbers(genes["start"]), numbers(genes["end"])
    refuse_rows(genes["gene"], ~(start <= end), "has genes without a start up to their end", "Correct or drop them.")
    codes, names = pd.factorize(chrom)
    on = pd.Index(names).get_indexer(chromosomes(genes["chrom"]))
    if len(snps) and len(genes) and (on < 0).all():
        raise PdcombineError(
            f"The SNPs are on the chromosomes {listing(names)} and the genes on {listing(genes['chrom'].unique())}. "
            "Name them alike."
        )

    place = np.where(codes < 0, np.nan, codes * _SPAN + pos)
    order = np.argsort(place, kind="stable")
    ordered = place[order]
    first = np.searchsorted(ordered, on * _SPAN + np.maximum(start - before, 0))
    last = np.searchsorted(ordered, on * _SPAN + np.minimum(end + after, _SPAN - 1), side="right")
    gene, rank = expand(first, np.where(on < 0, 0, last - first))
    if not genes["gene"].is_unique:  # a gene with several transcripts has each SNP once
        once = ~pd.Index(pd.factorize(genes["gene"])[0][gene] * len(snps) + rank).duplicated()
        gene, rank = gene[once], rank[once]
    return _joined({name: genes[name].array.take(gene) for name in labels}, snps, order[rank])


def assign_pathways(snps: pd.DataFrame, pathways: pd.DataFrame, distance: float = 1_000_000) -> pd.DataFrame:
    """A row for each pathway and each SNP of its genes: ``pathway``, ``locus``, and the SNP's columns.

    Neighbouring genes share SNPs and LD, so their P-values cannot be combined as if independent. Score each
    ``["pathway", "locus"]`` with the LD, and then combine each pathway's loci.

    Parameters
    ----------
    snps : DataFrame
        As ``assign_genes`` gives. A SNP in two genes of a pathway is kept under one of them.
    pathways : DataFrame
        With ``pathway`` and ``gene``, as ``read_gmt`` gives. Its genes are matched to ``gene`` or to
        ``symbol``. A pathway with no SNP is left out.
    distance : int, default 1,000,000
        A pathway's genes share a locus if their SNPs come within this many base pairs.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> snps = pd.DataFrame({"gene": ["A", "B", "C"], "chrom": 1, "pos": [100, 900, 5_000_000]})
    >>> pdcombine.assign_pathways(snps, pd.DataFrame({"pathway": "P", "gene": ["A", "B", "C"]}))["locus"].tolist()
    ['1:100-900', '1:100-900', '1:5000000-5000000']
    """
    _require(snps, "snps", ["gene"], "assign_genes")
    _require(pathways, "pathways", ["pathway", "gene"], "read_gmt")
    if not (is_number(distance) and distance >= 0):
        raise PdcombineError(f"distance={distance!r} is not allowed. Give a number of base pairs, at least 0.")
    chrom, pos = _coordinates(snps, ["pathway", "locus"])
    refuse_rows(snps["gene"], np.isnan(pos) | chrom.isna().to_numpy(), "has SNPs without a position", "Drop them.")
    members = pd.DataFrame({"pathway": pathways["pathway"].array, "gene": respelt(pathways["gene"], _gene_id).array})
    label = respelt(snps["gene"], _gene_id)
    members = _in_terms_of(label, snps, members.dropna())

    # A unit is a gene on one chromosome; a few genes lie on both X and Y.
    units = pd.DataFrame({"gene": label.array, "chrom": chrom.array}).groupby(["gene", "chrom"], dropna=False)
    unit = Groups.of(units.ngroup().to_numpy(dtype=np.intp), units.ngroups)
    spans = units.size().index.to_frame(index=False).assign(low=unit.min(pos), high=unit.max(pos))
    spans = members.astype({"gene": object}).merge(spans.astype({"gene": object}).reset_index(names="unit"))
    spans["set"] = pd.factorize(spans["pathway"])[0]
    spans = spans.sort_values(["set", "chrom", "low", "gene"], ignore_index=True)
    locus = _loci(spans, distance)

    which = spans["unit"].to_numpy(dtype=np.intp)
    member, rank = expand((np.cumsum(unit.sizes) - unit.sizes)[which], unit.sizes[which])
    rows = np.lexsort((pos, unit.codes))[rank]
    shared = pd.factorize(spans["set"].to_numpy()[member] * len(snps) + _variant_numbers(snps, chrom, pos)[rows])[0]
    kept = Groups.of(shared, len(shared)).min(member.astype(float))[shared] == member
    member, rows = member[kept], rows[kept]
    return _joined({"pathway": spans["pathway"].array.take(member), "locus": locus.take(member)}, snps, rows)


def _require(frame: Any, argument: str, names: list[str], maker: str) -> None:
    if not isinstance(frame, pd.DataFrame) or not all(list(frame.columns).count(name) == 1 for name in names):
        raise PdcombineError(f"{argument} must be a DataFrame with {listing(names, 9)}, as {maker}() gives.")


def _coordinates(snps: pd.DataFrame, added: list[str]) -> tuple[pd.Series, Floats]:
    chrom, pos = (usual_column(snps, role) if isinstance(snps, pd.DataFrame) else None for role in ("chrom", "pos"))
    if chrom is None or pos is None:
        raise PdcombineError(
            "snps must be a DataFrame with 'chrom' and 'pos'. If the file has no positions, merge them in by id, "
            "from the panel's .bim file for one."
        )
    if clash := [name for name in added if name in snps.columns]:
        raise PdcombineError(f"snps already has {listing(clash)}, which would be overwritten. Rename or drop it.")
    values = numbers(pos)
    refuse_rows(pos, (values < 0) | (values >= _SPAN), "holds impossible positions", "Correct or drop those rows.")
    return chromosomes(chrom), values


def _margins(genes: pd.DataFrame, window: Any) -> tuple[Any, Any]:
    """What to add below each gene's start and above its end."""
    sides = list(window) if isinstance(window, tuple | list) else [window] * 2
    if len(sides) != 2 or not all(is_number(side) and side >= 0 for side in sides):
        raise PdcombineError(f"window={window!r} is not allowed. Give base pairs, or (upstream, downstream).")
    upstream, downstream = sides
    if upstream == downstream:
        return upstream, downstream
    if "strand" not in genes.columns:
        raise PdcombineError("An (upstream, downstream) window needs the genes' 'strand'. Add it, or give one number.")
    strand = strands(column(genes, "strand", "strand"))
    refuse_rows(genes["gene"], strand.isna().to_numpy(), "has genes of unknown strand", "Give one number as window.")
    forward = (strand == "+").to_numpy(dtype=bool)
    return np.where(forward, upstream, downstream), np.where(forward, downstream, upstream)


def _joined(labels: dict[str, Any], snps: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    taken = snps.take(rows)
    named_index = any(name is not None for name in snps.index.names)
    if named_index and not set(snps.index.names) & {*snps.columns, *labels}:
        taken = taken.reset_index()
    elif usual_column(snps, "id") is None and snps.index.dtype.kind not in "iu":  # the ids are the index
        labels = {**labels, "snp": taken.index.to_flat_index().array}
    return pd.concat([pd.DataFrame(labels), taken.reset_index(drop=True)], axis=1)


def _gene_id(text: str) -> str:
    return text.removesuffix(".0")  # an Entrez id from a column with gaps


def _in_terms_of(label: pd.Series, snps: pd.DataFrame, members: pd.DataFrame) -> pd.DataFrame:
    """The pathways' members that have SNPs, named by the SNPs' own ids whether they came as ids or symbols."""
    names = [label, respelt(column(snps, "symbol", "symbol"))] if "symbol" in snps.columns else [label]
    known = pd.concat(pd.DataFrame({"gene": each.array, "own": label.array}).drop_duplicates() for each in names)
    found = members.astype({"gene": object}).merge(known.dropna().astype(object))
    if len(snps) and len(members) and found.empty:
        raise PdcombineError(
            f"No gene of the pathways ({listing(members['gene'])}) is among those of the SNPs "
            f"({listing(label.unique())}). Use the same kind of id in both, or add a 'symbol' column."
        )
    return found[["pathway"]].assign(gene=found["own"]).drop_duplicates()


def _loci(spans: pd.DataFrame, distance: float) -> Any:
    """For genes in order along each pathway's chromosomes, the name of the locus of each."""
    keys = [spans["set"], spans["chrom"]]
    reached = spans["high"].groupby(keys).cummax().groupby(keys).shift()
    locus = np.cumsum(~(spans["low"] - reached <= distance).to_numpy()) - 1
    loci = spans.groupby(locus).agg({"chrom": "first", "low": "min", "high": "max"})
    names = [f"{chrom}:{low:.0f}-{high:.0f}" for chrom, low, high in loci.itertuples(index=False)]
    return pd.Index(["", *names]).array.take(locus + 1)


def _variant_numbers(snps: pd.DataFrame, chrom: pd.Series, pos: Floats) -> Ints:
    """A number for each id and place. Rows that share both, such as several traits', stay or go together."""
    ids = usual_column(snps, "id")
    place = pd.factorize(pd.factorize(chrom)[0] * _SPAN + pos)[0]
    return place if ids is None else pd.factorize(place * (len(snps) + 1) + pd.factorize(ids)[0])[0]
