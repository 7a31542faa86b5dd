"""The output tables of GWAS and omics tools, as data: how to recognise each, its column names, and its codes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .names import STUDY_ROLES, USUAL_NAMES, Names, Role


class PackedColumn(NamedTuple):
    """A column of key=value pairs with more accurate statistics than the ordinary columns, and each role's key."""

    column: str
    keys: Mapping[Role, str]


@dataclass(frozen=True)
class Tool:
    """The conventions of one tool's output table."""

    name: str
    #: A header is this tool's if it has all the normalised names in ``marks``, and none of those in ``excluded``.
    signature: set[str]
    #: Names that are treated like USUAL_NAMES, and tried after them. Names of alleles are tried before them.
    names: Names = field(default_factory=dict)
    #: Names that are tried before all others. `read_sumstats` also keeps these columns under their own names.
    preferred: Names = field(default_factory=dict)
    #: Names that are treated like FURTHER_NAMES.
    further: Names = field(default_factory=dict)
    packed: PackedColumn | None = None
    excluded: set[str] = field(default_factory=set)
    #: For each role, the tool's codes for a missing value.
    missing: Mapping[Role, tuple[str | float, ...]] = field(default_factory=dict)
    #: The tool's numbers for chromosomes, where they differ from PLINK's.
    chromosome_codes: Mapping[str, str] = field(default_factory=dict)
    #: If the TEST column names variants, the pattern that it has in the SNPs' rows.
    snp_rows: str | None = None
    #: The columns of the confidence limits, if only they show whether the effect is an odds ratio.
    interval: tuple[str, str] | None = None


def _allele_names(effect: str, other: str) -> Names:
    return {"effect_allele": (effect,), "other_allele": (other,)}


def _saige(count: str) -> Tool:
    """SAIGE's table, recognised by ``count``, its column of allele frequencies or allele counts."""
    roles: list[Role] = ["chrom", "pos", "effect_allele", "other_allele"]
    collapsed = dict.fromkeys(roles, ("UR",))  # ultra-rare variants, collapsed into one row
    return Tool("SAIGE", {"allele1", "allele2", count}, _allele_names("allele2", "allele1"), missing=collapsed)


def _pan_ukb(group: str, other_groups: tuple[str, ...]) -> Tool:
    """Pan-UKB's table for one ancestry group or the meta-analysis, if it has no effects for ``other_groups``."""
    stems: dict[Role, str] = {"beta": "beta", "se": "se", "p": "pval", "mlog10p": "neglog10pval"}
    preferred = {role: (stem + group,) for role, stem in stems.items()}
    excluded = {f"beta{each}" for each in other_groups if each != group} | set(
        map(str, USUAL_NAMES["p"] + USUAL_NAMES["mlog10p"])
    )
    return Tool("Pan-UKB", {"ref", "alt", f"beta{group}", f"se{group}"}, preferred=preferred, excluded=excluded)


_WEIGHT_IS_SAMPLE_SIZE: Names = {"sample_size": ("weight",)}
_SLOPE: Names = {"beta": ("slope",), "se": ("slopese",)}
_PERMUTED = {"pvalbeta", "pvalperm", "adjbetapval", "adjemppval"}
_OTHER_EVIDENCE = {str(name) for name in (*USUAL_NAMES["mlog10p"], *USUAL_NAMES["z"], *USUAL_NAMES["se"])}
_ANCESTRIES = ("afr", "amr", "csa", "eas", "eur", "mid")

#: The first match for a header is taken. The tools that are not here need only the usual names: among them
#: PLINK, fastGWA, LDSC, the PGC, FinnGen, and EPACTS and the Neale lab, whose ids end in the effect allele.
TOOLS = (
    _saige("afallele2"),
    _saige("acallele2"),
    Tool(
        "METAL",
        {"allele1", "allele2", "markername"},
        {**_allele_names("allele1", "allele2"), "log10_of_p": ("logp",)},
        further=_WEIGHT_IS_SAMPLE_SIZE,
    ),
    Tool(
        "REGENIE",
        {"allele1", "allele0", "chrom", "genpos"},
        {**_allele_names("allele1", "allele0"), "pos": ("genpos",)},
    ),
    Tool(
        "REGENIE with --htp",
        {"name", "model", "effect", "lcieffect", "ucieffect"},
        preferred={"test": ("model",)},
        further={"id": ("name",)},
        packed=PackedColumn("info", {"beta": "REGENIE_BETA", "se": "REGENIE_SE", "mlog10p": "LOG10P"}),
        interval=("lcieffect", "ucieffect"),
    ),
    Tool(
        "GEMMA",
        {"rs", "ps", "allele1", "allele0"},
        _allele_names("allele1", "allele0"),
        preferred={"pos": ("ps",), "p": ("pwald", "plrt", "pscore")},
        missing={"chrom": ("-9",), "pos": (-9,)},
    ),
    # BOLT-LMM's GENPOS is a genetic position. Of its tests, the later is the better.
    Tool(
        "BOLT-LMM",
        {"allele1", "allele0"},
        {**_allele_names("allele1", "allele0"), "p": ("pboltlmm", "pboltlmminf", "plinreg")},
    ),
    # MTAG's Z is that of its input.
    Tool(
        "MTAG", {"mtagpval"}, preferred={"beta": ("mtagbeta",), "se": ("mtagse",), "z": ("mtagz",), "p": ("mtagpval",)}
    ),
    Tool(
        "SNPTEST",
        {"allelea", "alleleb", "alltotal"},
        preferred={
            **_allele_names("alleleb", "allelea"),
            "beta": ("frequentistaddbeta1",),
            "se": ("frequentistaddse1",),
            "p": ("frequentistaddpvalue", "frequentistaddlrtpvalue", "frequentistaddscorepvalue"),
        },
        missing={"p": (-1,), "se": (-1,)},
    ),
    Tool("RAREMETAL", {"pooledaltaf", "effectsizesd"}, preferred={"se": ("effectsizesd",)}),
    Tool("RVTESTS and RAREMETALWORKER", {"alteffsize"}, preferred={"beta": ("alteffsize",), "se": ("alteffsizese",)}),
    Tool("RVTESTS", {"ninformative", "test"}, snp_rows=r".+:\d+"),
    Tool("Hail", {"locus", "alleles"}, preferred={"locus": ("locus",), "alleles": ("alleles",)}),
    _pan_ukb("meta", ()),
    *(_pan_ukb(each, _ANCESTRIES) for each in _ANCESTRIES),
    *(Tool("METAL, renamed", {"weight", "direction", z}, further=_WEIGHT_IS_SAMPLE_SIZE) for z in ("zscore", "z")),
    Tool("GWAS Catalog", {"basepairlocation"}, chromosome_codes={"25": "MT"}),
    # The nominal tests of tensorQTL, FastQTL and QTLtools. Their other tables have permutation P-values too.
    *(
        Tool("a QTL mapper", {name}, further={"p": (name,), **_SLOPE}, excluded=_PERMUTED | _OTHER_EVIDENCE)
        for name in ("pvalnominal", "nompval")
    ),
    Tool("LDAK", {"predictor", "waldp"}, preferred={"p": ("waldp",)}, further={"id": ("predictor",), "se": ("sd",)}),
    Tool(
        "SAIGE-GENE+, with only the burden test",
        {"region", "pvalueburden"},
        preferred={"p": ("pvalueburden",), "beta": ("betaburden",), "se": ("seburden",)},
        excluded={"pvalue"},
    ),
    Tool("scanpy", {"scores", "logfoldchanges"}, further={"statistic": ("scores",)}),
    Tool("a table of slopes", {"slope", "slopese"}, further=_SLOPE, excluded=_PERMUTED | {"b", "se"}),
    Tool("GCTA", {"b", "se"}, {"beta": ("b",)}, further={"effect_allele": ("refa",)}),
)
NO_TOOL = Tool("a plain table", set())

#: Every column name that helps to distinguish a header from a title line.
KNOWN_NAMES = {name for role, names in USUAL_NAMES.items() if role not in STUDY_ROLES for name in names}
KNOWN_NAMES |= {name for each in TOOLS for names in (*each.names.values(), *each.preferred.values()) for name in names}


def detect_tool(header: set[str]) -> Tool:
    """The first tool that matches a header's normalised names, or else NO_TOOL."""
    return next((each for each in TOOLS if each.signature <= header and not each.excluded & header), NO_TOOL)
