"""A file's header as roles, with a refusal wherever the reader could only guess."""

from collections.abc import Mapping
from dataclasses import replace

from ...columns.names import EFFECT_ROLES, OTHER_ALLELES, P_ROLES, STUDY_ROLES, USUAL_NAMES, Role, normalise_name
from ...columns.roles import Roles, find_roles
from ...errors import listing
from ..text.opening import File

#: The result's first columns, by role. Each is also the keyword that names it.
RESULT_NAMES: dict[Role, str] = {
    "id": "snp", "chrom": "chrom", "pos": "pos", "effect_allele": "effect_allele", "other_allele": "other_allele",
    "beta": "beta", "se": "se", "z": "z", "p": "pvalue", "mlog10p": "mlog10p",
}  # fmt: skip
_MOST_LISTED = 40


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
