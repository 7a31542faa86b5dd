"""The work for a tile of groups: a pure function from their z-scores and LD to arrays of results.

`analyse_groups` conditions, filters and decorrelates, or applies the ridge test. It knows nothing of pandas, notes,
methods or threads. It loops only for the linear algebra of each LD matrix, which the t traits that have the same m SNPs
share. The filters, the tails and the diagnostics take all the groups at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics import Bools, Floats, Ints
from ..numerics.quadratic_form import log_weighted_chisq_sf
from ..numerics.ragged import Groups, expand, group_items, stable_order
from .conditional_analysis import CONDITIONING_RECORD, Conditioning, condition
from .decorrelation import decomposed_blocks, decorrelate
from .matrix import NEGLIGIBLE_VARIANCE, Eigendecomposition, LdMatrix
from .mismatch import contradicts_ld, lead_proxies
from .regularisation import Regularisation
from .ridge import effect_variance, ridge_test

STRONG_Z = 4.4  # which is P = 1e-5
CLEAR_SIGN_Z = 2.0  # two LD proxies do not reach this in opposite directions by chance
_WORTH_CHECKING = np.log(0.05)  # ln P of the ridge test; a mismatch that leaves it larger has done no harm


class Steps(NamedTuple):
    """Which steps of `analyse_groups` a call needs."""

    decorrelate: bool
    eigenvalues: bool  # for the correlated null
    ridge: bool
    ridge_scores: bool  # the partly decorrelated z-scores too, which only ``explain`` needs
    proxies: bool  # the rows are SNPs, so that two in tight LD share their effects
    signed: bool  # the signs of the z-scores are those of the effects


class Proxies(NamedTuple):
    """Pairs of a lead SNP and one of its LD proxies. Each array has an entry for each pair."""

    lead: Ints  # a row of LdResults
    proxy: Ints  # likewise
    r: Floats  # for the two rows' own effect alleles
    filtered: Bools  # the lead and the proxies were chosen among the SNPs that pass the filters, and not among all


class LdResults:
    """What the LD says of each row and each group. An array stays 0 where its step was not taken."""

    _PER_ROW = (
        "used",
        "mac",
        "passes_filters",
        "rare",
        "conditioned",
        "conditional_z",
        "decorrelated",
        "decorrelated_z",
        "weak_part",
        "in_ridge",
        "ridge_z",
    )

    def __init__(self, rows: int, groups: int, methods: int = 0) -> None:
        # For each row:
        self.used = np.zeros(rows, dtype=bool)  # it has LD, and is not explained by conditioning SNPs
        self.mac = np.zeros(rows, dtype=np.float32)  # its minor allele count, as in `passes_filters`, or NaN
        self.passes_filters = np.zeros(rows, dtype=bool)  # for decorrelation
        self.rare = np.zeros(rows, dtype=bool)  # it fails the one on the minor allele count
        self.conditioned = np.zeros(rows, dtype=bool)  # its group was conditioned on some SNPs
        self.conditional_z = np.zeros(rows)  # NaN if the conditioning SNPs explain it
        self.decorrelated = np.zeros(rows, dtype=bool)  # it has a decorrelated z-score
        self.decorrelated_z = np.zeros(rows)
        self.weak_part = np.zeros(rows)  # the part of decorrelated_z that comes from weak directions
        self.in_ridge = np.zeros(rows, dtype=bool)  # it passes the sample-size filter of the ridge test
        self.ridge_z = np.zeros(rows)  # its partly decorrelated z-score
        # For each group:
        # The number of its decorrelated z-scores; without decorrelation, the numerical rank of its LD.
        self.n_eff = np.zeros(groups, dtype=np.int64)
        self.rank = np.zeros(groups, dtype=np.int64)  # of its LD, under the correlated null
        self.ridge_rank = np.zeros(groups, dtype=np.int64)  # of the LD of the SNPs in its ridge test
        self.ridge_statistic = np.zeros(groups)
        self.ridge_logp = np.zeros(groups)
        self.n_weak = np.zeros(groups, dtype=np.int64)  # how many weak directions its decorrelation kept
        self.correlated = np.zeros(groups, dtype=bool)  # any two of its SNPs are
        self.regularised = np.zeros(groups, dtype=bool)
        self.from_reference = np.zeros(groups, dtype=bool)  # its LD is from a known number of other individuals
        self.panel_size = np.zeros(groups)  # the individuals of the panel, if the LD is from one
        self.in_sample = np.zeros(groups, dtype=bool)  # they are those of the study
        self.lacks_pairs = np.zeros(groups, dtype=bool)  # a sparse matrix does not store all its pairs of SNPs
        self.unmeasured_pairs = np.zeros(groups, dtype=bool)  # by `LdMatrix.has_unmeasured_pairs`
        self.indefinite = np.zeros(groups, dtype=bool)  # negative eigenvalues were set to 0
        self.contradicts_ld = np.zeros(groups, dtype=bool)  # by `mismatch.contradicts_ld`
        self.unchecked = np.zeros(groups, dtype=bool)  # that test was skipped for a large result of the ridge test
        self.conditioning = np.zeros(groups, dtype=CONDITIONING_RECORD)
        # For each group, and each method that is referred to the correlated null:
        self.logp = np.zeros((groups, methods))
        self.relative_se = np.zeros((groups, methods))
        self.upper_bound = np.zeros((groups, methods), dtype=bool)
        self.too_wide = np.zeros((groups, methods), dtype=bool)  # by `CorrelatedNull.is_too_wide`

        self.proxies: list[Proxies] = []

    def store(self, part: "LdResults", rows: Ints, groups: Ints) -> None:
        """Copy in the results of some of these rows and groups."""
        for name, values in vars(part).items():
            if name != "proxies" and np.count_nonzero(values):  # an array that is never written takes no memory
                getattr(self, name)[rows if name in self._PER_ROW else groups] = values
        self.proxies += [Proxies(rows[lead], rows[proxy], r, filtered) for lead, proxy, r, filtered in part.proxies]


class GroupLd(NamedTuple):
    """The LD of the t groups that have the same m SNPs."""

    rows: Ints  # (m, t)
    ld: list[LdMatrix]  # for each chromosome; they may lack some SNPs
    conditioning: Conditioning | None  # with it, t is 1


class _Matrix(NamedTuple):
    """One LD matrix, with the rows of its m SNPs in t traits."""

    ld: LdMatrix
    rows: Ints  # (m, t)


def analyse_groups(
    groups: Groups,
    z: Floats,
    flip: Floats,
    mac: Floats,
    sample_size: Floats | None,
    sets: list[GroupLd],
    regularisation: Regularisation,
    steps: Steps,
    methods: int,
) -> tuple[LdResults, list[GroupLd]]:
    """The results for some groups, and the LD that their z-scores have after any conditioning.

    The arrays have an entry for each row. ``z`` is signed for the rows' effect alleles, and ``flip`` is -1 where the LD
    counts the other allele. The results have room for the tails of so many ``methods``.
    """
    results = LdResults(len(z), len(groups), methods)
    results.mac[:] = mac
    results.regularised[:] = regularisation.active
    results.from_reference[:] = regularisation.sampling_variance > 0
    z = z * flip  # for the alleles that the LD counts

    sets = sets.copy()
    for i, (rows, chromosomes, conditioning) in enumerate(sets):
        if any(each.has_unmeasured_pairs for each in chromosomes):
            results.unmeasured_pairs[groups.codes[rows[0]]] = True
        if conditioning is not None:
            own, group = rows[:, 0], groups.codes[rows[0, 0]]
            z[own], residual, record = condition(z[own], mac[own], chromosomes, conditioning, regularisation)
            results.conditioning[group] = record
            results.conditioned[own], results.conditional_z[own] = True, z[own] * flip[own]
            sets[i] = GroupLd(rows, residual, conditioning)
    matrices = [_Matrix(ld, rows.take(ld.snps, axis=0)) for rows, chromosomes, _ in sets for ld in chromosomes]
    if not matrices:
        return results, sets
    results.used[np.concatenate([each.rows for each in matrices], axis=None)] = True

    if steps.eigenvalues:
        _record_eigenvalues(results, groups, matrices)
    if steps.ridge:
        results.in_ridge = regularisation.well_sampled(groups, results.used, sample_size)
        well_sampled = _filtered(groups, matrices, results.used, results.in_ridge)
        _test_by_ridge(results, groups, well_sampled, z, regularisation, steps.ridge_scores)
        results.ridge_z *= flip
    if steps.proxies:
        _record_proxies(results, matrices, z, flip, filtered=False)
    if not (steps.decorrelate or steps.ridge or (steps.proxies and steps.signed)):
        return results, sets

    results.passes_filters = regularisation.passes_filters(groups, results.used, mac, sample_size)
    if regularisation.active:
        results.rare = mac < regularisation.min_mac
    matrices = _filtered(groups, matrices, results.used, results.passes_filters)
    blocks: list[tuple[Ints, Eigendecomposition]] = []  # each with the (m, t) rows of its SNPs
    if steps.decorrelate:
        y = np.full(len(z), np.nan)
        for ld, rows in matrices:
            found = decorrelate(ld, z[rows], regularisation)
            y[rows] = found.y
            blocks += [(rows.take(snps, axis=0), eigen) for snps, eigen in found.blocks]
            if found.n_weak:
                results.weak_part[rows] = found.weak_part * flip[rows]
                results.n_weak[groups.codes[rows[0]]] += found.n_weak
        results.decorrelated = ~np.isnan(y)
        results.decorrelated_z = np.where(results.decorrelated, y * flip, 0)
        results.n_eff = np.bincount(groups.codes[results.decorrelated], minlength=len(groups))
    elif steps.ridge:
        # The test of z against the LD needs the eigenvectors of the blocks. The ridge test pays for them only where its
        # result is small, and not for measured features, whose correlations are too rough for that test.
        to_check = (results.ridge_logp < _WORTH_CHECKING) & steps.proxies
        results.unchecked = ~to_check & (results.ridge_rank > 0)
        checked = results.passes_filters & to_check[groups.codes]
        for ld, rows in _filtered(groups, matrices, results.passes_filters, checked):
            blocks += [(rows.take(snps, axis=0), eigen) for snps, eigen in decomposed_blocks(ld, regularisation)]
    if blocks:
        _check_blocks(results, groups, blocks, z, sample_size, regularisation)
    if steps.proxies and matrices:
        _record_proxies(results, matrices, z, flip, filtered=True)
    return results, sets


def _filtered(groups: Groups, matrices: list[_Matrix], before: Bools, passes: Bools) -> list[_Matrix]:
    """The matrices of the rows that pass a filter, from those of the rows ``before`` it.

    Traits still share a matrix if the same SNPs of it pass, and as many in their whole groups.
    """
    loses = groups.sum((before & ~passes).astype(float)) > 0
    if not loses.any():
        return matrices
    matrix, group = _groups_of(groups, [each.rows for each in matrices])
    counts = groups.sum(passes.astype(float))
    any_lost, any_left = (np.bincount(matrix, each[group]).tolist() for each in (loses, counts))
    kept = []
    for (ld, rows), lost, left in zip(matrices, any_lost, any_left, strict=True):
        if not lost:
            kept.append(_Matrix(ld, rows))
        elif left:
            by_trait, totals = passes[rows.T], counts[groups.codes[rows[0]]].tolist()
            for traits in group_items(((snps.tobytes(), totals[i]), i) for i, snps in enumerate(by_trait)):
                if len(snps := by_trait[traits[0]].nonzero()[0]):
                    kept.append(_Matrix(ld.subset(snps), rows[snps[:, None], traits]))
    return kept


def _groups_of(groups: Groups, rows: Sequence[Ints]) -> tuple[Ints, Ints]:
    """For each column of some (m, t) arrays of rows in turn: the number of its array, and its group."""
    first_rows = [each[0] for each in rows]
    return np.arange(len(rows)).repeat(list(map(len, first_rows))), groups.codes[np.concatenate(first_rows)]


def _record_eigenvalues(results: LdResults, groups: Groups, matrices: list[_Matrix]) -> None:
    """Record the rank of each group's LD, whether it differs from the identity, and whether it is indefinite."""
    matrix, group = _groups_of(groups, [each.rows for each in matrices])
    values = [each.ld.eigenvalues for each in matrices]
    ranks = np.array([len(each) - each.searchsorted(NEGLIGIBLE_VARIANCE, side="right") for each in values])
    largest = np.array([each[-1] for each in values])
    indefinite = np.array([ld.is_indefinite(ld.eigenvalues) for ld, _ in matrices])
    np.add.at(results.rank, group, ranks[matrix])
    results.n_eff[:] = results.rank
    results.correlated[group[largest[matrix] > 1 + NEGLIGIBLE_VARIANCE]] = True
    results.indefinite[group[indefinite[matrix]]] = True


def _test_by_ridge(
    results: LdResults,
    groups: Groups,
    matrices: list[_Matrix],
    z: Floats,
    regularisation: Regularisation,
    with_scores: bool,
) -> None:
    """Record each group's ridge test. ``z`` and the scores are for the alleles that the LD counts."""
    snps = groups.sum(results.in_ridge.astype(float))
    tau = groups.spread(effect_variance(np.maximum(snps, 1), regularisation))
    tests = [ridge_test(ld, z[rows], tau.item(rows[0, 0]), with_scores) for ld, rows in matrices]
    statistics, weights, indefinite, scores = zip(*tests, strict=True)
    if with_scores:
        results.ridge_z[np.concatenate([each.rows for each in matrices], axis=None)] = np.concatenate(scores, axis=None)

    test, group = _groups_of(groups, [each.rows for each in matrices])
    ranks = np.array(list(map(len, weights)))
    np.add.at(results.ridge_statistic, group, np.concatenate(statistics))
    np.add.at(results.ridge_rank, group, ranks[test])
    results.indefinite[group[np.array(indefinite)[test]]] = True

    test, tested = test[stable_order(group)], results.ridge_rank > 0
    by_group = np.concatenate(weights)[expand((np.cumsum(ranks) - ranks)[test], ranks[test])[1]]
    sizes, statistic = results.ridge_rank[tested], results.ridge_statistic[tested]
    results.ridge_logp[tested] = log_weighted_chisq_sf(by_group, sizes, statistic)


# What the diagnostics need. Nothing below changes a P-value.


def _check_blocks(
    results: LdResults,
    groups: Groups,
    blocks: list[tuple[Ints, Eigendecomposition]],
    z: Floats,
    sample_size: Floats | None,
    regularisation: Regularisation,
) -> None:
    """Record the groups in which an LD block is indefinite, or is contradicted by its z-scores."""
    block, group = _groups_of(groups, [rows for rows, _ in blocks])
    indefinite = np.array([eigen.indefinite for _, eigen in blocks])
    results.indefinite[group[indefinite[block]]] = True

    non_overlap: Floats = np.zeros(len(groups))  # the share by which a group's smallest sample is short of its largest
    if sample_size is not None and regularisation.active:
        known = results.passes_filters & (sample_size > 0)
        largest = np.maximum(groups.max(np.where(known, sample_size, 1)), 1)
        non_overlap = 1 - groups.min(np.where(known, sample_size / groups.spread(largest), 1))
    scores = [(eigen, z[rows]) for rows, eigen in blocks]
    results.contradicts_ld[group[contradicts_ld(scores, regularisation.modelled_variance, non_overlap[group])]] = True


def _record_proxies(results: LdResults, matrices: list[_Matrix], z: Floats, flip: Floats, filtered: bool) -> None:
    """Record the LD proxies of the lead SNPs. The matrices have all the SNPs, or only those that pass the filters."""
    lead, proxy, r = lead_proxies(matrices, z, CLEAR_SIGN_Z if filtered else STRONG_Z)
    if len(r):
        results.proxies.append(Proxies(lead, proxy, r * flip[lead] * flip[proxy], np.full(len(r), filtered)))
