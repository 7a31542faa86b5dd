"""Each tool's table, as data: the columns that show it, what it calls the roles, and its codes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .names import STUDY_ROLES, USUAL_NAMES, Names, Role


class Packed(NamedTuple):
    """A column of key=value pairs that has better numbers than the columns beside it."""

    column: str
    keys: Mapping[Role, str]


@dataclass(frozen=True)
class Tool:
    name: str
    marks: set[str]  # a header with all of these is this tool's
    names: Names = field(default_factory=dict)  # as the usual names, and after them; its alleles come first
    own: Names = field(default_factory=dict)  # tried before all others; a reader keeps these under their own names too
    further: Names = field(default_factory=dict)  # as the further names
    packed: Packed | None = None
    unless: set[str] = field(default_factory=set)  # a header with any of these is not
    missing: Mapping[Role, tuple[str | float, ...]] = field(default_factory=dict)  # its marks for a gap
    chromosome_codes: Mapping[str, str] = field(default_factory=dict)  # where they are not PLINK's
    snp_rows: str | None = None  # a pattern that the TEST column has in the SNPs' rows, if it names variants
    interval: tuple[str, str] | None = None  # its limits, if only they show whether the effect is an odds ratio


def _alleles(effect: str, other: str) -> Names:
    return {"effect_allele": (effect,), "other_allele": (other,)}


def _saige(count: str) -> Tool:
    roles: list[Role] = ["chrom", "pos", "effect_allele", "other_allele"]
    collapsed = dict.fromkeys(roles, ("UR",))  # ultra-rare variants, as one
    return Tool("SAIGE", {"allele1", "allele2", count}, _alleles("allele2", "allele1"), missing=collapsed)


def _pan_ukb(group: str, rivals: tuple[str, ...]) -> Tool:
    stems: dict[Role, str] = {"beta": "beta", "se": "se", "p": "pval", "mlog10p": "neglog10pval"}
    own = {role: (stem + group,) for role, stem in stems.items()}
    unless = {f"beta{each}" for each in rivals if each != group} | set(
        map(str, USUAL_NAMES["p"] + USUAL_NAMES["mlog10p"])
    )
    return Tool("Pan-UKB", {"ref", "alt", f"beta{group}", f"se{group}"}, own=own, unless=unless)


_WEIGHT_IS_SAMPLE_SIZE: Names = {"sample_size": ("weight",)}
_ANCESTRIES = ("afr", "amr", "csa", "eas", "eur", "mid")

#: The first that fits a header is taken. The tools that are not here need only the usual names: among them
#: PLINK, fastGWA, LDSC, the PGC, FinnGen, and EPACTS and the Neale lab, whose ids end in the effect allele.
TOOLS = (
    _saige("afallele2"),
    _saige("acallele2"),
    Tool(
        "METAL",
        {"allele1", "allele2", "markername"},
        {**_alleles("allele1", "allele2"), "log10_of_p": ("logp",)},
        further=_WEIGHT_IS_SAMPLE_SIZE,
    ),
    Tool("REGENIE", {"allele1", "allele0", "chrom", "genpos"}, {**_alleles("allele1", "allele0"), "pos": ("genpos",)}),
    Tool(
        "REGENIE with --htp",
        {"name", "model", "effect", "lcieffect", "ucieffect"},
        own={"test": ("model",)},
        further={"id": ("name",)},
        packed=Packed("info", {"beta": "REGENIE_BETA", "se": "REGENIE_SE", "mlog10p": "LOG10P"}),
        interval=("lcieffect", "ucieffect"),
    ),
    Tool(
        "GEMMA",
        {"rs", "ps", "allele1", "allele0"},
        _alleles("allele1", "allele0"),
        own={"pos": ("ps",), "p": ("pwald", "plrt", "pscore")},
        missing={"chrom": ("-9",), "pos": (-9,)},
    ),
    # BOLT-LMM's GENPOS is a genetic position. Of its tests, the later is the better.
    Tool(
        "BOLT-LMM",
        {"allele1", "allele0"},
        {**_alleles("allele1", "allele0"), "p": ("pboltlmm", "pboltlmminf", "plinreg")},
    ),
    # MTAG's Z is that of its input.
    Tool("MTAG", {"mtagpval"}, own={"beta": ("mtagbeta",), "se": ("mtagse",), "z": ("mtagz",), "p": ("mtagpval",)}),
    Tool(
        "SNPTEST",
        {"allelea", "alleleb", "alltotal"},
        own={
            **_alleles("alleleb", "allelea"),
            "beta": ("frequentistaddbeta1",),
            "se": ("frequentistaddse1",),
            "p": ("frequentistaddpvalue", "frequentistaddlrtpvalue", "frequentistaddscorepvalue"),
        },
        missing={"p": (-1,), "se": (-1,)},
    ),
    Tool("RAREMETAL", {"pooledaltaf", "effectsizesd"}, own={"se": ("effectsizesd",)}),
    Tool("RVTESTS and RAREMETALWORKER", {"alteffsize"}, own={"beta": ("alteffsize",), "se": ("alteffsizese",)}),
    Tool("RVTESTS", {"ninformative", "test"}, snp_rows=r".+:\d+"),
    Tool("Hail", {"locus", "alleles"}, own={"locus": ("locus",), "alleles": ("alleles",)}),
    _pan_ukb("meta", ()),
    *(_pan_ukb(each, _ANCESTRIES) for each in _ANCESTRIES),
    Tool("GWAS Catalog", {"basepairlocation"}, chromosome_codes={"25": "MT"}),
    *(Tool("METAL, renamed", {"weight", "direction", z}, further=_WEIGHT_IS_SAMPLE_SIZE) for z in ("zscore", "z")),
    Tool("scanpy", {"scores", "logfoldchanges"}, further={"statistic": ("scores",)}),
    Tool("GCTA", {"b", "se"}, {"beta": ("b",)}),
)
PLAIN = Tool("a plain table", set())

#: Every name that helps to tell a header from a title.
KNOWN = {name for role, names in USUAL_NAMES.items() if role not in STUDY_ROLES for name in names}
KNOWN |= {name for each in TOOLS for names in (*each.names.values(), *each.own.values()) for name in names}


def tool_of(header: set[str]) -> Tool:
    return next((each for each in TOOLS if each.marks <= header and not each.unless & header), PLAIN)
