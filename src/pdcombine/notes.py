"""Every text that can stand in a result's ``note`` column. docs/notes.md explains each, and a test holds it to that.

A note says what happened and then, after a semicolon, what to do. Braces are filled in where it is given.
"""

# The rows
NO_P_VALUE = "the group has no usable P-value"
P_OF_ZERO = "P = 0 was read as 5e-324, so the result may be far off; give mlog10p, z, or beta and se"
P_OF_ONE = "P = 1 was counted as just below 1, since it would cancel all other evidence"
PROPAGATED = "a value is missing and nan_policy is 'propagate'"
NO_DIRECTION = "rows with a P-value but no direction of effect were dropped"
REPEATED_LEAD = "the lead id appears more than once, so the same test may have been counted twice"
CANCELLED = (
    "a P-value near 1, as a strong effect in the other direction has, cancelled a very small one; "
    "fisher, simes and art are not cancelled so"
)
NOT_EVERY_ROW = "rows with a P-value were dropped, so berger speaks only of the rest; see n_dropped"
TOO_FEW_ROWS = (
    "fewer rows than the rank asked for, though n_tests has more; the rows present were used, so if the table was "
    "cut at a P-value the result can be three times too small; lower k or r, or keep more rows"
)
TIES = "tied P-values among the k smallest; each tied step was scored as neutral, which is conservative"

# Matching the rows to LD
REPEATED_ID = "an id appears more than once; identical rows were counted once, and conflicting ones dropped"
NOT_IN_LD = "none of the group's SNPs is in the LD, or none varies there"
DOUBTFUL_STRAND = "A/T and C/G SNPs were dropped, as other SNPs here are on the panel's other strand"
NO_MATRIX = "ld= has no matrix for this group"
NO_PANEL = "ld= has no panel for this group's first key"
FUNCTION_RAISED = "ld= raised {kind}: {message}"
NOT_A_MATRIX = (
    "ld= must give a square matrix of numbers, not this {kind}; a file is opened with read_ld() or "
    "Panel.from_plink(), measurements go to Panel.from_data(), and a frame needs its ids as the index"
)
WRONG_SIZE = (
    "the LD matrix has no ids and its size, {size}, is not the group's count of rows; give a DataFrame labelled by id"
)
MIXED_LABELS = "the LD matrix has different ids on its rows and its columns; label both alike"

# The LD itself
LD_HAS_NAN = "the LD matrix has NaN for some pairs of SNPs; compute them, or drop those SNPs"
BEYOND_ONE = "the LD matrix has entries beyond ±1; give correlations, not covariances"
WRONG_DIAGONAL = "the LD matrix does not have 1 on its diagonal; give correlations"
ASYMMETRIC = "the LD matrix is asymmetric; give both triangles, with rows and columns in one order"
INDEFINITE = (
    "the LD matrix is clearly indefinite, so it is not a correlation matrix; "
    "look for r² in place of r, mixed allele coding, or pairs filled in with 0"
)
REPAIRED = "the LD matrix is slightly indefinite, and its negative eigenvalues were set to 0"
TOO_MANY_SNPS = "more than {limit:,} SNPs in one LD matrix; split the group into loci, or thin its SNPs"
LD_FAILED = "the LD failed: {error!r}"

# The scores beside their LD
MISMATCH = (
    "z contradicts the LD, so the result may be far too small; if the LD is from a reference panel, every "
    "group needs its size as ld_n, and no in_sample=True; check too that the signs and the LD count the same "
    "alleles; correlations from few samples need Panel.from_data or decorrelate=False"
)
MISMATCH_WITH_REFERENCE = (
    "z contradicts the reference LD by more than ld_n explains; check the allele coding and the panel's ancestry"
)
LONE_SPIKE = (
    "the lead is a lone spike, as the SNPs in tight LD with it are dull, so the result may be an artefact; "
    "check that SNP's genotyping or imputation, or drop it"
)
WEAK_DIRECTIONS = (
    "the result rests on the LD's weakest directions, where a few people or rounding can fake a signal; "
    "give the number of people behind the LD as ld_n, and leave out keep_variance"
)
NO_TRUSTED_SNP = (
    "no SNP is common and well sampled enough to decorrelate, so this is Bonferroni's P-value, which is "
    "conservative; omnibus or decorrelate=False can use such SNPs"
)
NO_SCORES = "no SNP is common and well sampled enough to decorrelate, so the group has no scores"
LEAD_DROPPED = (
    "the smallest P-value is in a row that was dropped, and alone it would give a far smaller result; "
    "see why with panel.align(), or use simes without ld="
)
LEAD_DISCARDED = (
    "decorrelation lost most of the lead's signal, which alone would give a far smaller result; "
    "omnibus or decorrelate=False keeps it"
)
AGAINST_THE_EFFECTS = (
    "the rows themselves show little in the direction tested, as decorrelation can turn an effect round and chisq "
    "squares it; use direction= with two-sided P, or another method than chisq or omnibus with decorrelate=False"
)

# Features other than SNPs
NOT_IN_DATA = "none of the group's features is a column of the data, or none varies there"
LEAD_NOT_IN_DATA = (
    "the smallest P-value is that of a feature which was dropped, and alone it would give a far smaller result; "
    "add its column to the data, or use simes without ld="
)
FEW_SAMPLES = (
    "the correlations seem to rest on too few samples to decorrelate, so the result may be far too small; "
    "use decorrelate=False, which is the default with Panel.from_data"
)

# Given other SNPs
ALL_EXPLAINED = "the given SNPs explain every SNP of the group, so P is 1"
GIVEN_COLLINEAR = "a given SNP was left out, as stronger ones explain it"
GIVEN_DEFIED = (
    "a SNP in tight LD with the given ones has another z than they predict, so the result may be far off; "
    "check that they are of the same study, and their signs and alleles"
)
NOTHING_GIVEN = "no given SNP has this group's keys, so nothing was given; add its rows, or drop that column from given"
GIVEN_NOT_IN_MATRIX = "some given SNPs are not in this group's matrix, so the result is not conditional on those"
GIVEN_OF_DOUBTFUL_STRAND = "a given A/T or C/G SNP was left out, as SNPs here are on the panel's other strand"

# Simulation
UPPER_BOUND = "no simulated draw was as extreme, so the P-value is only an upper bound"
IMPRECISE = "the simulated P-value is imprecise (see pvalue_se); raise n_resamples"

# Enrichment
NO_CONTRAST = "it does not vary over the genes once the covariates are allowed for, so it cannot be tested"
GAPS_IN_PROPERTY = "the property is missing for some genes, which were left out; see n_dropped"
BEYOND_THE_GENES = "no choice of as many loci from these genes is as extreme, so the P-value is only an upper bound"
FEW_GENES = "the robust model learns its null from the genes, and under 200 are too few; score the whole genome"
NOT_ANALYSED = "the analysis could not be made: {reason}"
