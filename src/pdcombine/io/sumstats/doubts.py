"""What to say of a file that was read, where another reading remains."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ...columns.consistency import Named, disagreements, holds_other_pvalues
from ...columns.names import P_ROLES, Role, normalise_name
from ...columns.roles import Roles
from ...errors import listing
from ...numerics import LN10, Floats
from .header import keyword, strange_alleles

_NEALE_LAB = {"variant", "minorallele", "minoraf"}  # its effects are ALT's, whichever allele is the minor


def about_statistics(
    roles: Roles, given: Mapping[Role, pd.Series], statistics: Mapping[str, Floats], rows: pd.DataFrame
) -> Iterator[str]:
    def named(column: str, *of: Role) -> Named | None:
        source = next((given[role].name for role in of if role in given), None)
        return None if source is None else Named(source, statistics[column])

    doubted = [role for role in given if role in roles.doubted - {"fold_change"}]
    if roles.passed_over is not None and doubted:
        yield (
            f"{listing((given[role].name for role in doubted), 9)} may belong to {roles.header[roles.passed_over]!r}, "
            f"which was passed over. Name the columns that go together, with {', '.join(map(keyword, doubted))}."
        )
    rivals = [i for i in roles.rivals_of_p if holds_other_pvalues(rows[i], -LN10 * statistics["mlog10p"])]
    if rivals:
        names = listing(roles.header[i] for i in rivals)
        yield f"The P-values were taken from {given['p'].name!r}, though {names} may hold them. Choose with pvalue=."
    effect = named("beta", "beta", "odds_ratio")
    found = disagreements(named("mlog10p", *P_ROLES), named("z", "z"), effect, named("se", "se"), fewest_ratios=2)
    yield from (each.text for each in found)


def about_alleles(
    roles: Roles, given: Mapping[Role, pd.Series], variants: Mapping[str, pd.Series], statistics: Mapping[str, Floats]
) -> Iterator[str]:
    from_ids = "effect_allele" in variants and "effect_allele" not in given and "alleles" not in given
    strange = strange_alleles(list(roles.header))
    if (
        from_ids
        and strange
        and {"beta", "z"} & statistics.keys()
        and not set(map(normalise_name, roles.header)) >= _NEALE_LAB
    ):
        yield (
            f"The last allele of each id was taken for the effect allele, and {listing(strange)} was not used. "
            "If the effects are for that one, give effect_allele=."
        )
