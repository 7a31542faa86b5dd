"""``assign_pathways``, which groups each pathway's SNPs into loci, and the matching of gene sets to genes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..columns.roles import find_column
from ..columns.values import recode, refuse_rows
from ..diagnostics import Diagnostics, warning
from ..errors import PdcombineError, id_mismatch, is_large_loss, is_number, listing
from ..genomics.chromosomes import chromosome_codes_of, normalise_chromosomes
from ..genomics.coordinates import genome_coordinates, merge_intervals
from ..genomics.gene_ids import date_symbols_message, match_genes, normalise_gene_ids
from ..genomics.tables import GeneSets, prepend_columns, require_columns, sets_from_mapping, snp_positions
from ..numerics import Ints
from ..numerics.ragged import Groups, expand

_MAX_UNMEASURED = 0.9  # of the sets' genes; an array or a tissue may well lack two thirds of them
_MIN_SAME_CASE = 0.1  # of the matches that ignore case; not 0, as symbols such as C3 are the same in both cases


def assign_pathways(snps: pd.DataFrame, pathways: GeneSets, distance: float = 1_000_000) -> pd.DataFrame:
    """A row for each pathway and each SNP of its genes: ``pathway``, ``locus``, and the SNP's columns.

    Neighbouring genes share SNPs and LD, so their P-values cannot be combined as if independent. Test each
    ``["pathway", "locus"]`` with the LD, and then combine each pathway's loci.

    Parameters
    ----------
    snps : DataFrame
        As ``assign_genes`` gives. A SNP in two genes of a pathway is kept under one of them.
    pathways : DataFrame or mapping
        With ``pathway`` and ``gene``, as ``read_gmt`` gives; or from each name to its genes. These are matched to
        ``gene`` or to ``symbol``. A pathway with no SNP is left out.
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
    if isinstance(pathways, Mapping):
        pathways = sets_from_mapping(pathways, "pathways")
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

    diagnostics = Diagnostics()
    set_row, unit = match_set_genes(pathways, units, "those of the SNPs", diagnostics)
    diagnostics.report()
    spans = units.iloc[unit].assign(unit=unit, pathway=pathways["pathway"].array.take(set_row))
    spans["set"] = pd.factorize(spans["pathway"])[0]
    spans = spans.drop_duplicates(["set", "unit"]).sort_values(["set", "chrom", "low", "gene"], ignore_index=True)

    # Merge each pathway's units into loci, which are named by their chromosome and extent.
    segment = spans.groupby(["set", "chrom"]).ngroup().to_numpy()
    locus = merge_intervals(spans["low"].to_numpy(), spans["high"].to_numpy(), distance, within=segment)
    loci = spans.groupby(locus).agg({"chrom": "first", "low": "min", "high": "max"})
    names = [f"{name}:{low:.0f}-{high:.0f}" for name, low, high in loci.itertuples(index=False)]
    locus_names = pd.Index(["", *names]).array.take(locus + 1)  # "" keeps the dtype text if there is no locus

    # Expand each unit of each pathway to its SNPs.
    unit = spans["unit"].to_numpy(dtype=np.intp)
    starts = np.cumsum(snps_of.sizes) - snps_of.sizes
    member, rank = expand(starts[unit], snps_of.sizes[unit])
    rows = np.lexsort((pos, snps_of.codes))[rank]

    # A variant in two genes of a pathway stays with the first. Rows with the same position and id, such as those of
    # several traits, are one variant, and are kept or dropped together.
    variant = pd.factorize(genome_coordinates(pd.factorize(chrom)[0], pos))[0]
    if (ids := find_column(snps, "id")) is not None:
        variant = pd.factorize(variant * (len(snps) + 1) + pd.factorize(ids)[0])[0]
    pair = pd.factorize(spans["set"].to_numpy()[member] * len(snps) + variant[rows])[0]
    kept = Groups.of(pair, len(pair)).min(member.astype(float))[pair] == member
    member, rows = member[kept], rows[kept]
    return prepend_columns(
        {"pathway": spans["pathway"].array.take(member), "locus": locus_names.take(member)}, snps, rows
    )


def match_set_genes(
    sets: pd.DataFrame,
    genes: pd.DataFrame,
    description: str,
    diagnostics: Diagnostics,
    remedy: str = "add a 'symbol' column",
    partly_measured: bool = False,
) -> tuple[Ints, Ints]:
    """Match the sets' genes to a table of genes by id or symbol: for each match, the row of ``sets`` and of ``genes``.

    It raises if nothing matches, and adds a warning if much does not. In those messages ``description`` names the
    table's genes, and ``remedy`` says how to supply other ids. With ``partly_measured``, as in an expression study,
    most of the sets' genes may be absent without a warning.
    """
    set_genes = sets["gene"].where(sets["pathway"].notna())
    pairs = match_genes(set_genes, genes)
    set_row, gene_row = pairs["query"].to_numpy(dtype=np.intp), pairs["row"].to_numpy(dtype=np.intp)

    # Letter case is not ignored. Mouse Egfr is not human EGFR, and Trp53 is TP53, so the user has to map orthologues.
    if 2 * len(pairs) <= len(set_genes):
        labels = genes[[name for name in ("gene", "symbol") if name in genes.columns]]
        in_any_case = len(match_genes(recode(set_genes, str.upper), labels.apply(lambda ids: recode(ids, str.upper))))
        if in_any_case > 2 * len(pairs):
            text = (
                f"The sets' genes ({listing(set_genes.dropna().unique())}) differ from {description} "
                f"({listing(labels.iloc[:, -1].unique())}) in letter case, as human and mouse symbols do. Use sets of "
                "the same species, or map the genes to their orthologues."
            )
            if len(pairs) < _MIN_SAME_CASE * in_any_case:
                raise PdcombineError(text)
            diagnostics.append(warning("letter_case", text))
    if len(genes) and set_genes.notna().any() and pairs.empty:
        raise PdcombineError(
            id_mismatch("gene of the sets", set_genes.dropna(), description, genes["gene"].unique(), remedy)
        )

    codes, distinct = pd.factorize(set_genes)
    lost = pd.Series(distinct[np.bincount(codes[set_row], minlength=len(distinct)) == 0])
    dates = date_symbols_message(lost)
    too_many = (
        len(lost) > _MAX_UNMEASURED * len(distinct) if partly_measured else is_large_loss(len(lost), len(distinct))
    )
    if len(genes) and (dates or too_many):
        cause = dates or (
            "That is to be expected of a part of the genome, and the results then hold only for that part. "
            "Otherwise check the type of id."
        )
        text = f"{len(lost):,} of the sets' {len(distinct):,} genes ({listing(lost)}) are not among {description}."
        diagnostics.append(warning("set_genes_unmatched", f"{text} {cause}"))
    return set_row, gene_row
