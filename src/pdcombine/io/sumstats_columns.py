"""From the columns of a summary statistics file to the standard columns of `read_sumstats`.

There are three steps: `find_columns` gives the header's columns their roles, `variant_columns` builds the ids,
positions and alleles, and `statistic_columns` builds the effects and P-values. Throughout, ``by_role`` maps a role to
the file's column for it, and ``named`` maps a role to the column name that the caller gave.
"""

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
_MAX_COLUMNS_LISTED = 40
_ALLELE = r"[ACGTacgt]+|[ID*-]"
#: As in 1:1000:C:T, chr1_1000_C_T_b38 and 1:1000_C/T. The reference allele comes first.
_POSITIONAL_ID = (
    r"^(?:[Cc][Hh][Rr])?(?P<chrom>\d{1,2}|X|Y|XY|MT?)[:_](?P<pos>\d{1,10})"
    rf"(?:[:_](?P<ref>{_ALLELE})[:_/](?P<alt>{_ALLELE}))?(?:[:_].*)?$"
)
_HAIL_ALLELES = r"""^\[?["']?(?P<ref>[^"',]+)["']?,\s*["']?(?P<alt>[^"',\]]+)["']?\]?$"""
_IDS_SAMPLED = 1000  # ids
_MIN_POSITIONAL_FRACTION = (
    0.9  # with a smaller fraction of positional ids, too many rows would be left without a position
)
_ROUNDING = 1e-9  # how far from 0 a tool's logarithm of P = 1 may be


# The header


def find_columns(file: File, header: list[str], named: Mapping[Role, str]) -> Roles:
    """The roles of a file's columns. Raises wherever the choice would be a guess, or if nothing gives P-values."""
    named_indices = {role: _index_of_named_column(file, header, role, name) for role, name in named.items()}
    roles = find_roles(header, named_indices)
    if not roles.alleles_ordered and roles.candidates["alt"]:
        roles = find_roles(header, {"effect_allele": roles.candidates["alt"][0], **named_indices})
    roles = _drop_overriding_roles(roles)
    _refuse_ambiguous_columns(file, roles)
    _refuse_ambiguous_alleles(file, roles, "effect_allele" in named)
    _require_pvalues(file, roles, z_or_se_named="z" in named or "se" in named)
    return roles


def _index_of_named_column(file: File, header: list[str], role: Role, name: str) -> int:
    """The index of the one column with the caller's name for a role. An exact match beats a normalised one."""
    exact = [i for i, field in enumerate(header) if field == name]
    indices = exact or [i for i, field in enumerate(header) if normalise_name(field) == normalise_name(name)]
    if len(indices) != 1:
        shown = listing(header, _MAX_COLUMNS_LISTED)
        raise file.error(f"has no one column {name!r} for {keyword_of(role)}. Its columns are {shown}")
    return indices[0]


def _drop_overriding_roles(roles: Roles) -> Roles:
    """The roles without the columns that would override the caller's choice.

    Those are a z or P of another analysis, which later calls would prefer, and other scales of a chosen statistic.
    """
    chosen = roles.chosen
    unused = {role for part in (P_ROLES, EFFECT_ROLES) if chosen & set(part) for role in part}
    unused |= roles.uncertain & {"z", *(P_ROLES if "z" in chosen else ())}
    if any(role in chosen and not roles.is_usual(role) for role in EFFECT_ROLES):
        unused.add("z")
    candidates = {role: [] if role in unused - chosen else each for role, each in roles.candidates.items()}
    return replace(roles, candidates=candidates, uncertain=roles.uncertain - unused)


def _refuse_ambiguous_columns(file: File, roles: Roles) -> None:
    """Raise if several columns have an equally good name for one role."""
    for role in (each for each in RESULT_NAMES if each != "id" and roles.candidates[each]):
        names = [roles.header[i] for i in roles.candidates[role]]
        # All the usual names of P are equally good. For another role the better name wins.
        best_names = USUAL_NAMES[role] if role == "p" and roles.is_usual(role) else (normalise_name(names[0]),)
        tied = [name for name in names if normalise_name(name) in best_names]
        if len(tied) > 1:
            raise file.error(
                f"has several columns that could be {RESULT_NAMES[role]}: {listing(tied, _MAX_COLUMNS_LISTED)}. "
                f"Choose with {keyword_of(role)}, or rename them"
            )


def _refuse_ambiguous_alleles(file: File, roles: Roles, named: bool) -> None:
    """Raise if the header does not show which allele is the effect allele. ``named`` is whether the caller said."""
    if not roles.alleles_ordered:
        raise file.error(
            "has Allele1 and Allele2, and does not show which tool wrote it. The effect allele is METAL's first but "
            "SAIGE's second. Name them with effect_allele= and other_allele="
        )
    allele_names = allele_like_names(list(roles.header))
    if allele_names and not named and roles.candidates["alt"] and roles.best("effect_allele") == roles.best("alt"):
        raise file.error(
            f"has {listing(allele_names)} beside ALT, which may not be the effect allele. Give effect_allele="
        )


def _require_pvalues(file: File, roles: Roles, z_or_se_named: bool) -> None:
    """Raise unless the file has P-values, or a z-score or an effect and its standard error to compute them from.

    A column with a P-like name is not passed over for z unless the caller named z= or se=.
    """
    candidates = roles.candidates
    if any(candidates[role] for role in P_ROLES):
        return
    how = "pvalue=, mlog10p= for -log10 P, or log_p= for ln P"
    has_z = candidates["z"] or (candidates["se"] and any(candidates[role] for role in EFFECT_ROLES))
    suspects = [roles.header[i] for i in roles.other_p]
    if suspects and not (has_z and z_or_se_named):
        otherwise = ". To compute P from z, or from beta and se, name z= or se= instead" if has_z else ""
        raise file.error(f"may have its P-values in {listing(suspects, 9)}. Name the column with {how}{otherwise}")
    if not has_z:
        shown = listing(roles.header, _MAX_COLUMNS_LISTED)
        raise file.error(f"has no P-values among {shown}. Name them with {how}, or give z=")


def renamed_columns(roles: Roles, named: Mapping[Role, str]) -> set[int]:
    """The indices of the file's columns that appear in the result only under their standard names."""

    def is_renamed(role: Role, index: int) -> bool:
        usual = USUAL_NAMES[role] if role in RESULT_NAMES else ()
        by_caller = role in named and role in (*RESULT_NAMES, "log_p", *STUDY_ROLES)
        return by_caller or normalise_name(roles.header[index]) in usual + roles.tool.names.get(role, ())

    return {indices[0] for role, indices in roles.candidates.items() if indices and is_renamed(role, indices[0])}


def keyword_of(role: Role) -> str:
    """The argument of `read_sumstats` that names a role's column, as in "pvalue="."""
    return f"{RESULT_NAMES.get(role, role)}="


def allele_like_names(header: list[str]) -> list[str]:
    """The column names in a header that suggest an allele, such as minor_allele."""
    return [name for name in header if normalise_name(name).endswith("allele") or normalise_name(name) in OTHER_ALLELES]


# Ids, positions and alleles


def variant_columns(by_role: dict[Role, pd.Series], ids: list[pd.Series], tool: Tool) -> dict[str, pd.Series]:
    """The columns snp, chrom, pos, effect_allele and other_allele, as far as the file determines them.

    ``ids`` has all the file's columns of ids, the most preferred first. Positions and alleles that have no column are
    parsed from ids such as 1:1000:C:T.
    """
    result = _allele_series(by_role)
    if "pos" in by_role:
        result["pos"] = _position_series(by_role["pos"])
    if "chrom" in by_role:
        result["chrom"] = by_role["chrom"]
    if "locus" in by_role and "alleles" in by_role:
        result = _parse_hail_locus(by_role["locus"], by_role["alleles"]) | result
    elif "locus" in by_role:
        result = _parse_ids(by_role["locus"], result) | result
    ids = [each.str.strip() for each in ids]
    for each in ids:
        result = _parse_ids(each, result) | result
    if "chrom" in result:
        pos = numbers(result["pos"]) if "pos" in result else None
        result["chrom"] = normalise_chromosomes(
            result["chrom"], chromosome_codes_of(result["chrom"], pos, {**HUMAN_CODES, **tool.chromosome_codes})
        )
    snp = _snp_ids(ids, result)
    return result if snp is None else {"snp": snp, **result}


def _position_series(series: pd.Series) -> pd.Series:
    return pd.Series(parse_positions(series), index=series.index, copy=False)


def _allele_series(by_role: dict[Role, pd.Series]) -> dict[str, pd.Series]:
    """The effect allele and the other allele in upper case, as far as the file has columns for them."""
    found = {"effect_allele": by_role.get("effect_allele"), "other_allele": other_alleles(by_role)}
    return {name: recode(series, str.upper) for name, series in found.items() if series is not None}


def _parse_ids(ids: pd.Series, known: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The positions and alleles in ids such as 1:1000:C:T, unless ``known`` has them or too few ids have that form."""
    sample = ids.iloc[:: len(ids) // _IDS_SAMPLED + 1].dropna().astype(object).str.extract(_POSITIONAL_ID)
    lacks_position = not {"chrom", "pos"} <= known.keys() and sample["pos"].notna().mean() >= _MIN_POSITIONAL_FRACTION
    lacks_alleles = "other_allele" not in known and sample["alt"].notna().mean() >= _MIN_POSITIONAL_FRACTION
    if not (lacks_position or lacks_alleles):
        return {}
    parts = ids.str.extract(_POSITIONAL_ID)
    found = {}
    if lacks_position:
        found = {"chrom": parts["chrom"], "pos": _position_series(parts["pos"].astype(float))}
    if lacks_alleles:
        ref, alt = recode(parts["ref"], str.upper), recode(parts["alt"], str.upper)
        effect = known.get("effect_allele", alt)
        found |= {"effect_allele": effect, "other_allele": ref.where(effect == alt, alt.where(effect == ref))}
    return found


def _parse_hail_locus(locus: pd.Series, alleles: pd.Series) -> dict[str, pd.Series]:
    """The position and alleles from Hail's locus, 1:1000, and alleles, ["C","T"]. The second is the effect allele."""
    position = locus.str.extract(r"^(?P<chrom>.+):(?P<pos>\d+)$")
    pair = alleles.str.replace('""', '"').str.extract(_HAIL_ALLELES)
    found = {"chrom": position["chrom"], "pos": _position_series(position["pos"].astype(float))}
    return found | {"effect_allele": recode(pair["alt"], str.upper), "other_allele": recode(pair["ref"], str.upper)}


def _snp_ids(columns: list[pd.Series], known: dict[str, pd.Series]) -> pd.Series | None:
    """Each row's first id among ``columns``, or else one made from its position and alleles. None if neither exists."""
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


# Effects and P-values


def statistic_columns(
    by_role: dict[Role, pd.Series], underflowed_text: Callable[[Ints], list[str]]
) -> dict[str, Floats]:
    """The columns beta, se, z, pvalue and mlog10p, as far as the file determines them.

    ``underflowed_text`` maps row numbers to the file's text of their P-values.
    """
    values: dict[str, Floats] = {role: numbers(series) for role, series in by_role.items() if role in ("se", "z")}
    if "beta" in by_role:
        values["beta"] = effects(by_role["beta"])
    if "odds_ratio" in by_role:
        values["beta"] = _fill_missing(values.get("beta"), log_odds(by_role["odds_ratio"]))
    if (mlog10p := _minus_log10(by_role)) is not None:
        values["mlog10p"] = mlog10p
    if "p" in by_role:
        values["pvalue"] = _checked_pvalues(by_role["p"])
        values["mlog10p"] = _mlog10p_from_pvalues(values, underflowed_text)
    if "mlog10p" in values and ("pvalue" not in values or np.isnan(values["pvalue"]).any()):
        values["pvalue"] = _fill_missing(values.get("pvalue"), 10.0 ** -values["mlog10p"])
    return values


def effects_are_ratios(effect: pd.Series, lower: pd.Series, upper: pd.Series) -> bool:
    """Whether the effects lie midway between their confidence limits on the log scale, as odds ratios do."""
    middle, low, high = numbers(effect), numbers(lower), numbers(upper)
    known = np.isfinite(middle + low + high)
    if not known.any() or (low[known] < 0).any():
        return False
    middle, low, high = middle[known], low[known], high[known]
    return bool(np.median(np.abs(np.sqrt(low * high) - middle)) < np.median(np.abs((low + high) / 2 - middle)))


def _minus_log10(by_role: dict[Role, pd.Series]) -> Floats | None:
    """-log10 P from whichever logarithm of P the file has, or None. Raises if its sign is wrong."""
    if "mlog10p" in by_role:
        values = numbers(by_role["mlog10p"])
        remedy = "If it is ln P, name it with log_p=. If it is log10 P, negate it."
        refuse_rows(by_role["mlog10p"], values < -_ROUNDING, "should hold -log10 P, but is negative", remedy)
        return values
    for role, (name, divisor) in LOGARITHMS.items():
        if role in by_role:
            values = numbers(by_role[role])
            remedy = "If it is -log10 P, name it with mlog10p=."
            refuse_rows(by_role[role], values > _ROUNDING, f"should hold {name}, but is positive", remedy)
            return 0.0 - np.minimum(values, 0) / divisor
    return None


def _checked_pvalues(series: pd.Series) -> Floats:
    """A column of P-values as numbers. Raises if any is outside [0, 1]."""
    p = numbers(series)
    problem = "holds values that are not P-values"
    refuse_rows(series, p < 0, problem, "If they are ln P, name the column with log_p=; if they are z-scores, with z=.")
    refuse_rows(series, p > 1 + 1e-12, problem, "If they are -log10 P, name the column with mlog10p=.")
    return p


def _mlog10p_from_pvalues(values: dict[str, Floats], underflowed_text: Callable[[Ints], list[str]]) -> Floats:
    """-log10 P for a file that has P-values: its own mlog10p where present, and otherwise computed from P.

    Where P underflows, it is recovered from P's text or the other statistics. If none helps, P = 0 gives infinity.
    """
    p = values["pvalue"]
    with np.errstate(divide="ignore"):
        from_p = np.log(np.minimum(p, 1))
    from_p /= -LN10
    mlog10p = _fill_missing(values.get("mlog10p"), np.abs(from_p, out=from_p))

    # Only the few P-values that a double cannot hold are read again, as text and beside the other columns.
    underflowed = np.flatnonzero(p < SMALLEST_P)
    sizes: dict[Scale, pd.Series] = {"p": normalise_number_text(pd.Series(underflowed_text(underflowed), dtype=object))}
    scales: list[Scale] = ["mlog10p", "z", "beta"] if "se" in values else ["mlog10p", "z"]
    sizes |= {scale: pd.Series(values[scale][underflowed]) for scale in scales if scale in values}
    recovered = read_pvalues(Trait(sizes, se=pd.Series(values["se"][underflowed]) if "se" in values else None))
    mlog10p[underflowed] = -recovered.p.log / LN10
    mlog10p[underflowed[recovered.zeros]] = np.inf
    return mlog10p


def _fill_missing(values: Floats | None, fallback: Floats) -> Floats:
    """``values`` with ``fallback`` where they are NaN, or ``fallback`` if there are none."""
    return fallback if values is None else np.where(np.isnan(values), fallback, values)
