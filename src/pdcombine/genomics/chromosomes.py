"""Canonical chromosome names, for humans and for other species."""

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
_MAX_MT_POSITION = 17_000


def normalise_chromosomes(series: pd.Series, codes: Mapping[str, str] | None = None) -> pd.Series:
    """Canonical names: chr22, 22.0 and 22 become "22", and chrX becomes "X". So does 23, unless the table is not human.

    ``codes`` maps the numbers above 22 to names. By default it is inferred by `chromosome_codes_of`.
    """
    numbers = chromosome_codes_of(series) if codes is None else codes
    return recode(series, lambda text: numbers.get(_canonical_name(text), _canonical_name(text)))


def chromosome_codes_of(
    chrom: pd.Series, pos: Floats | None = None, usual: Mapping[str, str] = HUMAN_CODES
) -> Mapping[str, str]:
    """What a table's chromosomes 23 to 26 stand for: ``usual``, or an empty mapping if they are autosomes.

    They are autosomes if the table has a chromosome above 26, if it has X beside 23 and a higher code, or if the
    positions ``pos`` on 25 or 26 are impossible in humans.
    """
    written = [str(name).strip() for name in chrom.dropna().unique()]
    names = {
        _canonical_name(name) for name in written if _strip_affixes(name) not in _ALIASES
    }  # PLINK writes XY beside 23
    # Joined human tables may have both 23 and X, but not the further numbers too.
    higher_codes = {"25", "26"} if "Y" in names else {"24", "25", "26"}
    if names & _BEYOND_HUMAN or ({"23", "X"} <= names and names & higher_codes):
        return {}
    if pos is not None and names & {"25", "26"} and _too_long_for_human(normalise_chromosomes(chrom, {}), pos, usual):
        return {}
    return usual


def _too_long_for_human(chrom: pd.Series, pos: Floats, usual: Mapping[str, str]) -> bool:
    """Whether most positions on 25 are outside the pseudo-autosomal regions, or any on 26 is beyond the end of MT."""
    on_25 = pos[(chrom == "25").to_numpy(dtype=bool)]
    on_26 = pos[(chrom == "26").to_numpy(dtype=bool)]
    low, high = _BETWEEN_THE_PARS
    outside_the_pars = usual.get("25") == "X" and 2 * np.count_nonzero((on_25 > low) & (on_25 < high)) > len(on_25)
    return bool(outside_the_pars or (on_26 > _MAX_MT_POSITION).any())


def _canonical_name(text: str) -> str:
    """One chromosome's name, with RefSeq accessions and aliases resolved, but not the codes 23 to 26."""
    name = _strip_affixes(text)
    return _REFSEQ.get(name.partition(".")[0]) or _ALIASES.get(name, name)


def _strip_affixes(text: str) -> str:
    """A name in upper case, without a "chr" prefix, leading zeros or a ".0" suffix."""
    return re.sub(r"^CHR_?|\.0$", "", text.upper()).lstrip("0") or "0"
