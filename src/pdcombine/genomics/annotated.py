"""SNPs to genes by a table of their ids."""

import numpy as np
import pandas as pd

from ..columns.lookup import usual_column
from ..columns.values import as_text
from ..errors import PdcombineError, listing, warn
from .tables import joined, refuse_to_overwrite, require

_FEW = 0.05  # of the smaller table's ids; either may rightly hold many that the other lacks


def assign_by_id(snps: pd.DataFrame, annotation: pd.DataFrame) -> pd.DataFrame:
    require(annotation, "genes", ["gene", "snp"], "read_annotation")
    if not isinstance(snps, pd.DataFrame):
        raise PdcombineError("snps must be a DataFrame with an id column, such as read_sumstats() gives.")
    labels = [name for name in ("gene", "symbol") if name in annotation.columns]
    refuse_to_overwrite(snps, labels)
    ids = usual_column(snps, "id")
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
