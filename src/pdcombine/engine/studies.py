"""Refusing to condition one study's SNPs on another's."""

import numpy as np
import pandas as pd

from ..columns.values import numbered
from ..errors import PdcombineError
from ..frames.grouping import Grouping
from ..genomics.variants import describe_variants
from ..numerics import Floats, Ints

_SEVERAL_STUDIES = 0.25  # of the times that a SNP is in a further group


def refuse_several_studies(grouping: Grouping, ids: pd.Index | pd.Series, values: Floats, analysis: Ints) -> None:
    """One study's z must never be taken out of another's. ``values`` are by row, and ``analysis`` by group."""
    number = _snp_numbers(grouping.frame, ids)
    rows = np.flatnonzero((grouping.codes >= 0) & (number >= 0) & ~np.isnan(values[: len(ids)]))
    # The smallest, as one id may stand for several alleles.
    in_groups = pd.Series(values[rows]).groupby(grouping.codes[rows] * 2 * len(ids) + number[rows], sort=False).min()
    group, number = np.divmod(in_groups.index.to_numpy(), 2 * max(len(ids), 1))
    snp, distinct = pd.factorize(analysis[group] * 2 * len(ids) + number)
    last = np.empty(len(distinct))
    last[snp] = in_groups
    if np.count_nonzero(in_groups != last[snp]) > _SEVERAL_STUDIES * (len(snp) - len(distinct)):
        raise PdcombineError(
            "The groups have different P-values for the same SNPs, as several traits or studies do, and each needs "
            "its own given SNPs. Group by the column that tells them apart, and have that column in given= too, or "
            "name it in signals(by=)."
        )


def _snp_numbers(frame: pd.DataFrame, ids: pd.Index | pd.Series) -> Ints:
    """By id, or by place for a row without a real one. They are below twice the rows, and -1 if there is neither."""
    number, distinct = pd.factorize(ids)
    unnamed = np.append([each == "." for each in distinct.tolist()], True).astype(bool)[number]
    unnamed |= isinstance(ids, pd.Index) and ids.dtype.kind == "i" and ids.name is None
    places = describe_variants(frame).filter(["chrom", "pos"]) if unnamed.any() else pd.DataFrame()
    if "pos" in places:
        number[unnamed] = len(ids) + numbered(places[unnamed])
    return number
