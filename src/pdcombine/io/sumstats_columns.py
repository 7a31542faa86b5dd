"""A file's header as roles, with a refusal wherever the reader could only guess."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..columns.names import EFFECT_ROLES, OTHER_ALLELES, P_ROLES, STUDY_ROLES, USUAL_NAMES, Role, normalise_name
from ..columns.roles import Roles, find_roles, other_alleles
from ..columns.statistics import LOGARITHMS, Scale, Trait, effects, log_odds, read_pvalues
from ..columns.tools import Tool
from ..columns.values import SMALLEST_P, numbers, recode, refuse_rows
from ..errors import listing
from ..genomics.chromosomes import HUMAN_CODES, chromosome_codes_of, normalise_chromosomes
from ..numerics import LN10, Floats, Ints
from .delimited import normalise_number_text, parse_positions
from .files import File

#: The result's first columns, by role. Each is also the keyword that names it.
RESULT_NAMES: dict[Role, str] = {
    "id": "snp", "chrom": "chrom", "pos": "pos", "effect_allele": "effect_allele", "other_allele": "other_allele",
    "beta": "beta", "se": "se", "z": "z", "p": "pvalue", "mlog10p": "mlog10p",
}  # fmt: skip
_MOST_LISTED = 40
_ALLELE = r"[ACGTacgt]+|[ID*-]"
#: As in 1:1000:C:T, chr1_1000_C_T_b38 and 1:1000_C/T. The reference allele comes first.
_PLACE_IN_ID = (
    r"^(?:[Cc][Hh][Rr])?(?P<chrom>\d{1,2}|X|Y|XY|MT?)[:_](?P<pos>\d{1,10})"
    rf"(?:[:_](?P<ref>{_ALLELE})[:_/](?P<alt>{_ALLELE}))?(?:[:_].*)?$"
)
_HAIL_ALLELES = r"""^\[?["']?(?P<ref>[^"',]+)["']?,\s*["']?(?P<alt>[^"',\]]+)["']?\]?$"""
_SAMPLE = 1000  # ids
_MOST_IDS = 0.9  # with fewer of this form, too many rows would be left without a position
_ROUNDING = 1e-9  # by which a tool's logarithm of 1 may miss 0


def find_columns(file: File, header: list[str], named: Mapping[Role, str]) -> Roles:
    """``named`` has the columns that the caller chose."""
    by_hand = {role: _place_of(file, header, role, name) for role, name in named.items()}
    roles = find_roles(header, by_hand)
    if not roles.alleles_ordered and roles.candidates["alt"]:
        roles = find_roles(header, {"effect_allele": roles.candidates["alt"][0], **by_hand})
    roles = _of_one_analysis(roles)
    _refuse_rivals(file, roles)
    _refuse_doubtful_alleles(file, roles, "effect_allele" in named)
    _require_p_values(file, roles, size_named="z" in named or "se" in named)
    return roles


def renamed(roles: Roles, named: Mapping[Role, str]) -> set[int]:
    """The columns that the result has only under their roles' names."""

    def is_renamed(role: Role, place: int) -> bool:
        usual = USUAL_NAMES[role] if role in RESULT_NAMES else ()
        by_hand = role in named and role in (*RESULT_NAMES, "log_p", *STUDY_ROLES)
        return by_hand or normalise_name(roles.header[place]) in usual + roles.tool.names.get(role, ())

    return {places[0] for role, places in roles.candidates.items() if places and is_renamed(role, places[0])}


def keyword(role: Role) -> str:
    return f"{RESULT_NAMES.get(role, role)}="


def strange_alleles(header: list[str]) -> list[str]:
    """The columns that hold some allele, to judge by their names."""
    return [name for name in header if normalise_name(name).endswith("allele") or normalise_name(name) in OTHER_ALLELES]


def _place_of(file: File, header: list[str], role: Role, name: str) -> int:
    exact = [i for i, own in enumerate(header) if own == name]
    places = exact or [i for i, own in enumerate(header) if normalise_name(own) == normalise_name(name)]
    if len(places) != 1:
        shown = listing(header, _MOST_LISTED)
        raise file.error(f"has no one column {name!r} for {keyword(role)}. Its columns are {shown}")
    return places[0]


def _of_one_analysis(roles: Roles) -> Roles:
    """Without the columns that would overrule those chosen: z and P, which later calls prefer, and their equals."""
    chosen = roles.chosen
    unused = {role for part in (P_ROLES, EFFECT_ROLES) if chosen & set(part) for role in part}
    unused |= roles.doubted & {"z", *(P_ROLES if "z" in chosen else ())}
    if any(role in chosen and not roles.is_usual(role) for role in EFFECT_ROLES):
        unused.add("z")
    places = {role: [] if role in unused - chosen else each for role, each in roles.candidates.items()}
    return replace(roles, candidates=places, doubted=roles.doubted - unused)


def _refuse_rivals(file: File, roles: Roles) -> None:
    for role in (each for each in RESULT_NAMES if each != "id" and roles.candidates[each]):
        names = [roles.header[i] for i in roles.candidates[role]]
        # All the usual names of P are equally good. For another role the better name wins.
        equals = USUAL_NAMES[role] if role == "p" and roles.is_usual(role) else (normalise_name(names[0]),)
        rivals = [name for name in names if normalise_name(name) in equals]
        if len(rivals) > 1:
            raise file.error(
                f"has several columns that could be {RESULT_NAMES[role]}: {listing(rivals, _MOST_LISTED)}. "
                f"Choose with {keyword(role)}, or rename them"
            )


def _refuse_doubtful_alleles(file: File, roles: Roles, named: bool) -> None:
    if not roles.alleles_ordered:
        raise file.error(
            "has Allele1 and Allele2, and does not show which tool wrote it. The effect allele is METAL's first but "
            "SAIGE's second. Name them with effect_allele= and other_allele="
        )
    strange = strange_alleles(list(roles.header))
    if strange and not named and roles.candidates["alt"] and roles.best("effect_allele") == roles.best("alt"):
        raise file.error(f"has {listing(strange)} beside ALT, which may not be the effect allele. Give effect_allele=")


def _require_p_values(file: File, roles: Roles, size_named: bool) -> None:
    places = roles.candidates
    if any(places[role] for role in P_ROLES):
        return
    how = "pvalue=, mlog10p= for -log10 P, or log_p= for ln P"
    has_z = places["z"] or (places["se"] and any(places[role] for role in EFFECT_ROLES))
    suspects = [roles.header[i] for i in roles.other_p]
    if suspects and not (has_z and size_named):
        otherwise = ". To compute P from z, or from beta and se, name z= or se= instead" if has_z else ""
        raise file.error(f"may have its P-values in {listing(suspects, 9)}. Name the column with {how}{otherwise}")
    if not has_z:
        shown = listing(roles.header, _MOST_LISTED)
        raise file.error(f"has no P-values among {shown}. Name them with {how}, or give z=")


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
    return pd.Series(parse_positions(series), index=series.index, copy=False)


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


def statistic_columns(given: dict[Role, pd.Series], as_written: Callable[[Ints], list[str]]) -> dict[str, Floats]:
    """beta, se, z, pvalue and mlog10p, as far as ``given``, the file's columns by role, tells them."""
    values: dict[str, Floats] = {role: numbers(series) for role, series in given.items() if role in ("se", "z")}
    if "beta" in given:
        values["beta"] = effects(given["beta"])
    if "odds_ratio" in given:
        values["beta"] = _filled(values.get("beta"), log_odds(given["odds_ratio"]))
    if (logged := _minus_log10(given)) is not None:
        values["mlog10p"] = logged
    if "p" in given:
        values["pvalue"] = _p_values(given["p"])
        values["mlog10p"] = _mlog10p_beside_p(values, as_written)
    if "mlog10p" in values and ("pvalue" not in values or np.isnan(values["pvalue"]).any()):
        values["pvalue"] = _filled(values.get("pvalue"), 10.0 ** -values["mlog10p"])
    return values


def is_ratio(effect: pd.Series, lower: pd.Series, upper: pd.Series) -> bool:
    """Whether the effects lie midway between their limits on the log scale, as odds ratios do."""
    middle, low, high = numbers(effect), numbers(lower), numbers(upper)
    known = np.isfinite(middle + low + high)
    if not known.any() or (low[known] < 0).any():
        return False
    middle, low, high = middle[known], low[known], high[known]
    return bool(np.median(np.abs(np.sqrt(low * high) - middle)) < np.median(np.abs((low + high) / 2 - middle)))


def _minus_log10(given: dict[Role, pd.Series]) -> Floats | None:
    """From whichever logarithm of P the file has."""
    if "mlog10p" in given:
        values = numbers(given["mlog10p"])
        remedy = "If it is ln P, name it with log_p=. If it is log10 P, negate it."
        refuse_rows(given["mlog10p"], values < -_ROUNDING, "should hold -log10 P, but is negative", remedy)
        return values
    for role, (name, divisor) in LOGARITHMS.items():
        if role in given:
            values = numbers(given[role])
            remedy = "If it is -log10 P, name it with mlog10p=."
            refuse_rows(given[role], values > _ROUNDING, f"should hold {name}, but is positive", remedy)
            return 0.0 - np.minimum(values, 0) / divisor
    return None


def _p_values(series: pd.Series) -> Floats:
    p = numbers(series)
    problem = "holds values that are not P-values"
    refuse_rows(series, p < 0, problem, "If they are ln P, name the column with log_p=; if they are z-scores, with z=.")
    refuse_rows(series, p > 1 + 1e-12, problem, "If they are -log10 P, name the column with mlog10p=.")
    return p


def _mlog10p_beside_p(values: dict[str, Floats], as_written: Callable[[Ints], list[str]]) -> Floats:
    p = values["pvalue"]
    with np.errstate(divide="ignore"):
        own = np.log(np.minimum(p, 1))
    own /= -LN10
    mlog10p = _filled(values.get("mlog10p"), np.abs(own, out=own))

    # Only the few P-values that a double cannot hold are read again, as text and beside the other columns.
    lost = np.flatnonzero(p < SMALLEST_P)
    sizes: dict[Scale, pd.Series] = {"p": normalise_number_text(pd.Series(as_written(lost), dtype=object))}
    scales: list[Scale] = ["mlog10p", "z", "beta"] if "se" in values else ["mlog10p", "z"]
    sizes |= {scale: pd.Series(values[scale][lost]) for scale in scales if scale in values}
    recovered = read_pvalues(Trait(sizes, se=pd.Series(values["se"][lost]) if "se" in values else None))
    mlog10p[lost] = -recovered.p.log / LN10
    mlog10p[lost[recovered.zeros]] = np.inf
    return mlog10p


def _filled(values: Floats | None, fallback: Floats) -> Floats:
    return fallback if values is None else np.where(np.isnan(values), fallback, values)
