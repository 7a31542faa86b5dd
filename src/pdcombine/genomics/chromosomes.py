"""One spelling for each chromosome, in people and in other species."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..columns.values import recode
from ..numerics import Floats

_ALIASES = {"XY": "X", "PAR1": "X", "PAR2": "X", "M": "MT"}
#: What PLINK, and most tools after it, mean by these numbers in a human table.
HUMAN_CODES = {"23": "X", "24": "Y", "25": "X", "26": "MT"}
_REFSEQ = {f"NC_{i:06}": name for i, name in enumerate([*map(str, range(1, 23)), "X", "Y"], 1)} | {"NC_012920": "MT"}
_BEYOND_HUMAN = {str(number) for number in range(27, 100)}
_BETWEEN_THE_PARS = (3e6, 154e6)  # on either build; a human 25 lies in the pseudo-autosomal ends of X
_LONGEST_MT = 17_000


def normalise_chromosomes(series: pd.Series, codes: Mapping[str, str] | None = None) -> pd.Series:
    """chr22, 22.0 and 22 become "22", and chrX becomes "X". So does 23, unless the table is not human.

    ``codes`` says what the numbers above 22 stand for, if that is known.
    """
    numbers = chromosome_codes_of(series) if codes is None else codes
    return recode(series, lambda text: numbers.get(_spelt(text), _spelt(text)))


def chromosome_codes_of(
    chrom: pd.Series, pos: Floats | None = None, usual: Mapping[str, str] = HUMAN_CODES
) -> Mapping[str, str]:
    """The usual codes, or none if the table shows that its higher numbers are autosomes."""
    written = [str(name).strip() for name in chrom.dropna().unique()]
    names = {_spelt(name) for name in written if _bare(name) not in _ALIASES}  # PLINK writes XY beside 23
    # Joined human tables may have both 23 and X, but not the further numbers too.
    further = {"25", "26"} if "Y" in names else {"24", "25", "26"}
    if names & _BEYOND_HUMAN or ({"23", "X"} <= names and names & further):
        return {}
    if pos is not None and names & {"25", "26"} and _too_long_for_human(normalise_chromosomes(chrom, {}), pos, usual):
        return {}
    return usual


def _too_long_for_human(chrom: pd.Series, pos: Floats, usual: Mapping[str, str]) -> bool:
    on_25 = pos[(chrom == "25").to_numpy(dtype=bool)]
    on_26 = pos[(chrom == "26").to_numpy(dtype=bool)]
    low, high = _BETWEEN_THE_PARS
    outside_the_pars = usual.get("25") == "X" and 2 * np.count_nonzero((on_25 > low) & (on_25 < high)) > len(on_25)
    return bool(outside_the_pars or (on_26 > _LONGEST_MT).any())


def _spelt(text: str) -> str:
    name = _bare(text)
    return _REFSEQ.get(name.partition(".")[0]) or _ALIASES.get(name, name)


def _bare(text: str) -> str:
    return re.sub(r"^CHR_?|\.0$", "", text.upper()).lstrip("0") or "0"
