"""What a panel needs of its genotypes, and the kind that is held in memory."""

from typing import Protocol

import numpy as np
import pandas as pd

from ..columns.values import numbers
from ..dependence.estimate import compact
from ..errors import PdcombineError, listing
from ..genomics.variants import VariantIndex, describe_variants
from ..numerics import Array, Ints

_LARGEST_DOSAGE = 2 + 1e-6  # with room for single precision


class Genotypes(Protocol):
    """A new kind of panel implements this, and gets a constructor on Panel. It has to pickle, for Dask."""

    @property
    def people(self) -> int: ...

    @property
    def reference(self) -> VariantIndex:
        """The variants, indexed for matching."""

    def read(self, rows: Ints) -> Array:
        """A row for each of these variants: int8 counts with a negative number for a gap, or doubles with NaN."""


class FrameGenotypes:
    """Genotypes held in memory."""

    def __init__(self, frame: pd.DataFrame, variants: pd.DataFrame | None) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise PdcombineError("from_genotypes() takes a DataFrame, with a row a person and a column a SNP.")
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
            values = frame.to_numpy().T
        else:
            values = np.array([numbers(frame.iloc[:, i]) for i in range(frame.shape[1])])
        wrong = ((values < 0) | (values > _LARGEST_DOSAGE)).any(axis=1)
        if wrong.any():
            raise PdcombineError(
                f"Genotypes must count an allele, from 0 to 2, but those of {listing(frame.columns[wrong])} do not. "
                "Mark missing ones as NaN, not -9 or -1, and keep only SNPs in the columns."
            )
        self._values = compact(values).copy()  # the caller may change the frame
        self.people = len(frame)
        described = pd.DataFrame({"snp": frame.columns}) if variants is None else _describe(frame.columns, variants)
        self.reference = VariantIndex(described)

    def read(self, rows: Ints) -> Array:
        return self._values[rows]


def _describe(ids: pd.Index, variants: pd.DataFrame) -> pd.DataFrame:
    """The user's table of variants, with a row for each genotype column, in their order."""
    if not isinstance(variants, pd.DataFrame):
        raise PdcombineError("variants= must be a DataFrame with a row for each genotype column.")
    described = describe_variants(variants)
    labels = pd.Index(described["snp"])
    numbered = list(range(len(ids)))
    without_ids = labels.tolist() == numbered and sorted(ids, key=str) != numbered
    if without_ids or labels.tolist() == ids.tolist():
        return described.assign(snp=ids)
    if not labels.is_unique or not ids.isin(labels).all():
        raise PdcombineError(
            f"variants= must have one row for each genotype column. Its ids are like {listing(labels)}, "
            f"and the columns are like {listing(ids)}."
        )
    return described.iloc[labels.get_indexer(ids)].reset_index(drop=True)
