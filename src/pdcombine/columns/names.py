"""What columns are usually called, and which of them belong together. Frames and files share these rules."""

import re
from collections.abc import Hashable, Iterable
from itertools import product

#: For each role, its names in order of preference, as `plain` spells them.
USUAL_NAMES = {
    "p": ("p", "pval", "pvalue", "pvals", "pvalues"),
    "mlog10p": ("mlog10p", "log10p", "mlogp", "neglog10p", "neglog10pvalue", "minuslog10p"),
    "z": ("z", "zscore", "zstat", "zscores"),
    "beta": ("beta", "effect", "effectsize", "logor", "logodds"),
    "odds_ratio": ("or", "oddsratio", "hazardratio"),
    "se": ("se", "stderr", "standarderror", "sebeta", "logorse"),
    "id": ("snp", "rsid", "rsids", "rs", "snpid", "variantid", "markername", "markerid", "marker", "variant", "id"),
    "chrom": ("chrom", "chr", "chromosome", "hg19chrc"),
    "pos": ("pos", "bp", "position", "basepairlocation"),
    "sample_size": (
        *(
            "neff",
            "neffective",
            "effectiven",
            "effectivesamplesize",
            "n",
            "ntotal",
            "totaln",
            "ntot",
            "totalsamplesize",
        ),
        *("samplesize", "nsamples", "obsct", "ncompletesamples", "ninformative", "nanalyzed", "nobs", "ns", "ss"),
    ),
    "cases": ("ncase", "ncases", "nca", "ncas"),
    "controls": ("ncontrol", "ncontrols", "nctrl", "nco", "ncon"),
    "frequency": (
        *("eaf", "effectallelefrequency", "effectallelefreq", "af1", "a1freq", "freqa1", "freq1", "afallele2", "afalt"),
        *("altfreq", "altaf", "aaf", "af", "freq", "frq", "maf", "minoraf"),
    ),
}
#: The effects and ids of DESeq2, edgeR, limma, scanpy, Seurat, sleuth and MAGeCK, and the like.
FOLD_CHANGES = ("log2foldchange", "logfc", "logfoldchanges", "avglog2fc", "avglogfc", "log2fc", "logfoldchange", "lfc")
FEATURES = (
    *("peptide", "peptideid", "sgrna", "guide", "guideid", "transcript", "transcriptid", "targetid", "txid", "probeid"),
    *("feature", "featureid", "names", "rownames", "row", "gene", "geneid", "genes", "unnamed0"),
)
EFFECT_ALLELES = ("effectallele", "ea", "testedallele", "codedallele", "riskallele")
OTHER_ALLELES = ("otherallele", "noneffectallele", "nea", "oa", "noncodedallele", "nonriskallele")
# Which of a pair is the effect allele cannot matter to LD: exchanging them flips every sign alike.
ALLELE_PAIRS = (
    *product(EFFECT_ALLELES, (*OTHER_ALLELES, None)),
    *(("a1", "a2"), ("allele1", "allele0"), ("allele1", "allele2"), ("a1", None), ("alt", "ref")),
)

_ROLES = {name: role for role, names in USUAL_NAMES.items() for name in names}
_ROLES |= {name: "allele" for pair in ALLELE_PAIRS for name in pair if name}

#: A table may hold several analyses. When the caller chooses another column for a role than the usual one,
#: the usual columns of these other roles may be from the analysis that was passed over.
_DOUBTED_BY = {"p": {"p", "mlog10p", "z"}, "mlog10p": {"p", "mlog10p", "z"}, "z": {"p", "mlog10p"}, "beta": {"z"}}

_P_WORD = re.compile(r"(?:neg|minus|m|n)?(?:log(?:10)?|ln)?p(?:v|vals?|values?)?|lp|pr|prob|sig|significance")
_P_INSIDE = re.compile(r"pval|log10p|^p(?:wald|lrt|score|spa|firth|gc|meta|fixed|random|assoc|gwas|emp|perm)")
#: A P-value with one of these in its name tests something else than association, or is already corrected.
_OF_OTHER_TESTS = re.compile(r"het|hwe|hardy|miss|batch|cochran|adj|fdr|bonf|file$|^q|q$")
_OTHER_STATISTIC = re.compile(r"log2?fc|foldchange|pct\d|padj|pval(ue)?s?adj|adjp")
_WORD = re.compile(r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*|\d+")


def plain(name: Hashable) -> str:
    """A column name in lower case, without punctuation."""
    return re.sub(r"[^a-z0-9]", "", str(name).lower())


def role_of(name: Hashable) -> str | None:
    return _ROLES.get(plain(name))


def named_like(columns: Iterable[Hashable], names: Iterable[str]) -> list[Hashable]:
    """The columns that go by one of these names, the most preferred first."""
    spelt = [(plain(column), column) for column in columns]
    return [column for name in names for spelling, column in spelt if spelling == name]


def in_doubt(displaced: Iterable[str]) -> set[str]:
    """The roles whose usual columns cannot speak for the chosen analysis, once these roles' were passed over."""
    return {role for each in displaced for role in _DOUBTED_BY.get(each, ())}


def may_be_p(name: Hashable) -> bool:
    """Whether a column of this name may hold the P-values of association, on some scale."""
    spelling = plain(name)
    if _OF_OTHER_TESTS.search(spelling):
        return False
    words = [word.lower() for word in _WORD.findall(str(name))]
    return bool(_P_INSIDE.search(spelling)) or any(map(_P_WORD.fullmatch, words))


def is_other_statistic(name: Hashable) -> bool:
    """Whether a column of this name surely holds no raw P-values, though its values may lie between 0 and 1."""
    return role_of(name) in ("beta", "se", "odds_ratio", "frequency") or bool(_OTHER_STATISTIC.search(plain(name)))


def sibling(p: Hashable, columns: Iterable[Hashable], role: str) -> Hashable | None:
    """The column for a role that is marked as this P column is: beta_EUR for pval_EUR, or mtag_z for mtag_pval."""
    marked = re.fullmatch(r"(.*?[\W_])??(?:neglog10_|log10_?|mlog10)?p(?:[\W_]?val(?:ue)?)?([\W_].*)?", str(p), re.I)
    if marked is None or not (marked[1] or marked[2]):
        return None
    before, after = plain(marked[1] or ""), plain(marked[2] or "")
    found = named_like(columns, [before + name + after for name in USUAL_NAMES[role]])
    return found[0] if found else None
