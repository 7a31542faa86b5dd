"""Choosing the rows of one test, in a file that has a row for each term of the model or for each kind of test."""

import re

import pandas as pd

from ...columns.tools import Tool
from ...columns.values import recode
from ...errors import listing, warn
from ..text.opening import File

#: What PLINK and REGENIE call their tests. Any other value of TEST names a covariate.
_A_TEST = re.compile(r"(ADD|DOM|REC|HOM|HET|DOMDEV)([-X].+)?|.+_\d+DF|GENO|TREND|ALLELIC|GENE_P.*|(SKAT|ACAT|BURDEN).*")
_MOST_LISTED = 12


def rows_of_test(file: File, column: pd.Series | None, wanted: str | None, tool: Tool) -> pd.Series | None:
    """Which rows to keep, or None for all."""
    if column is None:
        if wanted is not None:
            raise file.error(f"has no TEST column in which to find test={wanted!r}. Leave it out")
        return None
    tests = recode(column, str.upper)
    kinds = sorted(tests.dropna().unique())
    if wanted is not None:
        if str(wanted).upper() not in kinds:
            raise file.error(f"has no rows of test={wanted!r}. Its tests are {listing(kinds, _MOST_LISTED)}")
        return tests == str(wanted).upper()
    if tool.snp_rows is not None:
        return tests.str.fullmatch(tool.snp_rows, na=False)
    if len(kinds) < 2:
        return None

    main = ["ADD"] if "ADD" in kinds else [kind for kind in kinds if kind in ("DOM", "REC")]
    others = [kind for kind in kinds if kind not in main and _A_TEST.fullmatch(kind)]
    if len(main) != 1:
        raise file.error(f"holds several tests ({listing(kinds, _MOST_LISTED)}) and none is ADD. Choose one with test=")
    if others:
        warn(
            f"{file.path} also holds the tests {listing(others, _MOST_LISTED)}, whose "
            f"{tests.isin(others).sum():,} rows were left out. Choose with test=, or confirm test={main[0]!r}."
        )
    return tests == main[0]
