"""What the columns of each tool's summary statistics are called, as `plain` spells them."""

from typing import NamedTuple

from ..frames.roles import EFFECT_ALLELES, OTHER_ALLELES, USUAL_NAMES

#: For each column of the result, the names to look for, in order of preference.
COMMON = {
    "snp": USUAL_NAMES["id"],
    "chrom": USUAL_NAMES["chrom"],
    "pos": USUAL_NAMES["pos"],
    # A1 is the effect allele of PLINK, GCTA, fastGWA, LDSC and the PGC, and alt is FinnGen's.
    "effect_allele": (*EFFECT_ALLELES, "a1", "alt"),
    "other_allele": (*OTHER_ALLELES, "a2", "a0", "omitted", "ax"),
    "beta": USUAL_NAMES["beta"],
    "se": USUAL_NAMES["se"],
    "z": USUAL_NAMES["z"],
    "pvalue": USUAL_NAMES["p"],
    "mlog10p": USUAL_NAMES["mlog10p"],
}


class Format(NamedTuple):
    tool: str
    marks: set[str]  # a header with all of these is this tool's
    names: dict[str, tuple[str, ...]]  # tried after the common ones, except for alleles


def _alleles(effect: str, other: str) -> dict[str, tuple[str, ...]]:
    return {"effect_allele": (effect,), "other_allele": (other,)}


FORMATS = (
    Format("SAIGE", {"allele1", "allele2", "afallele2"}, _alleles("allele2", "allele1")),
    Format("SAIGE", {"allele1", "allele2", "acallele2"}, _alleles("allele2", "allele1")),
    Format("METAL", {"allele1", "allele2", "markername"}, {**_alleles("allele1", "allele2"), "log10_of_p": ("logp",)}),
    Format(
        "REGENIE", {"allele1", "allele0", "chrom", "genpos"}, {**_alleles("allele1", "allele0"), "pos": ("genpos",)}
    ),
    # BOLT-LMM's GENPOS is a genetic position. Of its tests, the later is the better.
    Format(
        "BOLT-LMM",
        {"allele1", "allele0"},
        {**_alleles("allele1", "allele0"), "pvalue": ("pboltlmm", "pboltlmminf", "plinreg")},
    ),
    Format("GCTA", {"b", "se"}, {"beta": ("b",)}),
)

#: Every name that helps to tell a header from a title.
KNOWN = {name for names in (*COMMON.values(), USUAL_NAMES["odds_ratio"]) for name in names}
KNOWN |= {name for each in FORMATS for names in each.names.values() for name in names}


def names_for(header: set[str]) -> dict[str, tuple[str, ...]]:
    """The names to look for in a file with this header."""
    names = {**COMMON, "odds_ratio": USUAL_NAMES["odds_ratio"], "log10_of_p": ()}
    explicit = header & set(EFFECT_ALLELES)
    own = next((each.names for each in FORMATS if each.marks <= header), {})
    for role, extra in own.items():
        names[role] = extra if role.endswith("allele") and not explicit else names[role] + extra
    return names
