"""The work for one group: a pure function from its z-scores and LD to arrays of results.

`analyse_group` conditions, filters and decorrelates, or applies the ridge test. It knows nothing of pandas, notes,
methods or threads. The t traits that have the same m SNPs are analysed together, so that their LD is decomposed once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import group_items
from .conditional_analysis import CONDITIONING_RECORD, Conditioning, condition
from .correlated_null import has_correlation, positive_eigenvalues
from .decorrelation import Decorrelation, decorrelate
from .matrix import LdMatrix
from .mismatch import contradicts_ld, lead_proxies
from .regularisation import Regularisation
from .ridge import ridge_test

STRONG_Z = 4.4  # which is P = 1e-5
CLEAR_SIGN_Z = 2.0  # two LD proxies do not reach this in opposite directions by chance
_WORTH_CHECKING = np.log(0.05)  # ln P of the ridge test; a mismatch that leaves it larger has done no harm


class Steps(NamedTuple):
    """Which steps of `analyse_group` a call needs."""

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
    """What the LD says of each row and each group. An array stays 0 where its step was not taken.

    For one set of SNPs the rows are (t, m), and each trait is a group. For a whole table they are flat.
    """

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

    def __init__(self, rows: int | tuple[int, int], groups: int, methods: int = 0) -> None:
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

    @classmethod
    def concatenate(cls, parts: list["LdResults"], methods: int) -> "LdResults":
        """The results of `analyse_group` for several sets of SNPs, end to end and flat."""
        starts = np.cumsum([0, *(part.used.size for part in parts)]).tolist()
        whole = cls(0, sum(len(part.n_eff) for part in parts), methods)
        for name, values in vars(whole).items():
            if name != "proxies" and values.ndim == 1:
                vars(whole)[name] = np.concatenate([getattr(part, name) for part in parts], axis=None)
        for part, start in zip(parts, starts, strict=False):
            whole.proxies += [each._replace(lead=start + each.lead, proxy=start + each.proxy) for each in part.proxies]
        return whole

    def store(self, part: "LdResults", rows: Ints, groups: Ints) -> None:
        """Copy in the flat results of some of these rows and groups."""
        for name, values in vars(part).items():
            if name != "proxies" and np.count_nonzero(values):  # an array that is never written takes no memory
                getattr(self, name)[rows if name in self._PER_ROW else groups] = values
        self.proxies += [Proxies(rows[lead], rows[proxy], r, filtered) for lead, proxy, r, filtered in part.proxies]


def analyse_group(
    z: Floats,
    flip: Floats,
    mac: Floats,
    sample_size: Floats | None,
    ld: list[LdMatrix],
    conditioning: Conditioning | None,
    regularisation: Regularisation,
    steps: Steps,
) -> tuple[LdResults, list[LdMatrix]]:
    """The results for one set of m SNPs in t traits, and the LD that its z-scores have after any conditioning.

    The arrays are (t, m), and t is 1 with ``conditioning``. ``z`` is signed for the rows' effect alleles, and ``flip``
    is -1 where the LD counts the other allele. ``ld`` has a matrix for each chromosome, and may lack some SNPs.
    """
    results = LdResults(z.shape, len(z))
    results.mac[:] = mac
    results.regularised[:] = regularisation.active
    results.from_reference[:] = regularisation.sampling_variance > 0
    results.unmeasured_pairs[:] = any(chromosome.has_unmeasured_pairs for chromosome in ld)
    z = z * flip  # for the alleles that the LD counts

    if conditioning is not None:
        z[0], ld, results.conditioning[0] = condition(z[0], mac[0], ld, conditioning, regularisation)
        results.conditioned[:], results.conditional_z[:] = True, z * flip
    if not ld:
        return results, ld
    for chromosome in ld:
        results.used[:, chromosome.snps] = True

    if steps.eigenvalues:
        eigenvalues = positive_eigenvalues(ld)
        results.n_eff[:] = results.rank[:] = len(eigenvalues)
        results.correlated[:] = has_correlation(eigenvalues)
        results.indefinite[:] = any(chromosome.is_indefinite(chromosome.eigenvalues) for chromosome in ld)
    if steps.ridge:
        _test_by_ridge(results, ld, z, flip, sample_size, regularisation, steps.ridge_scores)

    if steps.proxies:
        for chromosome in ld:
            _record_proxies(results, chromosome, z, flip, np.arange(len(z)), filtered=False)
    if not (steps.decorrelate or steps.ridge or (steps.proxies and steps.signed)):
        return results, ld

    results.passes_filters = regularisation.passes_filters(results.used, mac, sample_size)
    if regularisation.active:
        results.rare = mac < regularisation.min_mac
    # The test of z against the LD needs a decorrelation. The ridge test pays for one only where its result is small,
    # and not for measured features, whose correlations are too rough for that test.
    to_check = (results.ridge_logp < _WORTH_CHECKING) & steps.proxies
    if steps.ridge and not steps.decorrelate:
        results.unchecked[:] = ~to_check
    for traits, chromosomes in _filtered_ld(ld, results.passes_filters):
        for filtered in chromosomes:
            if steps.decorrelate:
                here = traits, filtered.snps[:, None]  # (SNPs, traits)
                found = decorrelate(filtered, z[here], regularisation)
                has_y = ~np.isnan(found.y)
                results.decorrelated[here] = has_y
                results.decorrelated_z[here] = np.where(has_y, found.y * flip[here], 0)
                _diagnose(results, found, here, z, flip, sample_size, regularisation)
            elif len(checked := traits[to_check[traits]]):
                here = checked, filtered.snps[:, None]
                found = decorrelate(filtered, z[here], regularisation)
                _diagnose(results, found, here, z, flip, sample_size, regularisation)
            if steps.proxies:
                _record_proxies(results, filtered, z, flip, traits, filtered=True)
    if steps.decorrelate:
        results.n_eff[:] = results.decorrelated.sum(axis=1)
    return results, ld


def _test_by_ridge(
    results: LdResults,
    ld: list[LdMatrix],
    z: Floats,
    flip: Floats,
    sample_size: Floats | None,
    regularisation: Regularisation,
    with_scores: bool,
) -> None:
    """Record each trait's ridge test. The arrays are (t, m), and ``z`` is for the alleles that the LD counts."""
    results.in_ridge = regularisation.well_sampled(results.used, sample_size)
    for traits, chromosomes in _filtered_ld(ld, results.in_ridge):
        scores = np.zeros((z.shape[1], len(traits))) if with_scores else None
        found = ridge_test(chromosomes, z[traits].T, regularisation, scores)
        results.ridge_statistic[traits], results.ridge_logp[traits] = found.statistic, found.logp
        results.ridge_rank[traits] = found.rank
        results.indefinite[traits] |= found.indefinite
        if scores is not None:
            results.ridge_z[traits] = scores.T * flip[traits]


def _filtered_ld(ld: list[LdMatrix], passes: Bools) -> Iterator[tuple[Ints, list[LdMatrix]]]:
    """Some traits, and the LD on each chromosome of the SNPs that pass their filters. ``passes`` is (t, m).

    Traits in which the same SNPs pass come together, so that their LD is decomposed once.
    """
    for traits in group_items((snps.tobytes(), trait) for trait, snps in enumerate(passes)):
        kept = [(chromosome, passes[traits[0], chromosome.snps].nonzero()[0]) for chromosome in ld]
        yield np.array(traits), [chromosome.subset(snps) for chromosome, snps in kept if len(snps)]


# What the diagnostics need. Nothing below changes a P-value.


def _diagnose(
    results: LdResults,
    found: Decorrelation,
    here: tuple[Ints, Ints],
    z: Floats,
    flip: Floats,
    sample_size: Floats | None,
    regularisation: Regularisation,
) -> None:
    """Record the weak directions of one decorrelation, and whether its z-scores contradict its LD.

    ``here`` indexes its traits and SNPs in the (t, m) arrays.
    """
    traits = here[0]
    if found.n_weak:
        results.weak_part[here] = found.weak_part * flip[here]
        results.n_weak[traits] += found.n_weak
    results.indefinite[traits] |= found.indefinite

    non_overlap = np.zeros(len(traits))  # by what share a trait's smallest sample size falls short of its largest
    if sample_size is not None and regularisation.active:
        sizes = sample_size[traits]
        known = results.passes_filters[traits] & (sizes > 0)
        largest = sizes.max(axis=1, where=known, initial=1, keepdims=True)
        non_overlap = 1 - (sizes / largest).min(axis=1, where=known, initial=1)
    z = z[here]
    for snps, eigen in found.blocks:
        results.contradicts_ld[traits] |= contradicts_ld(eigen, z[snps], regularisation.modelled_variance, non_overlap)


def _record_proxies(results: LdResults, ld: LdMatrix, z: Floats, flip: Floats, traits: Ints, filtered: bool) -> None:
    """Record the LD proxies of some traits' lead SNPs. ``ld`` has all the SNPs, or only those that pass the filters."""
    trait, lead, proxy, r = lead_proxies(ld, z[traits[:, None], ld.snps], CLEAR_SIGN_Z if filtered else STRONG_Z)
    if len(r):
        lead, proxy = (traits[trait] * z.shape[1] + ld.snps[each] for each in (lead, proxy))
        r *= flip.flat[lead] * flip.flat[proxy]
        results.proxies.append(Proxies(lead, proxy, r, np.full(len(r), filtered)))
