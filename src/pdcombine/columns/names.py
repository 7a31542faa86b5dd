"""What columns are usually called. A name that only one tool uses is in `tools`."""

import re
from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Literal, TypeAlias

Role: TypeAlias = Literal[
    "id", "feature", "chrom", "pos", "locus", "effect_allele", "other_allele", "alleles", "ref", "alt", "a1", "a2",
    "p", "mlog10p", "log10_of_p", "log_p", "z", "statistic", "beta", "odds_ratio", "fold_change", "se",
    "sample_size", "cases", "controls", "frequency", "test",
]  # fmt: skip
#: For each role, its column names in order of preference: normalised, or as a pattern for the name as written.
Names: TypeAlias = Mapping[Role, tuple[str | re.Pattern[str], ...]]

P_ROLES: tuple[Role, ...] = ("p", "mlog10p", "log10_of_p", "log_p")
EFFECT_ROLES: tuple[Role, ...] = ("beta", "odds_ratio")
PAIRED_ALLELES: tuple[Role, ...] = ("ref", "alt", "a1", "a2")
STUDY_ROLES: tuple[Role, ...] = ("sample_size", "cases", "controls", "frequency")

EFFECT_ALLELES = ("effectallele", "ea", "testedallele", "codedallele", "riskallele")
OTHER_ALLELES = ("otherallele", "noneffectallele", "nea", "oa", "noncodedallele", "nonriskallele")

#: A reader gives these columns the role's own name.
USUAL_NAMES: Names = {
    "id": ("snp", "rsid", "rsids", "rs", "snpid", "variantid", "markername", "markerid", "marker", "variant", "id"),
    "chrom": ("chrom", "chr", "chromosome", "hg19chrc"),
    "pos": ("pos", "bp", "position", "basepairlocation"),
    # A1 is the effect allele of PLINK, GCTA, fastGWA, LDSC, MTAG and the PGC. ALT is that of FinnGen, Pan-UKB,
    # GWAS-VCF, RAREMETAL and RVTESTS.
    "effect_allele": (*EFFECT_ALLELES, "a1", "alt"),
    "other_allele": (*OTHER_ALLELES, "a2", "a0", "omitted", "ax"),
    "p": ("p", "pval", "pvalue", "pvals", "pvalues"),
    "mlog10p": ("mlog10p", "log10p", "mlogp", "neglog10p", "neglog10pvalue", "minuslog10p"),
    "z": ("z", "zscore", "zstat", "zscores"),
    "beta": ("beta", "effect", "effectsize", "logor", "logodds"),
    "odds_ratio": ("or", "oddsratio", "hazardratio"),
    "se": ("se", "stderr", "standarderror", "sebeta", "logorse"),
    "sample_size": (
        "neff", "neffective", "effectiven", "effectivesamplesize", "n", "ntotal", "totaln", "ntot", "totalsamplesize",
        "samplesize", "nsamples", "obsct", "ncompletesamples", "ninformative", "nanalyzed", "nobs", "ns", "ss",
    ),
    "cases": ("ncase", "ncases", "nca", "ncas"),
    "controls": ("ncontrol", "ncontrols", "nctrl", "nco", "ncon"),
    "frequency": (
        "eaf", "effectallelefrequency", "effectallelefreq", "af1", "a1freq", "freqa1", "freq1", "afallele2", "afalt",
        "altfreq", "altaf", "aaf", "af", "freq", "frq", "maf", "minoraf",
    ),
}  # fmt: skip

#: Tried after the usual names. A new name belongs here: a reader then also keeps the column under its own name,
#: and `compatibility` sees to it that no released call changes its columns.
FURTHER_NAMES: Names = {
    # The effects and ids of DESeq2, edgeR, limma, scanpy, Seurat, sleuth and MAGeCK, and the like.
    "fold_change": (
        "log2foldchange", "logfc", "logfoldchanges", "avglog2fc", "avglogfc", "log2fc", "logfoldchange", "lfc",
        re.compile(r"log2fold_.+"),
    ),
    "feature": (
        "peptide", "peptideid", "sgrna", "guide", "guideid", "transcript", "transcriptid", "targetid", "txid",
        "probeid", "feature", "featureid", "names", "rownames", "row", "gene", "geneid", "genes", "unnamed0",
    ),
    "pos": ("beg", "bpos", "basepair", "physpos"),
    "locus": (re.compile(r"(?i)chr(om)?[\W_]?(bp|pos)([\W_].*)?"),),
    "p": ("ptwosided",),
    "beta": ("effectbeta", "b"),
    "se": ("seb",),
    "sample_size": (re.compile(r"(?i)nmiss"),),  # PLINK's counts those present; GEMMA's n_miss, those missing
    "frequency": ("frequency",),
    "log_p": ("lnp",),
    "test": ("test",),
    # Either of a pair may be the effect allele of a row.
    "ref": ("ref",), "alt": ("alt",), "a1": ("a1",), "a2": ("a2",),
}  # fmt: skip
LIMMA_MARKS = ("aveexpr", "adjpval", re.compile(r"P\.Value"))

# In tables of genes
FROM_ZERO = ("chromstart", "txstart")  # UCSC's names; like BED, it counts a start from 0
_SYMBOL = ("symbol", "genesymbol", "hgncsymbol", "genename", "externalgenename", "name2")
_FURTHER_IDS = ("ensgid", "ensemblid", "ensembl", "ensemblgene", "entrezgeneid", "entrezgene", "ncbigeneid")
_IDS = ("gene", "geneid", "genestableid", "ensemblgeneid", "ensg", "entrez", "entrezid", "id")
GENE_IDS = (*_IDS, *_FURTHER_IDS)
GENE_TABLE_NAMES = {
    "gene": (*_IDS, "name", *_SYMBOL, *_FURTHER_IDS),
    "chrom": (*USUAL_NAMES["chrom"], "chromosomename", "chromosomescaffoldname", "seqname", "seqnames"),
    "start": ("start", "genestart", "genestartbp", "startposition", "startpos", *FROM_ZERO),
    "end": ("end", "stop", "geneend", "geneendbp", "endposition", "endpos", "stoppos", "chromend", "txend"),
    "strand": ("strand",),
    "symbol": _SYMBOL,
}

# In a table of scored genes, whose `id` or `name` may be anything
SCORED_IDS = ("gene", "geneid", "ensemblgeneid", "entrez", "entrezid")
SCORED_SYMBOLS = ("symbol", "genesymbol", "genename")
SCORED_PROTEINS = ("protein", "proteinid")

# In tables of gene sets
SET_NAMES = (
    "pathway", "set", "geneset", "setname", "gsname", "term", "termid", "pathwayid", "pathwayname", "termname",
    "celltype", "cluster", "module", "signature", "source",
)  # fmt: skip
MEMBER_NAMES = (
    "gene", "genes", "geneid", "genesymbol", "symbol", "entrez", "entrezid", "entrezgene", "target", "marker",
)  # fmt: skip

_ROLES = {name: role for role, names in USUAL_NAMES.items() for name in names}
_ROLES |= dict.fromkeys(["ref", "allele0", "allele1", "allele2"], "other_allele")

_P_WORD = re.compile(r"(?:neg|minus|m|n)?(?:log(?:10)?|ln)?p(?:v|vals?|values?)?|lp|pr|prob|sig|significance")
_P_INSIDE = re.compile(r"pval|log10p|^p(?:wald|lrt|score|spa|firth|gc|meta|fixed|random|assoc|gwas|emp|perm)")
#: A P-value with one of these in its name tests something else than association, or is already corrected.
_OF_OTHER_TESTS = re.compile(r"het|hwe|hardy|miss|batch|cochran|adj|fdr|bonf|file$|^q|q$")
#: These stand beside the main P-value: before or after a correction, for one side, of a lead row or of a model's fit.
_BESIDE_THE_MAIN = re.compile(
    r"^lead|withoutlead$|se$|^pvaluena|nospa|^p(low|high)$|predperf|holm|bh$|by$|corrected|sidak|^(sig|prob)"
)
_OTHER_STATISTIC = re.compile(r"log2?fc|foldchange|pct\d|padj|pval(ue)?s?adj|adjp")
_ADJUSTED = re.compile(r"padj(ust(ed)?)?|pval(ue)?s?adj|adj(usted)?p(val(ue)?)?|fdr|qval(ue)?")
_OF_ANOTHER_SCALE = {"log", "ln", "l", "beta", "z", "se", "sign"}
_WORD = re.compile(r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*|\d+")
#: Columns that only a table of differential expression has, beside its fold changes.
SIGNED_STATISTICS = ("t", "stat")
OF_EXPRESSION = (*SIGNED_STATISTICS, "basemean", "aveexpr", "logcpm")
#: The usual names of a group key whose groups are sets of SNPs.
SETS_OF_SNPS = ("gene", "geneid", "symbol", "locus")


def normalise_name(name: Hashable) -> str:
    """A column name in lower case, without punctuation."""
    return _normalise_name(str(name))


@lru_cache(maxsize=1024)
def _normalise_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def role_of(name: Hashable) -> Role | None:
    """The role whose usual name this is."""
    return _ROLES.get(normalise_name(name))


def column_indices(columns: Iterable[Hashable], names: Iterable[str | re.Pattern[str]]) -> list[int]:
    """Where the columns are that go by one of these names, the most preferred first."""
    written = list(map(str, columns))
    spelt = list(map(normalise_name, written))
    places = []
    for name in names:
        if isinstance(name, re.Pattern):
            places += [i for i, own in enumerate(written) if name.fullmatch(own)]
        elif name in spelt:
            places += [i for i, own in enumerate(spelt) if own == name]
    return list(dict.fromkeys(places))


def named_like(columns: Iterable[Hashable], names: Iterable[str | re.Pattern[str]]) -> list[Hashable]:
    """The columns that go by one of these names, the most preferred first."""
    listed = list(columns)
    return [listed[i] for i in column_indices(listed, names)]


def may_be_p(name: Hashable) -> bool:
    """Whether a column of this name may hold the P-values of association, on some scale."""
    spelling = normalise_name(name)
    if _OF_OTHER_TESTS.search(spelling):
        return False
    words = [word.lower() for word in _WORD.findall(str(name))]
    return bool(_P_INSIDE.search(spelling)) or any(map(_P_WORD.fullmatch, words))


def may_rival_p(name: Hashable) -> bool:
    """Whether a column of this name may be the one that was meant, though another has a usual name of P."""
    return may_be_p(name) and not _BESIDE_THE_MAIN.search(normalise_name(name))


def is_odds_ratio(name: Hashable) -> bool:
    """By a usual name, or by one that is marked, as OR_EUR and HR_2 are, unless that speaks of another scale."""
    words = _words_of(name)
    marked = {"or", "hr", "rr"} & {*words[:1], *words[-1:]} or re.search("(odds|hazard|risk)ratio", "".join(words))
    return role_of(name) == "odds_ratio" or (bool(marked) and _OF_ANOTHER_SCALE.isdisjoint(words))


def may_be_ratio(name: Hashable) -> bool:
    """Fold changes are written as ratios, but also as their logarithms, or with a sign."""
    words = _words_of(name)
    is_fold = bool({"fc", "foldchange", "fold", "ratio"} & set(words)) and _OF_ANOTHER_SCALE.isdisjoint(words)
    return is_fold and not is_odds_ratio(name)


def _words_of(name: Hashable) -> list[str]:
    return [word.lower().rstrip("0123456789") for word in _WORD.findall(str(name))]


def is_other_statistic(name: Hashable) -> bool:
    """Whether a column of this name surely holds no raw P-values, though its values may lie between 0 and 1."""
    return role_of(name) in ("beta", "se", "odds_ratio", "frequency") or bool(
        _OTHER_STATISTIC.search(normalise_name(name))
    )


def siblings(p: str, columns: Iterable[Hashable], role: Role) -> list[int]:
    """The columns for a role that are marked as this P column is: beta_EUR for pval_EUR, or mtag_z for mtag_pval."""
    marked = re.fullmatch(r"(.*?[\W_])??(?:neglog10_|log10_?|mlog10)?p(?:[\W_]?val(?:ue)?)?([\W_].*)?", p, re.I)
    if marked is None or not (marked[1] or marked[2]):
        return []
    before, after = normalise_name(marked[1] or ""), normalise_name(marked[2] or "")
    return column_indices(columns, [f"{before}{name}{after}" for name in USUAL_NAMES[role]])


def is_adjusted(name: Hashable) -> bool:
    """Whether this names P-values that have been corrected for multiple testing."""
    return bool(_ADJUSTED.fullmatch(normalise_name(name)))
