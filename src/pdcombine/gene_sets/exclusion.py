"""Leaving genes out of ``enrich``, and above all those of the MHC."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..columns.values import numbers, refuse_rows
from ..errors import PdcombineError, listing
from ..genomics.gene_ids import match_genes
from ..genomics.places import POSITION_COLUMNS, chromosome_names, overlaps_region
from ..numerics import Bools, Floats

_MHC = ("6", 25e6, 34e6)  # this covers it on GRCh37 and GRCh38 alike
_FEWEST_IN_THE_MHC = 20  # genes
_FAR_ABOVE = 1.0  # standard deviations of the other genes' z


def to_exclude(given: object) -> pd.DataFrame | pd.Series:
    """Regions, or the ids of genes."""
    if isinstance(given, str) and given.lower() == "mhc":
        return pd.DataFrame([_MHC], columns=POSITION_COLUMNS)
    if isinstance(given, pd.DataFrame) and set(POSITION_COLUMNS) <= set(given.columns):
        start, end = numbers(given["start"]), numbers(given["end"])
        wrong = ~(start <= end) | given["chrom"].isna().to_numpy()
        refuse_rows(given["start"], wrong, "of exclude= has regions without a place", "Correct or drop them.")
        return pd.DataFrame({"chrom": chromosome_names(given).array, "start": start, "end": end})
    if isinstance(given, list | tuple | set | frozenset | np.ndarray | pd.Series | pd.Index):
        return pd.Series(list(given), dtype=object)
    raise PdcombineError('exclude= takes "mhc", a table with chrom, start and end, or a list of genes.')


def excluded(
    exclude: pd.DataFrame | pd.Series | None, labels: pd.DataFrame, places: pd.DataFrame, warnings: list[str]
) -> Bools:
    found = np.zeros(len(labels), dtype=bool)
    if isinstance(exclude, pd.Series):
        found[match_genes(exclude, labels)["row"]] = True
        if not found.any():
            warnings.append(
                f"No gene of exclude= ({listing(exclude)}) is among those scored ({listing(labels['gene'])}). "
                "Use the same kind of id in both."
            )
    elif exclude is not None:
        if places["chrom"].isna().all():
            raise PdcombineError("To exclude a region, the genes need positions. Give genes=, as read_genes() gives.")
        for region in exclude.itertuples(index=False):
            found |= overlaps_region(places, *region)
        if not found.any() and list(exclude.itertuples(index=False)) != [_MHC]:
            warnings.append("No gene lies in the regions of exclude=. Give them in base pairs, on the genes' build.")
    return found


def doubts_about_the_mhc(z: Floats, places: pd.DataFrame) -> Iterator[str]:
    inside = overlaps_region(places, *_MHC)
    if _FEWEST_IN_THE_MHC <= inside.sum() < len(z) / 2:
        rest = z[~inside]
        if z[inside].mean() > rest.mean() + _FAR_ABOVE * rest.std():
            yield (
                f"The {inside.sum():,} genes of the MHC stand far above the rest, so a set may be significant through "
                'that one region. Leave them out with exclude="mhc".'
            )
