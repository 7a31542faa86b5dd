"""Each row's id, position and alleles, from the columns that have them or else from its id."""

import pandas as pd

from ...columns.names import Role
from ...columns.roles import other_alleles
from ...columns.tools import Tool
from ...columns.values import numbers, recode
from ...genomics.chromosomes import HUMAN_CODES, chromosome_codes_of, normalise_chromosomes
from ..text.fields import positions

_ALLELE = r"[ACGTacgt]+|[ID*-]"
#: As in 1:1000:C:T, chr1_1000_C_T_b38 and 1:1000_C/T. The reference allele comes first.
_PLACE_IN_ID = (
    r"^(?:[Cc][Hh][Rr])?(?P<chrom>\d{1,2}|X|Y|XY|MT?)[:_](?P<pos>\d{1,10})"
    rf"(?:[:_](?P<ref>{_ALLELE})[:_/](?P<alt>{_ALLELE}))?(?:[:_].*)?$"
)
_HAIL_ALLELES = r"""^\[?["']?(?P<ref>[^"',]+)["']?,\s*["']?(?P<alt>[^"',\]]+)["']?\]?$"""
_SAMPLE = 1000  # ids
_MOST_IDS = 0.9  # with fewer of this form, too many rows would be left without a position


def variant_columns(given: dict[Role, pd.Series], ids: list[pd.Series], tool: Tool) -> dict[str, pd.Series]:
    """``given`` has the file's columns by role, and ``ids`` all of its columns of ids, the best first."""
    result = _alleles(given)
    if "pos" in given:
        result["pos"] = _positions(given["pos"])
    if "chrom" in given:
        result["chrom"] = given["chrom"]
    if "locus" in given and "alleles" in given:
        result = _from_locus(given["locus"], given["alleles"]) | result
    elif "locus" in given:
        result = _from_ids(given["locus"], result) | result
    ids = [each.str.strip() for each in ids]
    for each in ids:
        result = _from_ids(each, result) | result
    if "chrom" in result:
        pos = numbers(result["pos"]) if "pos" in result else None
        result["chrom"] = normalise_chromosomes(
            result["chrom"], chromosome_codes_of(result["chrom"], pos, {**HUMAN_CODES, **tool.chromosome_codes})
        )
    snp = _ids(ids, result)
    return result if snp is None else {"snp": snp, **result}


def _positions(series: pd.Series) -> pd.Series:
    return pd.Series(positions(series), index=series.index, copy=False)


def _alleles(given: dict[Role, pd.Series]) -> dict[str, pd.Series]:
    found = {"effect_allele": given.get("effect_allele"), "other_allele": other_alleles(given)}
    return {name: recode(series, str.upper) for name, series in found.items() if series is not None}


def _from_ids(ids: pd.Series, known: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """What ids such as 1:1000:C:T tell that is not yet known."""
    sample = ids.iloc[:: len(ids) // _SAMPLE + 1].dropna().astype(object).str.extract(_PLACE_IN_ID)
    lacks_place = not {"chrom", "pos"} <= known.keys() and sample["pos"].notna().mean() >= _MOST_IDS
    lacks_alleles = "other_allele" not in known and sample["alt"].notna().mean() >= _MOST_IDS
    if not (lacks_place or lacks_alleles):
        return {}
    parts = ids.str.extract(_PLACE_IN_ID)
    found = {}
    if lacks_place:
        found = {"chrom": parts["chrom"], "pos": _positions(parts["pos"].astype(float))}
    if lacks_alleles:
        ref, alt = recode(parts["ref"], str.upper), recode(parts["alt"], str.upper)
        effect = known.get("effect_allele", alt)
        found |= {"effect_allele": effect, "other_allele": ref.where(effect == alt, alt.where(effect == ref))}
    return found


def _from_locus(locus: pd.Series, alleles: pd.Series) -> dict[str, pd.Series]:
    """Hail writes 1:1000 and ["C","T"], and counts the second allele."""
    place = locus.str.extract(r"^(?P<chrom>.+):(?P<pos>\d+)$")
    pair = alleles.str.replace('""', '"').str.extract(_HAIL_ALLELES)
    found = {"chrom": place["chrom"], "pos": _positions(place["pos"].astype(float))}
    return found | {"effect_allele": recode(pair["alt"], str.upper), "other_allele": recode(pair["ref"], str.upper)}


def _ids(columns: list[pd.Series], known: dict[str, pd.Series]) -> pd.Series | None:
    """The best id that each row has, or else one made from its position and alleles."""
    snp = columns[0] if columns else None
    for other in columns[1:]:
        assert snp is not None
        if snp.hasnans:
            snp = snp.fillna(other)
    if not {"chrom", "pos"} <= known.keys() or (snp is not None and not snp.hasnans):
        return snp
    lacking = known["chrom"].notna() & known["pos"].notna()
    if snp is not None:
        lacking &= snp.isna()
    parts = [known[role][lacking] for role in ("pos", "other_allele", "effect_allele") if role in known]
    made = known["chrom"][lacking].str.cat([part.map(str, "ignore").astype(object) for part in parts], ":", "")
    return made.reindex(lacking.index) if snp is None else snp.where(~lacking, made)
