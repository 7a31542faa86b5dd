"""What a regional plot shows: the SNPs and the genes around one gene."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..columns.values import numbers
from ..errors import PdcombineError, listing, warn
from ..genomics.chromosomes import chromosome_codes_of, normalise_chromosomes
from ..genomics.gene_ids import match_genes
from ..genomics.places import gene_identifiers, gene_positions, overlaps_region, refuse_repeats
from ..genomics.tables import GENE_COLUMNS, require_columns, snp_positions
from ..genomics.variants import describe_variants
from ..ld.panel import Panel, source_of_panel
from ..ld.panel_source import PanelSource
from ..numerics import Floats
from .points import Points


@dataclass(frozen=True)
class Locus:
    chrom: str
    limits: tuple[float, float]  # these and all other positions are in Mb
    snps: pd.DataFrame  # snp, x, height and r2
    lead: int  # its row
    genes: pd.DataFrame  # name, start, end, height, independent and asked

    @classmethod
    def of(
        cls,
        result: Points,
        gene: Hashable,
        snps: pd.DataFrame,
        ld: Panel | pd.DataFrame | None,
        table: pd.DataFrame | None,
        window: float,
    ) -> "Locus":
        genes, asked = _genes(result, gene, table)
        chrom, start, end = genes.iloc[asked][["chrom", "start", "end"]]
        low, high = max(start - window, 0), end + window

        places = snp_positions(snps, [])
        on_it = (normalise_chromosomes(places.chrom, chromosome_codes_of(*places)) == chrom).to_numpy(
            dtype=bool, na_value=False
        )
        inside = on_it & (places.pos >= low) & (places.pos <= high)
        if not inside.any():
            raise PdcombineError(f"No SNP lies near {gene!r}, on chromosome {chrom}. Check the genome build of snps=.")
        points = Points.of(snps[inside])
        variants = describe_variants(points.frame)
        pos = snp_positions(points.frame, []).pos
        named = (variants["snp"].astype(str) == str(genes["lead"].iloc[asked])).to_numpy(dtype=bool)
        lead = int(np.lexsort((points.height, (pos >= start) & (pos <= end), named))[-1])
        shown = pd.DataFrame({"snp": variants["snp"], "x": pos / 1e6, "height": points.height})

        near = genes[overlaps_region(genes, chrom, low, high)]
        near = near.assign(start=np.maximum(near["start"], low) / 1e6, end=np.minimum(near["end"], high) / 1e6)
        return cls(chrom, (low / 1e6, high / 1e6), shown.assign(r2=_r(ld, variants, lead) ** 2), lead, near)


def _genes(result: Points, gene: Hashable, table: pd.DataFrame | None) -> tuple[pd.DataFrame, int]:
    """Those of the result, and the row of the one that was asked for."""
    if table is not None:
        require_columns(table, "genes", GENE_COLUMNS, "read_genes")
    frame = result.frame.reset_index(drop=True)
    labels = gene_identifiers(result.frame)
    refuse_repeats(labels["gene"], "plot one method and trait at a time")
    places = gene_positions(frame, labels, table)
    if "symbol" in places and "symbol" not in labels:
        labels = labels.assign(symbol=places["symbol"])
    found = match_genes(pd.Series([gene], dtype=object), labels)["row"]
    if len(found) != 1:
        problem = "is the name of several genes. Give its id" if len(found) else "has no P-value in the result"
        raise PdcombineError(f"{gene!r} {problem}. The genes are like {listing(labels['gene'])}.")
    if pd.isna(places["chrom"].iloc[found.iloc[0]]):
        raise PdcombineError(f"{gene!r} has no position. Give genes=, as read_genes() gives.")
    names = labels["gene"].astype(object)
    genes = pd.DataFrame(
        {
            "name": labels["symbol"].astype(object).where(labels["symbol"].notna(), names)
            if "symbol" in labels
            else names,
            "chrom": places["chrom"],
            "start": numbers(places["start"]),
            "end": numbers(places["end"]),
            "height": result.height,
            "lead": frame.get("lead"),
            "independent": frame.get("independent", True),
            "asked": frame.index == found.iloc[0],
        }
    )
    return genes, int(found.iloc[0])


def _r(ld: Panel | pd.DataFrame | None, variants: pd.DataFrame, lead: int) -> Floats:
    r: Floats = np.full(len(variants), np.nan)
    name = variants["snp"].iloc[lead]
    if isinstance(ld, Panel) and isinstance(source := source_of_panel(ld), PanelSource):
        r = source.beside(variants, lead)
    elif isinstance(ld, pd.DataFrame) and ld.index.is_unique and ld.columns.is_unique:
        r = numbers(ld[name].reindex(variants["snp"])) if name in ld.columns else r
    elif ld is not None:
        raise PdcombineError("ld= takes a Panel of genotypes, or a matrix with each id once on each side.")
    if ld is not None and np.isnan(r).all():
        warn(f"The LD lacks the lead SNP, {name!r}, so the points are grey.")
    return r
