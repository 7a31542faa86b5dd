"""``enrich``: from a table of gene P-values to a table of competitive tests of gene sets or gene properties.

The rows are split into analyses, one for each group and family (method, k, column). For each analysis, `universe`
prepares the genes and `competitive_test` does the mathematics.
"""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..columns.families import family_columns, mark_families
from ..columns.names import SIGNED_STATISTICS, columns_named
from ..columns.statistics import Trait, read_pvalues, read_signs, signed
from ..columns.values import as_text, column, group_numbers
from ..diagnostics import Diagnostic, Diagnostics, warning
from ..errors import PdcombineError, is_large_loss, listing
from ..frames.checks import check_pvalue_column, check_signs, signs_predict_the_side
from ..frames.grouping import Grouping, grouping_of
from ..frames.inputs import ColumnOptions, find_traits
from ..frames.result import key_columns, note_values, pvalue_columns, stronger_direction, values_at
from ..genomics.gene_positions import gene_identifiers
from ..numerics import LN10, Array, Floats, Ints
from ..numerics.tails import one_sided
from .competitive_test import CompetitiveTest
from .follow_up import collapse, leading_edges
from .membership import SetMembership
from .options import EnrichOptions
from .universe import GenePValues, GeneUniverse, align_values, gene_universe, match_sets

NO_CONTRAST = Diagnostic(
    "no_contrast", "it does not vary over the genes once the covariates are allowed for, so it cannot be tested"
)
PROPERTY_MISSING = Diagnostic(
    "property_missing", "the property is missing for some genes, which were left out; see n_dropped"
)
BEYOND_RESAMPLING = Diagnostic(
    "beyond_resampling",
    "no choice of as many loci from these genes is as extreme, so the P-value is only an upper bound",
)
FEW_GENES = Diagnostic(
    "few_genes", "the robust model learns its null from the genes, and under 200 are too few; test the whole genome"
)
NOT_ANALYSED = Diagnostic("not_analysed", "the analysis could not be made: {reason}")

_SIDES = {"up": (1,), "down": (-1,), "either": (1, -1)}
_MIN_GENES_FOR_ROBUST = 200  # with fewer, the residuals show too little of their own tail
_MAX_GENES_PER_NAME = 2  # as for a gene that is on both X and Y


class _MatchedSets(NamedTuple):
    """The sets of an allowed size, among the genes of one analysis."""

    names: pd.Index
    members: SetMembership
    n_dropped: Ints  # how many of each set's genes are not analysed
    member_names: Array  # as the sets have them, if the leading edges are wanted


def enrich(data: object, options: EnrichOptions) -> pd.DataFrame:
    """The result of ``.pcomb.enrich``: a row for each analysis and each set or property.

    An analysis that fails gets rows without results, and a note. If all of them fail, the first error is raised.
    """
    grouping = grouping_of(data)
    frame = grouping.frame
    gene_identifiers(frame)  # raises if there is no gene column, which would fail every analysis
    diagnostics = Diagnostics(options.check())
    sides = _read_gene_pvalues(grouping, options.inputs, diagnostics)
    rows = np.flatnonzero(grouping.codes >= 0)
    if not len(rows):
        raise PdcombineError("enrich() was given no genes. Give the results for all genes.")

    families = [name for name in family_columns(frame) if name not in grouping.key_columns]
    families = [name for name in families if column(frame, name, name).nunique(dropna=False) > 1]
    rows = rows[np.argsort(grouping.codes[rows], kind="stable")]
    analysis = group_numbers(
        [grouping.codes[rows], *(pd.factorize(column(frame, name, name))[0][rows] for name in families)]
    )
    analyses = np.split(rows[np.argsort(analysis, kind="stable")], np.cumsum(np.bincount(analysis))[:-1])

    outcomes: list[tuple[pd.DataFrame, Diagnostics] | PdcombineError] = []
    for each in analyses:
        try:
            its_sides = [p._replace(logp=p.logp[each]) for p in sides]
            outcomes.append(_analyse(frame.take(each), its_sides, options, diagnostics))
        except PdcombineError as error:
            outcomes.append(error)
    result, lengths = _concatenate(outcomes, diagnostics)
    result["note"] = note_values(diagnostics, len(result))

    first_rows = np.repeat([each[0] for each in analyses], lengths)
    keys = key_columns(grouping, grouping.codes[first_rows], [*result.columns, *families])
    keys.update((name, column(frame, name, name).array.take(first_rows)) for name in families)
    result = pd.concat([pd.DataFrame(keys, index=result.index), result], axis=1)

    diagnostics.report(lambda noted: f"{len(noted):,} of {len(result):,} rows")
    key_names: list[Hashable] = list(keys)
    return mark_families(result, key_names, frame)


def _read_gene_pvalues(grouping: Grouping, inputs: ColumnOptions, diagnostics: Diagnostics) -> list[GenePValues]:
    """The P-values of all rows: as given, or with ``direction``, made one-sided for each side that is tested."""
    frame = grouping.frame
    trait, *more = find_traits(grouping, inputs)
    if more or (trait.scale in ("z", "beta") and inputs.direction is None):
        raise PdcombineError("enrich() takes one P-value for each gene. Name its column with p=.")
    evidence, name = read_pvalues(trait), trait.source.name
    diagnostics += check_pvalue_column(trait, frame, evidence.p)
    logp = evidence.p.log
    if inputs.direction is None:
        return [GenePValues(logp, name, _correlation_powers(frame, trait, logp))]

    if trait.signed_column is None and "direction" in frame.columns:  # as a result of direction="either" has
        trait = replace(trait, found_sign=frame["direction"])
    signs = read_signs(trait, evidence, directional=True)
    if signs is None or (trait.sign is None and trait.other_signs):
        found = "none was found" if signs is None else f"{listing(trait.other_signs)} could give it too"
        raise PdcombineError(
            f"direction= needs the sign of each effect, and {found}. Name a signed column, such as a log fold "
            'change, with sign=. A method\'s result has one after direction="either".'
        )
    diagnostics += check_signs(trait, signs, logp)
    logp = np.where(np.isnan(signs), np.nan, logp)
    return [GenePValues(one_sided(logp, side * signs > 0), name, powers=(1,)) for side in _SIDES[inputs.direction]]


def _correlation_powers(frame: pd.DataFrame, trait: Trait, logp: Floats) -> tuple[int, ...]:
    """The powers of two genes' co-expression r that may give the correlation of their z-scores.

    That is r for one-sided P-values, and r² for two-sided ones. P-values are known to be two-sided only if the table
    has signs that do not predict them. Otherwise both powers are possible.
    """
    candidates = [frame[name] for name in columns_named(frame.columns, ("direction", *SIGNED_STATISTICS))]
    for series in [trait.signed_column, *candidates]:
        with suppress(PdcombineError):  # a column of this name may hold anything
            signs = np.zeros(0) if series is None else np.sign(signed(series))
            if (signs > 0).any() and (signs < 0).any():
                return (1, 2) if signs_predict_the_side(signs, logp) else (2,)
    return (1, 2)


def _analyse(
    frame: pd.DataFrame, sides: list[GenePValues], options: EnrichOptions, diagnostics: Diagnostics
) -> tuple[pd.DataFrame, Diagnostics]:
    """One analysis: its table, and the notes on that table's rows. Warnings are added to ``diagnostics``.

    With two sides, each row is that of the more significant direction, and its P-values are doubled (Bonferroni).
    """
    universes = [gene_universe(frame, p, options, diagnostics) for p in sides]
    tests = [CompetitiveTest(each.scores, each.correlation, options.robust, options.alternative) for each in universes]
    sets = None if options.sets is None else _match_sets(options.sets, universes[0], options, diagnostics)
    outcomes = [_test(test, universe, sets, options) for test, universe in zip(tests, universes, strict=True)]
    result, notes = outcomes[0]
    if len(outcomes) > 1:
        for (table, _), direction in zip(outcomes, ("up", "down"), strict=True):
            table.insert(table.columns.get_loc("beta"), "direction", direction)
        notes = Diagnostics()
        both, lengths = _concatenate(outcomes, notes)
        result, chosen = stronger_direction(both, lengths[0])
        result["pvalue_without_lead"] = np.minimum(2 * result["pvalue_without_lead"], 1)
        notes = notes.take(chosen)
    if sets is not None and options.collapse:
        result["parent"], result["pvalue_given"] = _parents(result, tests, sets)
    return result, notes


def _parents(result: pd.DataFrame, tests: list[CompetitiveTest], sets: _MatchedSets) -> tuple[ExtensionArray, Floats]:
    """The columns ``parent`` and ``pvalue_given`` of one analysis, which has a test for each side."""

    def given(parent: int, others: Ints) -> Floats:
        genes, members = sets.members.of_sets(np.array([parent])).gene, sets.members.of_sets(others)
        smallest = np.min([test.logp_given(genes, members) for test in tests], axis=0)
        return np.minimum(smallest + np.log(len(tests)), 0)

    by_name = pd.factorize(sets.names.map(str), sort=True)[0]
    parent, logp = collapse(-LN10 * result["mlog10p"].to_numpy(), by_name, given)
    return values_at(sets.names, parent), np.exp(logp)


def _test(
    test: CompetitiveTest, universe: GeneUniverse, sets: _MatchedSets | None, options: EnrichOptions
) -> tuple[pd.DataFrame, Diagnostics]:
    """Test every set or property on one side: a table with a row for each, and the notes on those rows."""
    notes = Diagnostics()
    if sets is not None:
        names, members, n_dropped = sets.names, replace(sets.members, genes=universe.scores), sets.n_dropped
        n_loci = pd.array(np.bincount(members.set_of_locus, minlength=members.count), "Int64")
        table = pd.DataFrame({"pathway": names, "n": members.sizes, "n_dropped": n_dropped, "n_loci": n_loci})
        tested = test.test_sets(members)
    else:
        assert options.properties is not None
        values, missing_in_table = align_values(universe.labels, options.properties, "properties")
        n_dropped = np.isnan(values).sum(axis=0)
        much_lost = [is_large_loss(int(count), len(values)) for count in n_dropped]
        notes.append(PROPERTY_MISSING.at((missing_in_table > 0) | much_lost))
        names = options.properties.columns.to_flat_index()
        table = pd.DataFrame({"property": names, "n": len(values) - n_dropped, "n_dropped": n_dropped})
        table["n_loci"] = pd.array([None] * len(table), "Int64")
        tested = test.test_properties(values)

    notes += [NO_CONTRAST.at(tested.lead < 0), BEYOND_RESAMPLING.at(tested.bounded)]
    if options.robust and len(universe.scores) < _MIN_GENES_FOR_ROBUST:
        notes.append(FEW_GENES.at(np.arange(len(table))))
    copied = {f"lead_{name}": column(universe.frame, name, "lead_columns") for name in options.inputs.lead_columns}
    table = table.assign(
        beta=tested.beta,
        se=tested.se,
        statistic=tested.t,
        **pvalue_columns(tested.logp),
        lead=values_at(universe.labels["gene"], tested.lead),
        **{name: values_at(series, tested.lead) for name, series in copied.items()},
        pvalue_without_lead=np.exp(tested.logp_without_lead),
    )
    if sets is not None and options.leading_edge:
        by_id = pd.factorize(universe.labels["gene"].astype(str), sort=True)[0]
        edges = leading_edges(members, np.lexsort((by_id, universe.logp)), tested.directions, sets.member_names)
        table["leading_edge"] = pd.Series(edges).where(tested.lead >= 0)
    return table, notes


def _match_sets(
    sets: pd.DataFrame, universe: GeneUniverse, options: EnrichOptions, diagnostics: Diagnostics
) -> _MatchedSets:
    count = len(universe.scores)
    set_row, gene = match_sets(sets, universe.labels, options, diagnostics)
    matches = np.bincount(set_row, minlength=len(sets))
    if matches.max(initial=0) > _MAX_GENES_PER_NAME:
        shared = listing(sets["gene"][matches > _MAX_GENES_PER_NAME].unique())
        text = (
            f"The sets name {shared}, which up to {matches.max():,} genes share, and all of those count as members. "
            "Use sets of ids, or drop those genes."
        )
        diagnostics.append(warning("shared_gene_names", text))

    gene_set, names = pd.factorize(sets["pathway"])
    member, first = np.unique(gene_set[set_row] * count + gene, return_index=True)
    set_of_member, gene = np.divmod(member, count)
    sizes = np.bincount(set_of_member, minlength=len(names))
    least, most = options.size
    allowed = (sizes >= least) & (sizes <= most)
    if not allowed.any():
        raise PdcombineError(
            f"No set has a number of tested genes that size= allows: they have {sizes.min(initial=count)} to "
            f"{sizes.max(initial=0)}. Give another size=, such as size=(2, None)."
        )
    kept = allowed[set_of_member]
    renumbered = np.cumsum(allowed) - 1
    members = SetMembership(universe.scores, int(allowed.sum()), renumbered[set_of_member[kept]], gene[kept])

    unmatched = (gene_set >= 0) & sets["gene"].notna().to_numpy() & (matches == 0)
    repeated = sets.loc[unmatched, ["pathway", "gene"]].duplicated().to_numpy()
    n_dropped = np.bincount(gene_set[unmatched][~repeated], minlength=len(names))
    written = sets["gene"].take(set_row[first[kept]] if options.leading_edge else [])
    return _MatchedSets(names[allowed], members, n_dropped[allowed], as_text(written).to_numpy(dtype=object))


def _concatenate(
    outcomes: Sequence[tuple[pd.DataFrame, Diagnostics] | PdcombineError], diagnostics: Diagnostics
) -> tuple[pd.DataFrame, list[int]]:
    """Stack the outcomes' tables, and add their notes to ``diagnostics`` by the new row numbers.

    Returns the stacked table and the length of each part. An error gets the rows of the first table, without results
    and with the error as their note. If every outcome is an error, the first is raised.
    """
    first = next((each[0] for each in outcomes if not isinstance(each, PdcombineError)), None)
    if first is None:
        raise cast(PdcombineError, outcomes[0])
    results = [name for name in first.columns[1:] if name not in ("n", "n_dropped")]
    blank = first.assign(**{name: first[name].mask(np.ones(len(first), bool)) for name in results})
    blank = blank.assign(n=0, n_dropped=first["n"] + first["n_dropped"])

    tables, offset = [], 0
    for outcome in outcomes:
        if isinstance(outcome, PdcombineError):
            table, notes = blank, Diagnostics([NOT_ANALYSED.format(reason=outcome).at(np.arange(len(blank)))])
        else:
            table, notes = outcome
        diagnostics += [note.at(note.groups + offset) for note in notes]
        tables.append(table)
        offset += len(table)
    return pd.concat(tables, ignore_index=True), list(map(len, tables))
