"""The usual names of columns for each role, and tests of what a column's name suggests.

Names are compared after `normalise_name`: in lower case and without punctuation. A new one goes under its role in
`FURTHER_NAMES`. Files, frames, Dask and ``roles()`` then all find it, so it must not mean something else in another
tool's table. A name that has its meaning only in one tool's table goes to that ``Tool``, in `tools`.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Literal, TypeAlias

#: What a column holds. "log10_of_p" is log10 P, "log_p" is ln P, and "statistic" is a signed statistic other than z.
Role: TypeAlias = Literal[
    "id", "feature", "chrom", "pos", "locus", "effect_allele", "other_allele", "alleles", "ref", "alt", "a1", "a2",
    "p", "mlog10p", "log10_of_p", "log_p", "z", "statistic", "beta", "odds_ratio", "fold_change", "se",
    "effective_size", "sample_size", "cases", "controls", "frequency", "allele_count", "info", "test",
]  # fmt: skip
#: For each role, its column names in order of preference: normalised, or as a pattern for the name as written.
Names: TypeAlias = Mapping[Role, tuple[str | re.Pattern[str], ...]]

P_ROLES: tuple[Role, ...] = ("p", "mlog10p", "log10_of_p", "log_p")
EFFECT_ROLES: tuple[Role, ...] = ("beta", "odds_ratio")
SIGN_ROLES: tuple[Role, ...] = ("z", *EFFECT_ROLES)
ALLELE_ROLES: tuple[Role, ...] = ("effect_allele", "other_allele")
PAIRED_ALLELES: tuple[Role, ...] = ("ref", "alt", "a1", "a2")
STUDY_ROLES: tuple[Role, ...] = ("effective_size", "sample_size", "cases", "controls", "frequency")

EFFECT_ALLELES = ("effectallele", "ea", "testedallele", "codedallele", "riskallele")
OTHER_ALLELES = ("otherallele", "noneffectallele", "nea", "oa", "noncodedallele", "nonriskallele")

#: The standard names of each role. `read_sumstats` renames such a column to the result's name for the role.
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
    "effective_size": ("neff", "neffective", "effectiven", "effectivesamplesize"),
    "sample_size": (
        "n", "ntotal", "totaln", "ntot", "totalsamplesize", "samplesize", "nsamples", "obsct", "ncompletesamples",
        "ninformative", "nanalyzed", "nobs", "ns", "ss",
    ),
    "cases": ("ncase", "ncases", "nca", "ncas"),
    "controls": ("ncontrol", "ncontrols", "nctrl", "nco", "ncon"),
    "frequency": (
        "eaf", "effectallelefrequency", "effectallelefreq", "af1", "a1freq", "freqa1", "freq1", "afallele2", "afalt",
        "altfreq", "altaf", "aaf", "af", "freq", "frq", "maf", "minoraf",
    ),
}  # fmt: skip

CPG_IDS = ("cpg", "cpgid", "ilmnid", "probe")
#: Tried after the usual names. A new name belongs here: a reader then also keeps the column under its own name,
#: and `engine.compatibility` ensures that no released call changes the columns that it uses.
FURTHER_NAMES: Names = {
    # The effects and ids of DESeq2, edgeR, limma, scanpy, Seurat, sleuth and MAGeCK, and the like.
    "fold_change": (
        "log2foldchange", "logfc", "logfoldchanges", "avglog2fc", "avglogfc", "log2fc", "logfoldchange", "lfc",
        re.compile(r"log2fold_.+"),
    ),
    "feature": (
        "peptide", "peptideid", "sgrna", "guide", "guideid", "transcript", "transcriptid", "targetid", "txid",
        "probeid", "feature", "featureid", "names", "rownames", "row", "gene", "geneid", "genes", "unnamed0",
        *CPG_IDS,
    ),
    "pos": ("beg", "bpos", "basepair", "physpos", "mapinfo"),
    "locus": (re.compile(r"(?i)chr(om)?[\W_]?(bp|pos)([\W_].*)?"),),
    "chrom": ("hg18chr", "hg19chr", "hg38chr"),
    "effect_allele": ("al1",), "other_allele": ("al2",),
    "p": ("ptwosided",),
    "mlog10p": ("neglogpvalue", "minuslog10pvalue"),
    "cases": ("numcases", "nevent"), "controls": ("numcontrols", "ncensor"),
    "beta": ("effectbeta", "b"),
    "se": ("seb",),
    "statistic": ("stat", "t", "tstat", "tvalue", "waldstat"),
    "sample_size": (re.compile(r"(?i)nmiss"),),  # PLINK's NMISS counts non-missing samples, unlike GEMMA's n_miss
    "frequency": ("frequency",),
    "allele_count": ("mac", "macount", "minorallelecount", "minorac", "acallele2", "a1ct"),
    "effective_size": ("neffhalf", "neffdiv2"),  # the PGC's; only the ratios of sample sizes matter
    "info": (
        "info", "infoscore", "impinfo", "imputationinfo", "imputationquality", "meaninfo", "mininfo",
        "impr2", "imputationr2", "rsq", "machr2", "dr2", "r2",
    ),
    "log_p": ("lnp",),
    "test": ("test",),
    # Either of a pair may be the effect allele of a row.
    "ref": ("ref",), "alt": ("alt",), "a1": ("a1",), "a2": ("a2",),
}  # fmt: skip
#: A QTL's position relative to its gene, in tensorQTL, GTEx and QTLtools.
DISTANCE_COLUMNS = ("tssdistance", "startdistance", "distphevar")
LIMMA_COLUMNS = ("aveexpr", "adjpval", re.compile(r"P\.Value"))

# In tables of genes
ZERO_BASED_STARTS = ("chromstart", "txstart")  # UCSC's names; like BED, it counts a start from 0
_SYMBOL = ("symbol", "genesymbol", "hgncsymbol", "genename", "externalgenename", "name2")
_FURTHER_IDS = ("ensgid", "ensemblid", "ensembl", "ensemblgene", "entrezgeneid", "entrezgene", "ncbigeneid")
_IDS = ("gene", "geneid", "genestableid", "ensemblgeneid", "ensg", "entrez", "entrezid", "id")
GENE_IDS = (*_IDS, *_FURTHER_IDS)
GENE_TABLE_NAMES = {
    "gene": (*_IDS, "name", *_SYMBOL, *_FURTHER_IDS),
    "chrom": (*USUAL_NAMES["chrom"], "chromosomename", "chromosomescaffoldname", "seqname", "seqnames"),
    "start": ("start", "genestart", "genestartbp", "startposition", "startpos", *ZERO_BASED_STARTS),
    "end": ("end", "stop", "geneend", "geneendbp", "endposition", "endpos", "stoppos", "chromend", "txend"),
    "strand": ("strand",),
    "symbol": _SYMBOL,
}

# In a table of gene-level results, where a column called `id` or `name` need not hold genes
GENE_RESULT_IDS = ("gene", "geneid", "ensemblgeneid", "entrez", "entrezid")
GENE_RESULT_SYMBOLS = ("symbol", "genesymbol", "genename")
GENE_RESULT_PROTEINS = ("protein", "proteinid")

# In tables of gene sets
SET_NAMES = (
    "pathway", "set", "geneset", "setname", "gsname", "term", "termid", "pathwayid", "pathwayname", "termname",
    "celltype", "cluster", "module", "signature", "source",
)  # fmt: skip
MEMBER_NAMES = (
    "gene", "genes", "geneid", "genesymbol", "symbol", "entrez", "entrezid", "entrezgene", "target", "marker",
)  # fmt: skip

#: The role of each usual name.
_ROLES = {name: role for role, names in USUAL_NAMES.items() for name in names}
_ROLES |= dict.fromkeys(["ref", "allele0", "allele1", "allele2"], "other_allele")

_P_WORD = re.compile(r"(?:neg|minus|m|n)?(?:log(?:10)?|ln)?p(?:v|vals?|values?)?|lp|pr|prob|sig|significance")
_P_INSIDE = re.compile(r"pval|log10p|^p(?:wald|lrt|score|spa|firth|gc|meta|fixed|random|assoc|gwas|emp|perm)")
#: A P-value with one of these in its name tests something other than association, or is already corrected.
_OTHER_TEST_P = re.compile(r"het|hwe|hardy|miss|batch|cochran|adj|fdr|bonf|file$|^q|q$")
#: Auxiliary P-values: before or after a correction, one-sided, of a lead row, or of a model's fit.
_AUXILIARY_P = re.compile(
    r"^lead|withoutlead$|given$|se$|^pvaluena|nospa|^p(low|high)$|predperf|holm|bh$|by$|corrected|sidak|^(sig|prob)"
)
_OTHER_STATISTIC = re.compile(r"log2?fc|foldchange|pct\d|padj|pval(ue)?s?adj|adjp")
_ADJUSTED = re.compile(r"padj(ust(ed)?)?|pval(ue)?s?adj|adj(usted)?p(val(ue)?)?|fdr|qval(ue)?")
_OTHER_SCALE_WORDS = {"log", "ln", "l", "beta", "z", "se", "sign"}
_AFFIXES = re.compile(
    r"(?i)(.*?[\W_])??(?:(?:neglog10_|log10_?|mlog10)?p(?:[\W_]?val(?:ue)?)?|z(?:[\W_]?score)?)([\W_].*)?"
)
PART_COLUMNS = ("pvalue_cauchy", "pvalue_chisq", "pvalue_art", "pvalue_ridge")  # of omnibus(parts=)
RESULT_ONLY_COLUMNS = ("n_dropped", "k_used")
_RESULT_COLUMN = re.compile(r"(n_dropped|k_used|method|statistic|lead|column|tau|k)(?![a-z])")
_RESULT_COUNT = re.compile(r"n(_eff)?(_[xy])?")
_WORD = re.compile(r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*|\d+")
#: Columns that only a table of differential expression has, beside its fold changes.
SIGNED_STATISTICS = ("t", "stat")
EXPRESSION_COLUMNS = (*SIGNED_STATISTICS, "basemean", "aveexpr", "logcpm")
#: The usual names of a group key whose groups are sets of SNPs.
SNP_SET_KEYS = ("gene", "geneid", "symbol", "locus")


def normalise_name(name: Hashable) -> str:
    """A column name in lower case, without punctuation."""
    return _normalise_name(str(name))


@lru_cache(maxsize=1024)
def _normalise_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def role_of(name: Hashable) -> Role | None:
    """The role that has this column name among its usual names, or None."""
    return _ROLES.get(normalise_name(name))


def column_indices(columns: Iterable[Hashable], names: Iterable[str | re.Pattern[str]]) -> list[int]:
    """The indices of the columns that have one of these names, in the order of ``names``.

    A string is compared with the normalised column name, and a pattern with the name as written.
    """
    written = list(map(str, columns))
    normalised = list(map(normalise_name, written))
    indices = []
    for name in names:
        if isinstance(name, re.Pattern):
            indices += [i for i, column in enumerate(written) if name.fullmatch(column)]
        elif name in normalised:
            indices += [i for i, column in enumerate(normalised) if column == name]
    return list(dict.fromkeys(indices))


def columns_named(columns: Iterable[Hashable], names: Iterable[str | re.Pattern[str]]) -> list[Hashable]:
    """The labels of the columns that have one of these names, in the order of ``names``. See `column_indices`."""
    listed = list(columns)
    return [listed[i] for i in column_indices(listed, names)]


def may_be_p(name: Hashable) -> bool:
    """Whether a column of this name may hold the P-values of association, on some scale."""
    normalised = normalise_name(name)
    if _OTHER_TEST_P.search(normalised):
        return False
    words = [word.lower() for word in _WORD.findall(str(name))]
    return bool(_P_INSIDE.search(normalised)) or any(map(_P_WORD.fullmatch, words))


def may_be_main_p(name: Hashable) -> bool:
    """Whether a column of this name may hold the main P-values, even though another has a usual name of P."""
    return may_be_p(name) and name not in PART_COLUMNS and not _AUXILIARY_P.search(normalise_name(name))


def is_odds_ratio(name: Hashable) -> bool:
    """Whether a name denotes an odds, hazard or risk ratio, as OR, OR_EUR and HR_2 do, but log_OR_EUR does not."""
    words = _words_of(name)
    marked = {"or", "hr", "rr"} & {*words[:1], *words[-1:]} or re.search("(odds|hazard|risk)ratio", "".join(words))
    return role_of(name) == "odds_ratio" or (bool(marked) and _OTHER_SCALE_WORDS.isdisjoint(words))


def may_be_ratio(name: Hashable) -> bool:
    """Whether a name denotes a fold change, which may be written as a ratio, as its logarithm, or with a sign."""
    words = _words_of(name)
    is_fold = bool({"fc", "foldchange", "fold", "ratio"} & set(words)) and _OTHER_SCALE_WORDS.isdisjoint(words)
    return is_fold and not is_odds_ratio(name)


def _words_of(name: Hashable) -> list[str]:
    """The words of a column name, in lower case and without trailing digits."""
    return [word.lower().rstrip("0123456789") for word in _WORD.findall(str(name))]


def is_other_statistic(name: Hashable) -> bool:
    """Whether a column of this name surely holds no raw P-values, though its values may lie between 0 and 1."""
    return role_of(name) in ("beta", "se", "odds_ratio", "frequency") or bool(
        _OTHER_STATISTIC.search(normalise_name(name))
    )


def companion_columns(test: str, columns: Iterable[Hashable], role: Role) -> list[int]:
    """The indices of a role's columns that share the prefix or suffix of ``test``, a column of P-values or z-scores.

    Examples are beta_EUR for pval_EUR, mtag_z for mtag_pval, and N_bmi for z_bmi.
    """
    affixes = _AFFIXES.fullmatch(test)
    if affixes is None or not (affixes[1] or affixes[2]):
        return []
    before, after = normalise_name(affixes[1] or ""), normalise_name(affixes[2] or "")
    names = USUAL_NAMES[role] if role in USUAL_NAMES else FURTHER_NAMES[role]
    return column_indices(columns, [f"{before}{name}{after}" for name in names])


def is_result(columns: Iterable[Hashable]) -> bool:
    """Whether a table has the columns of a pdcombine result, with or without the suffixes of a merge.

    It needs ``n_dropped`` or ``k_used``, and one more of a result's columns, since one name alone may be the user's.
    """
    found = {match[1] for name in columns if (match := _RESULT_COLUMN.match(str(name)))}
    return len(found) > 1 and not found.isdisjoint(RESULT_ONLY_COLUMNS)


def counts_rows(columns: Sequence[Hashable], index: int) -> bool:
    """Whether a column is the ``n`` or ``n_eff`` of a result, beside its ``n_dropped``. It is no sample size."""
    beside = columns[max(index - 1, 0) : index + 2]
    is_count = bool(_RESULT_COUNT.fullmatch(str(columns[index]))) and any(
        str(name).startswith("n_dropped") for name in beside
    )
    return is_count and is_result(columns)


def is_adjusted(name: Hashable) -> bool:
    """Whether this names P-values that have been corrected for multiple testing."""
    return bool(_ADJUSTED.fullmatch(normalise_name(name)))
