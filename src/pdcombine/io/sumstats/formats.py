"""Each tool's summary statistics, as data: what its columns are called, as `plain` spells them, and its codes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...columns.names import EFFECT_ALLELES, OTHER_ALLELES, USUAL_NAMES
from ...genomics.chromosomes import HUMAN_CODES

Names = Mapping[str, tuple[str, ...]]

#: For each column of the result, the names to look for, in order of preference. The result's name replaces these.
COMMON: Names = {
    "snp": USUAL_NAMES["id"],
    "chrom": USUAL_NAMES["chrom"],
    "pos": USUAL_NAMES["pos"],
    # A1 is the effect allele of PLINK, GCTA, fastGWA, LDSC, MTAG and the PGC. ALT is that of FinnGen, Pan-UKB,
    # GWAS-VCF, RAREMETAL and RVTESTS.
    "effect_allele": (*EFFECT_ALLELES, "a1", "alt"),
    "other_allele": (*OTHER_ALLELES, "a2", "a0", "omitted", "ax"),
    "beta": USUAL_NAMES["beta"],
    "se": USUAL_NAMES["se"],
    "z": USUAL_NAMES["z"],
    "pvalue": USUAL_NAMES["p"],
    "mlog10p": USUAL_NAMES["mlog10p"],
}
#: Columns that the result's own are made from, or that choose its rows.
SUPPORTING: Names = {"odds_ratio": USUAL_NAMES["odds_ratio"], "log10_of_p": (), "log_p": ("lnp",), "test": ("test",)}
#: Tried last. A column found by one of these also stays in the result under its own name.
FURTHER: Names = {"pos": ("beg", "bpos", "basepair", "physpos"), "beta": ("b",)}


@dataclass(frozen=True)
class Format:
    tool: str
    marks: set[str]  # a header with all of these is this tool's
    names: Names = field(default_factory=dict)  # the result's names replace these
    own: Names = field(default_factory=dict)  # tried before all others, and also kept under their own names
    unless: set[str] = field(default_factory=set)  # a header with any of these is not
    missing: Mapping[str, tuple[str | float, ...]] = field(default_factory=dict)  # its marks, by column of the result
    chromosome_codes: Mapping[str, str] = field(default_factory=lambda: HUMAN_CODES)
    snp_rows: str | None = None  # a pattern that the TEST column has in the SNPs' rows, if it names variants
    interval: tuple[str, str] | None = None  # its limits, if only they show whether the effect is an odds ratio


def _alleles(effect: str, other: str) -> dict[str, tuple[str, ...]]:
    return {"effect_allele": (effect,), "other_allele": (other,)}


def _saige(count: str) -> Format:
    collapsed = dict.fromkeys(["chrom", "pos", "effect_allele", "other_allele"], ("UR",))  # ultra-rare variants, as one
    return Format("SAIGE", {"allele1", "allele2", count}, _alleles("allele2", "allele1"), missing=collapsed)


def _pan_ukb(group: str, rivals: tuple[str, ...]) -> Format:
    stems = {"beta": "beta", "se": "se", "pvalue": "pval", "mlog10p": "neglog10pval"}
    own = {role: (stem + group,) for role, stem in stems.items()}
    unless = {f"beta{each}" for each in rivals if each != group} | {*COMMON["pvalue"], *COMMON["mlog10p"]}
    return Format("Pan-UKB", {"ref", "alt", f"beta{group}", f"se{group}"}, own=own, unless=unless)


_ANCESTRIES = ("afr", "amr", "csa", "eas", "eur", "mid")

#: The first that fits a header is taken. The formats that are not here need only the common names: among them
#: PLINK, fastGWA, LDSC, the PGC, FinnGen, and EPACTS and the Neale lab, whose ids end in the effect allele.
FORMATS = (
    _saige("afallele2"),
    _saige("acallele2"),
    Format("METAL", {"allele1", "allele2", "markername"}, {**_alleles("allele1", "allele2"), "log10_of_p": ("logp",)}),
    Format(
        "REGENIE", {"allele1", "allele0", "chrom", "genpos"}, {**_alleles("allele1", "allele0"), "pos": ("genpos",)}
    ),
    Format(
        "REGENIE with --htp",
        {"name", "model", "effect", "lcieffect", "ucieffect"},
        own={"test": ("model",)},
        interval=("lcieffect", "ucieffect"),
    ),
    Format(
        "GEMMA",
        {"rs", "ps", "allele1", "allele0"},
        _alleles("allele1", "allele0"),
        own={"pos": ("ps",), "pvalue": ("pwald", "plrt", "pscore")},
        missing={"chrom": ("-9",), "pos": (-9,)},
    ),
    # BOLT-LMM's GENPOS is a genetic position. Of its tests, the later is the better.
    Format(
        "BOLT-LMM",
        {"allele1", "allele0"},
        {**_alleles("allele1", "allele0"), "pvalue": ("pboltlmm", "pboltlmminf", "plinreg")},
    ),
    # MTAG's Z is that of its input.
    Format(
        "MTAG", {"mtagpval"}, own={"beta": ("mtagbeta",), "se": ("mtagse",), "z": ("mtagz",), "pvalue": ("mtagpval",)}
    ),
    Format(
        "SNPTEST",
        {"allelea", "alleleb", "alltotal"},
        own={
            **_alleles("alleleb", "allelea"),
            "beta": ("frequentistaddbeta1",),
            "se": ("frequentistaddse1",),
            "pvalue": ("frequentistaddpvalue", "frequentistaddlrtpvalue", "frequentistaddscorepvalue"),
        },
        missing={"pvalue": (-1,), "se": (-1,)},
    ),
    Format("RAREMETAL", {"pooledaltaf", "effectsizesd"}, own={"se": ("effectsizesd",)}),
    Format("RVTESTS and RAREMETALWORKER", {"alteffsize"}, own={"beta": ("alteffsize",), "se": ("alteffsizese",)}),
    Format("RVTESTS", {"ninformative", "test"}, snp_rows=r".+:\d+"),
    Format("Hail", {"locus", "alleles"}, own={"locus": ("locus",), "alleles": ("alleles",)}),
    _pan_ukb("meta", ()),
    *(_pan_ukb(each, _ANCESTRIES) for each in _ANCESTRIES),
    Format("GWAS Catalog", {"basepairlocation"}, chromosome_codes={**HUMAN_CODES, "25": "MT"}),
    Format("GCTA", {"b", "se"}, {"beta": ("b",)}),
)
PLAIN = Format("a plain table", set())

#: Every name that helps to tell a header from a title.
KNOWN = {name for names in (*COMMON.values(), USUAL_NAMES["odds_ratio"]) for name in names}
KNOWN |= {name for each in FORMATS for names in (*each.names.values(), *each.own.values()) for name in names}


def format_of(header: set[str]) -> Format:
    return next((each for each in FORMATS if each.marks <= header and not each.unless & header), PLAIN)


def names_for(format: Format, header: set[str]) -> Names:
    """For each role, the names to look for in a file with this header, the best first."""
    names = {**COMMON, **SUPPORTING}
    says_effect_allele = bool(header & set(EFFECT_ALLELES))
    for role, extra in format.names.items():
        replaces = role.endswith("allele") and not says_effect_allele
        names[role] = extra if replaces else names[role] + extra
    for role, extra in format.own.items():
        first = not (role.endswith("allele") and says_effect_allele)
        names[role] = extra + names.get(role, ()) if first else names[role] + extra
    for role, extra in FURTHER.items():
        names[role] = tuple(dict.fromkeys(names[role] + extra))
    return names


def is_replaced(format: Format, role: str, spelling: str) -> bool:
    """Whether a column that filled this role is in the result only under the role's name."""
    return spelling in (*COMMON.get(role, ()), *format.names.get(role, ()))
