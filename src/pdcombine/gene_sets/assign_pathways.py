"""Genes to the loci of pathways."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..columns.roles import find_column
from ..columns.values import recode, refuse_rows
from ..errors import PdcombineError, is_large_loss, is_number, listing, warn
from ..genomics.chromosomes import chromosome_codes_of, normalise_chromosomes
from ..genomics.coordinates import genome_coordinates, merge_intervals
from ..genomics.gene_ids import dates_among, match_genes, normalise_gene_ids
from ..genomics.tables import prepend_columns, require_columns, snp_positions
from ..numerics import Floats, Ints
from ..numerics.ragged import Groups, expand

_NEARLY_ALL = 0.9  # of the sets' genes; an array or a tissue may well lack two thirds of them
_HARDLY_ANY = 0.1  # symbols such as C3 are the same in both cases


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
    require_columns(snps, "snps", ["gene"], "assign_genes")
    require_columns(pathways, "pathways", ["pathway", "gene"], "read_gene_sets")
    if not (is_number(distance) and distance >= 0):
        raise PdcombineError(f"distance={distance!r} is not allowed. Give a number of base pairs, at least 0.")
    written, pos = snp_positions(snps, ["pathway", "locus"])
    chrom = normalise_chromosomes(written, chromosome_codes_of(written, pos))
    refuse_rows(snps["gene"], np.isnan(pos) | chrom.isna().to_numpy(), "has SNPs without a position", "Drop them.")

    # A unit is a gene on one chromosome; a few genes lie on both X and Y.
    grouped = pd.DataFrame({"gene": normalise_gene_ids(snps["gene"]).array, "chrom": chrom.array}).groupby(
        ["gene", "chrom"], dropna=False
    )
    snps_of = Groups.of(grouped.ngroup().to_numpy(dtype=np.intp), grouped.ngroups)
    units = grouped.size().index.to_frame(index=False).assign(low=snps_of.min(pos), high=snps_of.max(pos))
    if "symbol" in snps.columns:
        units["symbol"] = snps["symbol"].groupby(snps_of.codes).first().array

    place, unit = members_of(pathways, units, "those of the SNPs")
    spans = units.iloc[unit].assign(unit=unit, pathway=pathways["pathway"].array.take(place))
    spans["set"] = pd.factorize(spans["pathway"])[0]
    spans = spans.drop_duplicates(["set", "unit"]).sort_values(["set", "chrom", "low", "gene"], ignore_index=True)
    locus = _loci(spans, distance)

    unit = spans["unit"].to_numpy(dtype=np.intp)
    starts = np.cumsum(snps_of.sizes) - snps_of.sizes
    member, rank = expand(starts[unit], snps_of.sizes[unit])
    rows = np.lexsort((pos, snps_of.codes))[rank]
    # A variant in two genes of a pathway stays with the first.
    pair = pd.factorize(spans["set"].to_numpy()[member] * len(snps) + _variant_numbers(snps, chrom, pos)[rows])[0]
    kept = Groups.of(pair, len(pair)).min(member.astype(float))[pair] == member
    member, rows = member[kept], rows[kept]
    return prepend_columns({"pathway": spans["pathway"].array.take(member), "locus": locus.take(member)}, snps, rows)


def members_of(
    sets: pd.DataFrame,
    genes: pd.DataFrame,
    whose: str,
    tell: Callable[[str], None] = warn,
    remedy: str = "add a 'symbol' column",
    only_some_measured: bool = False,
) -> tuple[Ints, Ints]:
    """The pairs of a row of ``sets`` and a row of ``genes`` that match. It says if much does not."""
    wanted = sets["gene"].where(sets["pathway"].notna())
    pairs = match_genes(wanted, genes)
    place, row = pairs["query"].to_numpy(dtype=np.intp), pairs["row"].to_numpy(dtype=np.intp)
    _doubt_the_case(wanted, genes, len(pairs), whose, tell)
    if len(genes) and wanted.notna().any() and pairs.empty:
        raise PdcombineError(
            f"No gene of the sets ({listing(wanted.dropna())}) is among {whose} "
            f"({listing(genes['gene'].unique())}). Use the same kind of id in both, or {remedy}."
        )
    which, distinct = pd.factorize(wanted)
    lost = pd.Series(distinct[np.bincount(which[place], minlength=len(distinct)) == 0])
    dates = dates_among(lost)
    too_many = (
        len(lost) > _NEARLY_ALL * len(distinct) if only_some_measured else is_large_loss(len(lost), len(distinct))
    )
    if len(genes) and (dates or too_many):
        cause = dates or "That is to be expected of a part of the genome; otherwise check the kind of id."
        tell(f"{len(lost):,} of the sets' {len(distinct):,} genes ({listing(lost)}) are not among {whose}. {cause}")
    return place, row


def _doubt_the_case(
    wanted: pd.Series, genes: pd.DataFrame, matched: int, whose: str, tell: Callable[[str], None]
) -> None:
    """A mouse's Trp53 is not a human TP53, and nor is Egfr taken for EGFR: the user has to map them."""
    if 2 * matched > len(wanted):
        return
    labels = genes[[name for name in ("gene", "symbol") if name in genes.columns]]
    in_any_case = len(match_genes(recode(wanted, str.upper), labels.apply(recode, spell=str.upper)))
    if in_any_case > 2 * matched:
        message = (
            f"The sets' genes ({listing(wanted.dropna().unique())}) differ from {whose} "
            f"({listing(labels.iloc[:, -1].unique())}) in letter case, as human and mouse symbols do. Use sets of the "
            "same species, or map the genes to their orthologues."
        )
        if matched < _HARDLY_ANY * in_any_case:
            raise PdcombineError(message)
        tell(message)


def _loci(spans: pd.DataFrame, distance: float) -> ExtensionArray:
    """For genes in order along each pathway's chromosomes, the name of the locus of each."""
    segment = spans.groupby(["set", "chrom"]).ngroup().to_numpy()
    locus = merge_intervals(spans["low"].to_numpy(), spans["high"].to_numpy(), distance, within=segment)
    loci = spans.groupby(locus).agg({"chrom": "first", "low": "min", "high": "max"})
    names = [f"{chrom}:{low:.0f}-{high:.0f}" for chrom, low, high in loci.itertuples(index=False)]
    return pd.Index(["", *names]).array.take(locus + 1)


def _variant_numbers(snps: pd.DataFrame, chrom: pd.Series, pos: Floats) -> Ints:
    """A number for each id and place. Rows that share both, such as several traits', stay or go together."""
    ids = find_column(snps, "id")
    place = pd.factorize(genome_coordinates(pd.factorize(chrom)[0], pos))[0]
    return place if ids is None else pd.factorize(place * (len(snps) + 1) + pd.factorize(ids)[0])[0]
