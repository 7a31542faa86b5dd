"""Deciding which of a file's columns is which, and refusing to guess."""

from ..errors import listing
from ..frames.roles import OTHER_ALLELES, in_doubt, plain
from .formats import COMMON, names_for
from .text import TextFile

CODED = ("ref", "alt", "a1", "a2")  # either of a pair may be the effect allele of a row
_P_SCALES = {"pvalue", "mlog10p", "log10_of_p"}


def find_columns(file: TextFile, header: list[str], named: dict[str, str]) -> dict[str, list[int]]:
    """For each role, the places of the columns that could fill it, the best first."""
    spelling = list(map(plain, header))
    names = names_for(set(spelling)) | {role: (role,) for role in (*CODED, "test")}
    found = {
        role: [i for name in each for i, own in enumerate(spelling) if own == name] for role, each in names.items()
    }
    chosen: dict[str, list[int]] = {}
    for role, name in named.items():
        exact = [i for i, own in enumerate(header) if own == name]
        chosen[role] = exact or [i for i, own in enumerate(spelling) if own == plain(name)]
        if len(chosen[role]) != 1:
            raise file.error(f"has no one column {name!r} for {role}=. Its columns are {listing(header, 40)}")
    taken = {places[0] for places in chosen.values()}
    overruled = _overruled(found, chosen)
    for role, places in found.items():
        rivals = [i for i in places if i not in taken or role in CODED]
        found[role] = chosen.get(role, [] if role in overruled else rivals)

    _refuse_doubts(file, header, found, "effect_allele" in chosen)
    return found


def _overruled(found: dict[str, list[int]], chosen: dict[str, list[int]]) -> set[str]:
    """The roles whose usual columns may be from another analysis than the one named by hand."""
    displaced = {role for role, places in chosen.items() if found[role] and found[role][:1] != places}
    if "beta" in chosen:  # no usual beta need be there for z to be another's
        displaced.add("beta")
    doubted = in_doubt("p" if role == "pvalue" else role for role in displaced)
    roles = doubted & {"z"}
    if chosen.keys() & _P_SCALES or "p" in doubted:
        roles |= _P_SCALES
    if "beta" in chosen:
        roles.add("odds_ratio")
    return roles


def _refuse_doubts(file: TextFile, header: list[str], found: dict[str, list[int]], allele_named: bool) -> None:
    spelling = list(map(plain, header))
    for role in COMMON.keys() - {"snp"}:
        alike = [i for i in found[role] if spelling[i] == spelling[found[role][0]]]
        rivals = [i for i in found[role] if spelling[i] in COMMON[role]] if role == "pvalue" else alike
        if len(alike) > 1 or len(rivals) > 1:
            shown = listing([header[i] for i in rivals or alike], 9)
            raise file.error(f"has several columns that could be {role}: {shown}. Choose with {role}=, or rename them")
    if not found["effect_allele"] and {"allele1", "allele2"} <= set(spelling):
        raise file.error(
            "has Allele1 and Allele2, and does not show which tool wrote it. The effect allele is METAL's first but "
            "SAIGE's second. Name them with effect_allele= and other_allele="
        )
    strange = [name for name in header if plain(name).endswith("allele") or plain(name) in OTHER_ALLELES]
    if strange and not allele_named and found["effect_allele"][:1] == found["alt"][:1] != []:
        raise file.error(f"has {listing(strange)} beside ALT, which may not be the effect allele. Give effect_allele=")
    effect = (found["beta"] or found["odds_ratio"]) and found["se"]
    if not (effect or any(found[role] for role in (*_P_SCALES, "z"))):
        raise file.error(f"has no P-values among {listing(header, 40)}. Name them with pvalue=, mlog10p= or z=")
