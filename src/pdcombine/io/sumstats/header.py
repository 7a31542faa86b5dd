"""Deciding which of a file's columns is which, and refusing to guess."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...columns.names import OTHER_ALLELES, in_doubt, may_be_p, plain, sibling
from ...errors import listing
from ..text.opening import File
from .formats import COMMON, Format, format_of, is_replaced, names_for

CODED = ("ref", "alt", "a1", "a2")  # either of a pair may be the effect allele of a row
P_ROLES = ("pvalue", "mlog10p", "log10_of_p", "log_p")
_EFFECT_ROLES = ("beta", "odds_ratio")
_MOST_LISTED = 40


@dataclass(frozen=True)
class Found:
    """What a header holds."""

    format: Format
    places: dict[str, list[int]]  # for each role, the columns that could fill it, the best first
    replaced: set[int]  # the columns that the result has only under their roles' names


def find_columns(file: File, header: list[str], named: Mapping[str, str]) -> Found:
    """``named`` has the columns that the caller chose, by role."""
    spelling = list(map(plain, header))
    format = format_of(set(spelling))
    names = {**names_for(format, set(spelling)), **{role: (role,) for role in CODED}}
    usual = {
        role: [i for name in each for i, own in enumerate(spelling) if own == name] for role, each in names.items()
    }
    by_hand = {role: _place_of(file, header, role, name) for role, name in named.items()}
    chosen = _siblings(header, by_hand, usual) | by_hand

    overruled = _overruled(usual, chosen)
    places = {}
    for role, candidates in usual.items():
        if role in chosen:
            places[role] = [chosen[role]]
        elif role in overruled:
            places[role] = []
        else:
            places[role] = [i for i in candidates if i not in chosen.values() or role in CODED]

    _refuse_rivals(file, header, places)
    _refuse_doubtful_alleles(file, header, places, "effect_allele" in named)
    _require_p_values(file, header, places, size_named=bool({"z", "se"} & named.keys()))
    replaced = {i for role, i in by_hand.items() if role != "odds_ratio"}
    replaced |= {each[0] for role, each in places.items() if each and is_replaced(format, role, spelling[each[0]])}
    return Found(format, places, replaced)


def _place_of(file: File, header: list[str], role: str, name: str) -> int:
    exact = [i for i, own in enumerate(header) if own == name]
    places = exact or [i for i, own in enumerate(header) if plain(own) == plain(name)]
    if len(places) != 1:
        raise file.error(f"has no one column {name!r} for {role}=. Its columns are {listing(header, _MOST_LISTED)}")
    return places[0]


def _siblings(header: list[str], by_hand: dict[str, int], usual: dict[str, list[int]]) -> dict[str, int]:
    """The columns of the analysis whose P-values were named: beta_EUR for pval_EUR, say."""
    p = next((header[by_hand[role]] for role in P_ROLES if role in by_hand), None)
    if p is None:
        return {}
    effect_named = bool(by_hand.keys() & set(_EFFECT_ROLES))
    roles = ["se", "z"] if effect_named else ["se", "z", *_EFFECT_ROLES]
    found = {role: sibling(p, header, role) for role in roles}
    places = {role: header.index(str(name)) for role, name in found.items() if name is not None}
    return {role: i for role, i in places.items() if i not in by_hand.values() and usual[role][:1] != [i]}


def _overruled(usual: dict[str, list[int]], chosen: dict[str, int]) -> set[str]:
    """The roles whose usual columns may be from another analysis than the one chosen."""
    displaced = {role for role, i in chosen.items() if usual[role] and usual[role][0] != i}
    if chosen.keys() & set(_EFFECT_ROLES) and not any(usual[role][:1] == [chosen.get(role)] for role in _EFFECT_ROLES):
        displaced.add("beta")
    doubted = in_doubt("p" if role in P_ROLES else role for role in displaced)
    roles = doubted & {"z"}
    if chosen.keys() & set(P_ROLES) or "p" in doubted:
        roles |= set(P_ROLES)
    if chosen.keys() & set(_EFFECT_ROLES):
        roles |= set(_EFFECT_ROLES)
    return roles


def _refuse_rivals(file: File, header: list[str], places: dict[str, list[int]]) -> None:
    for role in (name for name in COMMON if name != "snp" and places[name]):
        best = plain(header[places[role][0]])
        # All the usual names of P are equally good. For another role the better name wins.
        equals = COMMON[role] if role == "pvalue" and best in COMMON[role] else (best,)
        rivals = [header[i] for i in places[role] if plain(header[i]) in equals]
        if len(rivals) > 1:
            shown = listing(rivals, _MOST_LISTED)
            raise file.error(f"has several columns that could be {role}: {shown}. Choose with {role}=, or rename them")


def _refuse_doubtful_alleles(file: File, header: list[str], places: dict[str, list[int]], named: bool) -> None:
    effect = places["effect_allele"][:1]
    if not effect and {"allele1", "allele2"} <= set(map(plain, header)):
        raise file.error(
            "has Allele1 and Allele2, and does not show which tool wrote it. The effect allele is METAL's first but "
            "SAIGE's second. Name them with effect_allele= and other_allele="
        )
    strange = strange_alleles(header)
    if strange and effect and not named and effect == places["alt"][:1]:
        raise file.error(f"has {listing(strange)} beside ALT, which may not be the effect allele. Give effect_allele=")


def strange_alleles(header: list[str]) -> list[str]:
    """The columns that hold some allele, to judge by their names."""
    return [name for name in header if plain(name).endswith("allele") or plain(name) in OTHER_ALLELES]


def _require_p_values(file: File, header: list[str], places: dict[str, list[int]], size_named: bool) -> None:
    if any(places[role] for role in P_ROLES):
        return
    how = "pvalue=, mlog10p= for -log10 P, or log_p= for ln P"
    has_z = places["z"] or (places["se"] and any(places[role] for role in _EFFECT_ROLES))
    used = {each[0] for each in places.values() if each}
    suspects = [name for i, name in enumerate(header) if i not in used and may_be_p(name)]
    if suspects and not (has_z and size_named):
        otherwise = ". To compute P from z, or from beta and se, name z= or se= instead" if has_z else ""
        raise file.error(f"may have its P-values in {listing(suspects, 9)}. Name the column with {how}{otherwise}")
    if not has_z:
        raise file.error(f"has no P-values among {listing(header, _MOST_LISTED)}. Name them with {how}, or give z=")
