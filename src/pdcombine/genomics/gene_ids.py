"""Matching one table's genes to another's, whether by id or by symbol."""

import re

import numpy as np
import pandas as pd

from ..columns.values import column, recode
from ..errors import listing

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_DATE = rf"\d\d?[-. ]{_MONTH}(?:[-. ]\d+)?|{_MONTH}[- ]\d\d|\d+[-/.]\d\d?[-/.]\d+(?: [\d:]+)?"
_VERSIONED = re.compile(r"(ENS[A-Z]*G\d+)\.\d+(?:_\d+)?")


def normalise_gene_ids(genes: pd.Series) -> pd.Series:
    """Gene ids as comparable text: without an Ensembl version, or the .0 of an Entrez id that was read as a float."""

    def normalise(text: str) -> str:
        versioned = _VERSIONED.fullmatch(text)
        return versioned[1] if versioned else text.removesuffix(".0")

    return recode(genes, normalise).astype(object)


def match_genes(queries: pd.Series, table: pd.DataFrame) -> pd.DataFrame:
    """Match gene ids or symbols to the columns ``gene`` and ``symbol`` of a table, which needs at least one of them.

    The result has a row for each match: ``query`` is a row number of ``queries``, and ``row`` one of ``table``. A query
    may have no match, or several.
    """
    names = [name for name in ("gene", "symbol") if name in table.columns]
    rows = np.arange(len(table))
    known = pd.concat(
        pd.DataFrame({"label": normalise_gene_ids(column(table, name, name)).array, "row": rows}) for name in names
    )
    sought = pd.DataFrame({"label": normalise_gene_ids(queries).array, "query": np.arange(len(queries))})
    pairs = sought.dropna().astype({"label": object}).merge(known.dropna().astype({"label": object}))
    return pairs[["query", "row"]].drop_duplicates(ignore_index=True)


def date_symbols_message(genes: pd.Series) -> str | None:
    """A warning's text if a spreadsheet has turned some of these symbols, such as SEPT2, into dates; else None."""
    distinct = pd.Series(genes.dropna().unique(), dtype=object).astype(str)
    dates = distinct[distinct.str.fullmatch(_DATE, case=False)]
    if dates.empty:
        return None
    return (
        f"{len(dates):,} of the genes look like dates ({listing(dates)}), and can match nothing. Restore their symbols."
    )
