"""The checks of a call with ``ld=``. Each looks at all the groups at once, and has its note beside it.

To add one, define its `Diagnostic`, and write a function that yields it under one of two decorators:

* `@table_check` runs once, and its notes go to every method. It takes an `LdInputs`.
* `@result_check` runs for each method's result. It takes the `LdAnalysis`, which has ``table``, ``ld`` and
  ``options`` too, the method, and its `MethodResult`. ``result.logp`` is each group's ln P, or NaN if it has none.

For example::

    SINGLETONS = Diagnostic("singletons", "some SNPs have one minor allele in the panel; use a larger panel")

    @table_check
    def singletons(inputs: LdInputs) -> Iterator[Diagnostic]:
        yield SINGLETONS.at(inputs.table.any_row(inputs.ld.used & (inputs.ld.mac == 1)))

A note goes to the groups that ``NOTE.at(groups)`` is given, by number or as a mask over all the groups.
`group.LdResults` lists the arrays that the LD provides, by row and by group. ``table.group`` has each row's group
number, and ``table.any_row(rows)`` is the mask of the groups that have any of some rows. To count them, use
``np.bincount(table.group[rows], minlength=table.n_groups)``. The manual needs a row for each note, in docs/notes.md.

A note that reports how a result was computed, such as "imprecise" or "upper bound", is given where that happens, in
`analysis`. So is a fault that leaves a group without a result, which is raised as a `GroupError`.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..columns.roles import find_column, further_effect_alleles
from ..columns.values import as_text
from ..diagnostics import Diagnostic, Severity, warning
from ..errors import is_large_loss, listing
from ..frames.status import RowStatus
from ..frames.table import Table
from ..methods.base import SUGGESTIVE, Dependence, Method, MethodResult
from ..numerics import Floats, Ints
from ..numerics.tails import log_gamma_sf
from .analysis import WEAK_DIRECTIONS, LdAnalysis
from .group import CLEAR_SIGN_Z, LdResults
from .passes import LdOptions, MatchSummary
from .regularisation import MIN_SAMPLE_SIZE_RATIO


class LdInputs(NamedTuple):
    """What a `table_check` may look at."""

    table: Table
    z: Floats  # each row's z-score for its own effect allele, conditional with given=, and NaN if it is not usable
    ld: LdResults
    matches: MatchSummary
    options: LdOptions  # such as whether the call decorrelates, and its source of LD


TableCheck: TypeAlias = Callable[[LdInputs], Iterator[Diagnostic]]
ResultCheck: TypeAlias = Callable[[LdAnalysis, Method, MethodResult], Iterator[Diagnostic]]
_TABLE_CHECKS: list[TableCheck] = []
_RESULT_CHECKS: list[ResultCheck] = []


def table_check(check: TableCheck) -> TableCheck:
    _TABLE_CHECKS.append(check)
    return check


def result_check(check: ResultCheck) -> ResultCheck:
    _RESULT_CHECKS.append(check)
    return check


def check_table(inputs: LdInputs) -> None:
    """Add the findings of every `table_check` to the table's diagnostics."""
    table = inputs.table
    for check in _TABLE_CHECKS:
        table.diagnostics += check(inputs)
    has_rows, has_ld = table.any_row(~np.isnan(inputs.z)), table.any_row(inputs.ld.used)
    explained = table.any_row(inputs.ld.conditioned & np.isnan(inputs.z))
    table.diagnostics.add_if_unexplained(inputs.options.source.messages.none_found.at(has_rows & ~has_ld & ~explained))


def check_result(analysis: LdAnalysis, method: Method, result: MethodResult) -> None:
    """Add the findings of every `result_check` to a method's result."""
    for check in _RESULT_CHECKS:
        result.statistic.diagnostics += check(analysis, method, result)


# Rows without LD

_WITH_ALLELES = re.compile(r"([_:][ACGT]+){1,2}$")  # as in rs1_A_G
_CAUSES = {
    RowStatus.OTHER_ALLELES: "have other alleles there",
    RowStatus.AMBIGUOUS_MATCH: "match several of its variants",
    RowStatus.AMBIGUOUS_STRAND: "are of doubtful strand",
}


@table_check
def dropped_rows(inputs: LdInputs) -> Iterator[Diagnostic]:
    """Warn, with the counts by cause, if many of the rows that have a P-value got no LD."""
    table = inputs.table
    once = slice(None, None, len(table.directions))  # the two directions of a trait have the same rows
    usable = table.by_trait(~np.isnan(inputs.z))[once]
    dropped = usable & ~table.by_trait(inputs.ld.used)[once]
    total, rows = int(np.count_nonzero(dropped)), int(np.count_nonzero(usable))
    if is_large_loss(total, rows):
        messages = inputs.options.source.messages
        words = {RowStatus.ABSENT: messages.absent, **_CAUSES}
        counts = {
            words[cause]: int(np.count_nonzero(dropped[:, np.concatenate(which)]))
            for cause, which in inputs.matches.dropped.items()
        }
        remainder = "do not vary there or have a note" if counts else "are not in the LD or have a note"
        counts[remainder] = total - sum(counts.values())
        causes = ", ".join(f"{count:,} {cause}" for cause, count in counts.items() if count)
        yield warning("dropped_rows", f"{total:,} of {rows:,} rows were dropped: {causes}. {messages.on_dropped_rows}")


@table_check
def alignment(inputs: LdInputs) -> Iterator[Diagnostic]:
    """Report what the source of LD found while it matched the rows."""
    yield from inputs.matches.diagnostics.take(inputs.table.key_of_group)


@table_check
def no_match(inputs: LdInputs) -> Iterator[Diagnostic]:
    """An error if no row at all matches the LD. It shows the first group's fault, or else ids from both sides."""
    table, matches = inputs.table, inputs.matches
    if matches.any_match or not table.n_groups:
        return
    if (faults := matches.diagnostics.notes()) and not matches.id_examples:
        needed = inputs.options.source.keys_needed(table.grouping)
        keys = f" Its keys are like {listing(matches.key_examples)}. {needed}" if matches.key_examples else ""
        text = f"ld= fits no group. For {table.grouping.name_groups(faults[0].groups[:1])}: {faults[0].text}.{keys}"
        yield Diagnostic("no_match", text, Severity.ERROR, cause=faults[0].cause)
    else:
        where = "the index" if table.id_name is None else f"column {table.id_name!r}"
        advice = inputs.options.source.messages.on_no_match
        examples = [each for each in matches.id_examples if isinstance(each, str) and each != "."]
        if (bare := {_WITH_ALLELES.sub("", each) for each in examples} - set(examples)) and pd.Index(table.ids).isin(
            bare
        ).any():
            advice = (
                "Those end in alleles. Do not cut them off, as the signs would not be aligned: split them into snp, "
                "effect_allele and other_allele, and give that table to Panel.from_matrix() as variants=."
            )
        for name, values in table.grouping.frame.items():
            if name != table.id_name and values.dtype.kind in "OU" and values.astype(str).isin(examples).any():
                advice = f"Column {name!r} has the LD's ids: give id={name!r}."
        text = (
            f"No row matches the LD. The data's ids, from {where}, are like {listing(table.ids)}; "
            f"the LD's are like {listing(matches.id_examples)}. {advice}"
        )
        yield Diagnostic("no_match", text, Severity.ERROR)


@table_check
def several_effect_alleles(inputs: LdInputs) -> Iterator[Diagnostic]:
    """Warn if the signs may refer to another column of effect alleles than the one by which the rows were aligned."""
    table, frame = inputs.table, inputs.table.grouping.frame
    if not (table.signed and table.signs_may_have_other_alleles and inputs.ld.panel_size.any()):
        return
    if (aligned := find_column(frame, "effect_allele")) is None:
        return
    used = aligned.name
    differing = []
    for name in further_effect_alleles(frame):
        theirs, ours = (as_text(each).str.upper() for each in (frame[name], aligned))
        if (theirs.isin(list("ACGT")) & ours.isin(list("ACGT")) & (theirs != ours)).any():
            differing.append(name)
        elif used == "effect_allele" and frame[name].equals(aligned):  # `with_alleles_of` has copied it
            used = name
    if differing:
        yield warning(
            "several_effect_alleles",
            f"All the signs were taken to refer to the effect alleles in {used!r}, but those in {listing(differing)} "
            "differ. If the signs refer to those, the results may be far too small. Drop the allele columns to which "
            "they do not refer, with a call for each study.",
        )


@table_check
def unknown_frequencies(inputs: LdInputs) -> Iterator[Diagnostic]:
    """Warn if a stored matrix is decorrelated without the filter on rare SNPs, which a panel otherwise has."""
    ld, table = inputs.ld, inputs.table
    filtered = ld.regularised & (ld.panel_size > 0) & (ld.n_eff > 1)
    if inputs.options.decorrelate and (filtered & ~table.any_row(ld.used & ~np.isnan(ld.mac))).any():
        yield warning(
            "no_frequencies",
            "Neither the variants of from_matrix() nor the rows have allele frequencies, so rare SNPs were "
            "decorrelated too, and can make results far too small. Add a frequency column to either.",
        )


# z-scores against their LD

INDEFINITE = Diagnostic(
    "ld_indefinite", "the LD matrix is slightly indefinite, and its negative eigenvalues were set to 0"
)


@table_check
def indefinite_ld(inputs: LdInputs) -> Iterator[Diagnostic]:
    yield INDEFINITE.at(inputs.ld.indefinite)


UNSTORED_PAIRS = Diagnostic(
    "unstored_pairs",
    "the sparse matrix does not store some pairs of the group's SNPs, which were taken to be uncorrelated; "
    "if they are not, the result may be far too small, so store all the pairs in a wider window",
)


UNMEASURED_PAIRS = Diagnostic(
    "unmeasured_pairs",
    "some pairs of SNPs were hardly ever genotyped in the same individuals, so their LD is unknown and the result "
    "may be far too small; use an imputed panel, or only the SNPs that all its individuals have",
)


@table_check
def unknown_pairs(inputs: LdInputs) -> Iterator[Diagnostic]:
    yield UNSTORED_PAIRS.at(inputs.ld.lacks_pairs)
    yield UNMEASURED_PAIRS.at(inputs.ld.unmeasured_pairs)


OUTLYING_LEAD = Diagnostic(
    "outlying_lead",
    "the lead is a lone spike, as its LD proxies show little association, so the result may be an artefact; "
    "check that SNP's genotyping or imputation, or drop it",
)
_FAR_BELOW = 0.5  # of the z that a strong lead predicts; at r² = 0.9 that is over six standard deviations short
_FEWEST_CARRIERS = 2  # in a reference panel; two SNPs that one individual carries are in tight LD by chance


@table_check
def outlying_leads(inputs: LdInputs) -> Iterator[Diagnostic]:
    """Note a strong lead SNP whose LD proxies all have a far smaller |z| than it predicts. This needs no signs.

    A real effect would show in the proxies too, so such a lead is usually a fault of genotyping or imputation.
    """
    table, z, ld = inputs.table, inputs.z, inputs.ld
    lead, proxy, r = _proxies(ld, filtered=False)
    if len(lead) and (size := table.effective_sizes()) is not None:
        # A proxy that was tested in far fewer individuals may rightly have a small z.
        comparable = ~(size[proxy % len(size)] < MIN_SAMPLE_SIZE_RATIO * size[lead % len(size)])
        lead, proxy, r = lead[comparable], proxy[comparable], r[comparable]
    outliers = np.setdiff1d(lead, lead[np.abs(z[proxy]) >= _FAR_BELOW * np.abs(r * z[lead])])
    by_chance = ld.from_reference[table.group[outliers]] & (ld.mac[outliers] < _FEWEST_CARRIERS)
    yield OUTLYING_LEAD.at(table.group[outliers[~by_chance]])


MISMATCH = Diagnostic(
    "ld_mismatch",
    "z contradicts the LD, so the result may be far too small; if the LD is from a reference panel, every "
    "group needs its size as ld_n, and no in_sample=True; check too that the signs and the LD count the same "
    "alleles; correlations from few samples need Panel.from_data or decorrelate=False",
)
REFERENCE_MISMATCH = Diagnostic(
    "reference_mismatch",
    "z contradicts the reference LD by more than ld_n explains; check the allele coding and the panel's ancestry",
)
_SEVERAL_MISMATCHES = 3
_MANY_MISMATCHES = 0.05  # of the results; real signals draw the note in a few of a thousand


@table_check
def ld_mismatch(inputs: LdInputs) -> Iterator[Diagnostic]:
    """Note z-scores that `mismatch.contradicts_ld` rejects, or an LD proxy of the lead that has the wrong sign.

    Only gross cases are found, so if many groups have the note, a warning says that the others are wrong too.
    """
    table, z, ld = inputs.table, inputs.z, inputs.ld
    mismatch = ld.contradicts_ld.copy()
    lead, proxy, r = _proxies(ld, filtered=True)
    opposed = (z[proxy] / (r * z[lead]) < -_FAR_BELOW) & (np.abs(z[proxy]) > CLEAR_SIGN_Z)
    mismatch[table.group[lead[opposed]]] = True
    allowed_for = ld.from_reference & ld.regularised
    yield MISMATCH.at(mismatch & ~allowed_for)
    yield REFERENCE_MISMATCH.at(mismatch & allowed_for)

    results = mismatch[table.any_row(ld.used) & (mismatch | ~ld.unchecked)][:: len(table.directions)]
    count = np.count_nonzero(results)
    if count >= _SEVERAL_MISMATCHES and count > _MANY_MISMATCHES * len(results):
        which = "results that were checked" if ld.unchecked.any() else "results"
        yield warning(
            "widespread_mismatch",
            f"z contradicts the LD in {count:,} of {len(results):,} {which}, so no result of this call can be "
            "trusted, with a note or without. Check that every sign refers to its row's effect allele, and that the "
            "LD is of the study's ancestry; a matrix also needs ld_n.",
        )


def _proxies(ld: LdResults, filtered: bool) -> tuple[Ints, Ints, Floats]:
    """The rows of each lead SNP and LD proxy, and their r: among the SNPs that pass the filters, or among all."""
    if not ld.proxies:
        return np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0)
    lead, proxy, r, among_filtered = map(np.concatenate, zip(*ld.proxies, strict=True))
    wanted = among_filtered == filtered
    return lead[wanted], proxy[wanted], r[wanted]


# Conditional analysis

COLLINEAR_CONDITIONING = Diagnostic(
    "collinear_conditioning", "a given SNP was left out, as stronger ones explain it", Severity.INFO
)
CONDITIONING_MISMATCH = Diagnostic(
    "conditioning_mismatch",
    "a SNP in tight LD with the given ones has another z than they predict, so the result may be far off; "
    "check that they are of the same study, and their signs and alleles",
)


@table_check
def conditioning(inputs: LdInputs) -> Iterator[Diagnostic]:
    """Report what `conditional_analysis` found, and warn if it had to take the LD to be exact."""
    found = inputs.ld.conditioning
    yield COLLINEAR_CONDITIONING.at(found["collinear"])
    yield CONDITIONING_MISMATCH.at(found["contradicted"])
    if found["needs_positions"].any():
        yield warning(
            "conditioning_without_positions",
            "Neither the rows nor the LD have positions, so groups were conditioned on SNPs that are not in LD with "
            "them. That costs power, and can merge distant signals. Add chrom and pos to the rows.",
        )
    if found["sizes_contradicted"].sum() > _MANY_MISMATCHES * found["sizes_compared"].sum():
        yield warning(
            "conditioning_sizes_contradict_se",
            "The sample sizes contradict the standard errors for some SNPs in LD with a conditioning SNP, as the total "
            "N of a case-control meta-analysis does, so conditional results may be far too small. Give as Neff the sum "
            "of the effective sample sizes of the studies that have each SNP. Do not multiply it by the imputation "
            "quality: give that as INFO.",
        )
    if inputs.matches.conditions_on_exact_ld:
        yield warning(
            "conditioning_without_ld_n",
            "Without ld_n, conditioning takes the LD to be exactly the study's. If it is from a reference panel, the "
            "results near a strong SNP are far too small: give the panel's size as ld_n.",
        )


RESTS_ON_SIZES = Diagnostic(
    "rests_on_sample_sizes",
    "the conditional result rests on sample sizes that the standard errors do not confirm, and may be false; "
    "give the studies' summed effective sample size as Neff, not multiplied by INFO, or keep only the SNPs that all "
    "the studies have",
)
LEFT_BY_A_PROXY = Diagnostic(
    "left_by_a_proxy",
    "a given SNP may be only a proxy of a causal SNP that fewer individuals have, and this result what it leaves; "
    "condition too on the nearby SNP with the largest z² / N",
    Severity.INFO,
)
RESTS_ON_IMPUTATION = Diagnostic(
    "rests_on_imputation",
    "the imputation quality is unknown, and if the study is imputed, this result may be only what a strong given SNP "
    "leaves; give the quality as INFO, which is 1 for sequenced SNPs, or the study's own standard errors",
    Severity.INFO,
)
_NOTABLE = np.log(0.001)


@result_check
def rests_on_sample_sizes(analysis: LdAnalysis, method: Method, result: MethodResult) -> Iterator[Diagnostic]:
    """Note a small conditional result whose lead SNP would have half its z with other plausible sample sizes.

    Or one that unequal sample sizes may have caused, by making a proxy of the causal SNP the strongest, or that
    poor imputation may have caused.
    """
    found = analysis.ld.conditioning
    yield RESTS_ON_SIZES.at((result.logp < SUGGESTIVE) & found["rests_on_sizes"])
    yield LEFT_BY_A_PROXY.at((result.logp <= _NOTABLE) & found["may_be_proxy"])
    yield RESTS_ON_IMPUTATION.at((result.logp <= _NOTABLE) & found["rests_on_imputation"])


# Results that the rows do not support, and signals that a result has lost

_LOG_GENE_THRESHOLD = np.log(2.5e-6)
_CLEARLY_LARGER = np.log(5)
_MOST_OF_LOGP = 0.6  # with more, real signals in a few unlinked SNPs would be noted


@result_check
def weak_directions(analysis: LdAnalysis, method: Method, result: MethodResult) -> Iterator[Diagnostic]:
    """Note a small result that comes from the eigenvectors with the last 1% of the variance.

    It has to grow without them, and to show neither in the other eigenvectors nor in the group's best row.
    """
    ld = analysis.ld
    suspect = (result.logp < SUGGESTIVE) & (ld.n_weak > 0)
    if method.dependence_under(analysis.dependence) is not Dependence.DECORRELATED or not suspect.any():
        return
    stable = analysis.without_weak_directions()
    grows = stable.run(method).logp > result.logp + _CLEARLY_LARGER
    pvalues, groups = stable.decorrelated
    chisq_tail = log_gamma_sf((ld.n_eff - ld.n_weak)[groups] / 2, pvalues.groups.sum(pvalues.z**2) / 2)
    observed, tested = analysis.observed
    best_row = observed.min_logp + np.log(observed.n)
    elsewhere = np.minimum(analysis.per_group(chisq_tail, groups), analysis.per_group(best_row, tested))
    yield WEAK_DIRECTIONS.at(
        suspect & grows & (elsewhere > np.maximum(_LOG_GENE_THRESHOLD, _MOST_OF_LOGP * result.logp))
    )


LEAD_TRUNCATED = Diagnostic(
    "lead_truncated",
    "decorrelation lost most of the lead's signal, which alone would give a far smaller result; "
    "omnibus or decorrelate=False keeps it, if it has ten or more minor alleles in the study",
)
LEAD_NOT_CONDITIONED = Diagnostic(
    "lead_not_conditioned",
    "the smallest P-value is in a row that was dropped, and the conditioning SNPs do not seem to explain it; "
    "see why with panel.align(), or use LD that has this SNP",
)
_FAR_LARGER = np.log(100)


@result_check
def lost_lead(analysis: LdAnalysis, method: Method, result: MethodResult) -> Iterator[Diagnostic]:
    """Note a non-significant result in a group whose best row is significant after Bonferroni's correction.

    A method may miss such a row by its nature. So the row has to have been dropped or filtered out, or
    decorrelation has to have left fewer z-scores than rows.
    """
    observed, tested = analysis.observed
    if not len(tested):
        return
    best, rows = analysis.best_row
    bonferroni = best + np.log(rows)
    lost = (bonferroni < SUGGESTIVE) & (result.logp > np.maximum(SUGGESTIVE, bonferroni + _FAR_LARGER))
    dropped = best < analysis.per_group(observed.min_logp, tested)
    conditioned = analysis.table.any_row(analysis.ld.conditioned)
    yield analysis.options.source.messages.lead_dropped.at(lost & dropped & ~conditioned)
    yield LEAD_NOT_CONDITIONED.at(lost & dropped & conditioned)
    dependence = method.dependence_under(analysis.dependence)
    if dependence is Dependence.DECORRELATED:
        yield LEAD_TRUNCATED.at(lost & ~dropped & (analysis.ld.n_eff < analysis.per_group(observed.n, tested)))
    elif dependence is Dependence.RIDGE and lost.any():
        used, groups = analysis.table.grouped(analysis.rows_used_by(method))
        yield LEAD_TRUNCATED.at(lost & ~dropped & (best < analysis.per_group(used.min_logp, groups)))


FILTERED_EVIDENCE = Diagnostic(
    "filtered_evidence",
    "most rows were too rare or too poorly sampled to decorrelate, and together they suggest a far smaller result; "
    "decorrelate=False uses them, which is valid if their own tests are",
)
_MOSTLY_FILTERED = 0.75  # of a group's rows; common SNPs are more than a quarter of an ordinary sequenced gene


@result_check
def lost_rare_variants(analysis: LdAnalysis, method: Method, result: MethodResult) -> Iterator[Diagnostic]:
    """Note a non-significant result whose filtered rows would be significant together, as a burden of variants is.

    Those rows are taken to be independent. Rare SNPs seldom are correlated unless they have the same carriers, and then
    they have the same z and count once.
    """
    table, ld = analysis.table, analysis.ld
    filtered = ld.used & ~analysis.rows_used_by(method)
    if not filtered.any():
        return
    n, n_filtered = (np.bincount(table.group[rows], minlength=table.n_groups) for rows in (ld.used, filtered))
    suspect = (n_filtered >= _MOSTLY_FILTERED * n) & (result.logp > SUGGESTIVE)
    rows = np.flatnonzero(filtered & suspect[table.group])
    if not len(rows):
        return
    distinct = np.zeros_like(filtered)
    distinct[rows[~pd.DataFrame({"group": table.group[rows], "p": table.p.values[rows]}).duplicated()]] = True
    pvalues, groups = table.grouped(distinct)
    logp = analysis.per_group(method.run_independent(pvalues, analysis.options.resampling).logp, groups)
    best_row = analysis.per_group(pvalues.min_logp + np.log(pvalues.n), groups)  # `lost_lead` reports that
    yield FILTERED_EVIDENCE.at(
        (logp < np.minimum(_LOG_GENE_THRESHOLD, result.logp - _FAR_LARGER)) & (best_row >= SUGGESTIVE)
    )
