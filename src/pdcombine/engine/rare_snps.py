"""Results that rest on a very rare SNP.

With fewer than about ten minor alleles, a SNP's statistic is as far from normal as a few phenotypes are. One outlying
value of a skewed trait, or one case, can then give any P-value, and every method that uses that row inherits it.
"""

import numpy as np

from ..columns.sample_sizes import minor_allele_counts, total_sample_sizes
from ..diagnostics import Diagnostic
from ..frames.table import Table
from ..ld.analysis import ALL_FILTERED
from ..ld.checks import LEAD_TRUNCATED
from ..ld.group import LdResults
from ..ld.regularisation import MIN_MAC
from ..ld.sources.base import LEAD_DROPPED
from ..methods.base import SUGGESTIVE, MethodResult
from ..methods.heavy_tailed import CANCELLED
from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import Groups

RARE_LEAD = Diagnostic(
    "rare_lead",
    "the result rests on a SNP with under ten minor alleles in the study, whose P-value can be far too small; "
    "drop such SNPs, unless they were tested by an exact or saddlepoint method",
)

#: The notes that advise a method which would use the group's best row.
_ADVISING = {each.code for each in (ALL_FILTERED, CANCELLED, LEAD_DROPPED, LEAD_TRUNCATED)}
_SAFE_ADVICE = (
    "the lead has under ten minor alleles in the study, so its own P-value is unreliable; "
    "drop such SNPs before trying another method"
)
_NEARLY_AS_SMALL = 0.9  # of the rare SNP's ln P; if another row has that, the result does not rest on the rare one


def check_rare_snps(table: Table, used: Bools | None, ld: LdResults | None, result: MethodResult) -> None:
    """Note a small result whose best row is very rare, and correct the advice of the notes that point to such a row.

    ``used`` masks the rows that the method used, and is None for all.
    """
    diagnostics = result.statistic.diagnostics
    for i, note in enumerate(list(diagnostics)):
        if note.code in _ADVISING and len(note.groups):
            rare = _has_rare_lead(table, table.valid, ld, note.groups)[note.groups]
            diagnostics[i] = note.at(note.groups[~rare])
            diagnostics.append(note.with_advice(_SAFE_ADVICE).at(note.groups[rare]))
    if len(small := np.flatnonzero(result.logp < SUGGESTIVE)):
        diagnostics.append(RARE_LEAD.at(_has_rare_lead(table, used, ld, small)))


def _has_rare_lead(table: Table, used: Bools | None, ld: LdResults | None, groups: Ints) -> Bools:
    """For every group, whether it is one of ``groups`` and a very rare SNP has the smallest P among the rows used."""
    wanted = np.zeros(table.n_groups, dtype=bool)
    if ld is None and all(minor_allele_counts(study, groups[:0]) is None for study in table.distinct_studies):
        return wanted
    wanted[groups] = True
    rows = np.flatnonzero(wanted[table.group] & (table.group >= 0 if used is None else used))
    rare, logp = _study_mac(table, ld, rows) < MIN_MAC, table.p.take(rows).log
    best_rare, best_other = (
        Groups.of(table.group[rows[each]], table.n_groups).min(logp[each]) for each in (rare, ~rare)
    )
    return best_other > _NEARLY_AS_SMALL * best_rare


def _study_mac(table: Table, ld: LdResults | None, rows: Ints) -> Floats:
    """The minor allele count of some rows in the study, or NaN.

    It comes from the table's own columns or from in-sample genotypes, whichever is smaller. Failing those, it is the
    count that a reference panel's frequency gives at the row's sample size.
    """
    trait, input_rows = np.divmod(rows, len(table.ids))
    mac = np.full(len(rows), np.nan)
    studies = table.distinct_studies
    for number, study in enumerate(studies):
        own = trait % len(studies) == number
        if (stated := minor_allele_counts(study, input_rows[own])) is not None:
            mac[own] = stated
    if ld is None:
        return mac
    individuals, in_sample = ld.panel_size[table.group[rows]], ld.in_sample[table.group[rows]]
    in_panel = np.where((individuals > 0) & (ld.mac[rows] > 0), ld.mac[rows], np.nan)
    mac = np.where(in_sample, np.fmin(mac, in_panel), mac)
    if (size := table.from_studies(total_sample_sizes)) is not None:
        size = size[rows % len(size)]
        mac = np.where(np.isnan(mac) & (size > 0), in_panel * size / np.maximum(individuals, 1), mac)
    return mac
