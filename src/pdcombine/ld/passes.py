"""The path of a call with ``ld=``, as three passes over flat arrays.

1. Once for each variant: the source aligns the rows with its variants and alleles. `tiles` then cuts the groups into
   tiles of neighbours, and each tile's genotypes are read and summarised once, by `genotypes.VariantSummary`.
2. Once for each tile: `group.analyse_groups` conditions, filters and decorrelates. The tails under the correlated
   null follow at once, while the tile's LD matrices are still in memory.
3. Once for the table: `analysis.LdAnalysis` runs each method on all groups, and `checks` derives the diagnostics.

`run_ld` carries out the first two. It reads each tile's data into a `Job`, which any process can then analyse.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..columns.roles import frequencies
from ..diagnostics import Diagnostic, Diagnostics, GroupError
from ..frames.status import RowStatus
from ..frames.table import Table
from ..methods.base import Method, Resampling
from ..methods.pvalues import P_OF_ONE, GroupedPValues, PValues
from ..numerics import Floats, Ints
from ..numerics.memory import release_after
from ..numerics.ragged import Groups
from ..numerics.tails import logp_from_z
from ..parallel import Workload, in_processes, progress_bar
from .conditional_analysis import Conditioning
from .conditioning_snps import ConditioningSnps
from .correlated_null import CorrelatedNull, correlated_tails
from .group import GroupLd, LdResults, Steps, analyse_groups
from .regularisation import Regularisation, allowing_for_coverage
from .sources.base import Alignment, InputRows, LdReader, LdSource
from .tiles import Tile, tiles

LD_FAILED = Diagnostic("ld_failed", "the LD failed: {error!r}")

_LEAST_SECONDS_PER_ROW = 2e-6
_GROUP_FAULTS = GroupError, np.linalg.LinAlgError, MemoryError  # which stop no other group


@dataclass(frozen=True)
class LdOptions:
    """What a call asks of its LD."""

    source: LdSource
    decorrelate: bool
    eigenvalues: bool  # the correlated null is needed, or the rank of the LD
    ridge: bool
    ridge_scores: bool
    correlated_methods: tuple[Method, ...]  # those that are referred to the correlated null
    regularisation: Regularisation  # from ld_n= and keep_variance=; a source may add its own sample size
    resampling: Resampling
    workers: int
    progress: bool | None


class Job(NamedTuple):
    """A tile with all the data that its analysis needs. It pickles, whatever the user's source of LD is."""

    tile: Tile
    reader: LdReader
    lacks_pairs: list[bool]  # for each set
    regularisation: Regularisation
    panel_size: float | None  # the individuals behind the LD, if the source knows them
    in_sample: bool


class MatchSummary:
    """What the alignments showed, for the checks on the whole table and for ``explain``."""

    def __init__(self, source: LdSource, table: Table) -> None:
        #: For each row of the table, the `RowStatus` that it has if the LD does not use it: the last step it reached.
        self.status = np.full(len(table.group), RowStatus.NO_LD, dtype=np.int8)
        self._status_by_trait = table.by_trait(self.status)
        self.any_match = False
        self.key_examples = source.key_examples
        self.id_examples: list[object] = []
        self.dropped: dict[RowStatus, list[Ints]] = {}  # the input rows that have no variant, by cause
        self.conditions_on_exact_ld = False  # the call has given=, and some LD has no sample size
        self.diagnostics = Diagnostics()  # the source's own, which number the group keys

    def add(self, alignment: Alignment) -> None:
        matched = alignment.variant >= 0
        self.any_match |= bool(matched.any())
        # A usable row that has a variant is left out of the tiles only if another row of its group has it too.
        self._status_by_trait[:, alignment.rows] = np.where(
            matched, np.int8(RowStatus.REPEATED), np.int8(RowStatus.ABSENT)
        )
        self.id_examples = self.id_examples or alignment.id_examples
        for cause, rows in alignment.dropped.items():
            self.dropped.setdefault(cause, []).append(rows)
            self._status_by_trait[:, rows] = cause


def run_ld(
    table: Table, z: Floats, options: LdOptions, conditioning: ConditioningSnps | None
) -> tuple[LdResults, MatchSummary]:
    """Passes 1 and 2 for a whole table. ``z`` is that of `observed_z`. Notes go to the table's diagnostics."""
    regularisation = options.regularisation
    first_trait = z[: len(table.ids)]
    rows = InputRows(
        table.grouping,
        table.ids,
        first_trait,
        table.signed,
        bool(conditioning),
        options.decorrelate,
        regularisation.active,
        conditioning,
        options.ridge,
    )
    matches = MatchSummary(options.source, table)
    sample_size, frequency = table.effective_sizes(), table.from_studies(frequencies)

    def jobs() -> Iterator[Job]:
        for alignment in options.source.align(rows, matches.diagnostics):
            matches.add(alignment)
            matches.conditions_on_exact_ld |= bool(conditioning) and not (
                alignment.sample_size or regularisation.sample_size
            )
            for tile in tiles(table, z, sample_size, frequency, alignment, conditioning):
                matches.status[tile.rows] = RowStatus.NO_LD  # until its results arrive
                yield from _read(tile, alignment, options, table.diagnostics)

    methods = options.correlated_methods
    steps = Steps(
        decorrelate=options.decorrelate,
        eigenvalues=options.eigenvalues,
        ridge=options.ridge,
        ridge_scores=options.ridge_scores,
        proxies=options.source.of_snps,
        signed=table.signed,
    )
    analyse = partial(
        _analyse_sets, steps=steps, methods=methods, resampling=options.resampling, alternative=table.alternative
    )
    work = partial(_analyse_tile, analyse=analyse)
    results = LdResults(len(z), table.n_groups, len(methods))
    size = Workload(table.n_groups, lambda job: len(job.tile.groups), len(table.ids) * _LEAST_SECONDS_PER_ROW)
    done = in_processes(work, jobs(), size, options.workers)
    sides = len(table.directions)  # each is a group here, and the user counts them as one
    with progress_bar(table.n_groups // sides, options.progress) as advance, closing(done):
        for parts in done:
            for part_rows, groups, part in parts:
                if isinstance(part, Diagnostic):
                    table.diagnostics.append(part.at(groups))
                else:
                    results.store(part, part_rows, groups)
                    matches.status[part_rows] = RowStatus.NO_VARIATION
                advance(int(np.count_nonzero(groups % sides == 0)))
    release_after(len(z))
    return results, matches


def observed_z(table: Table, decorrelate: bool) -> Floats:
    """Each row's z-score, or NaN if the row cannot be used."""
    pvalues, groups = table.grouped(table.valid)
    if not len(groups):
        return np.full(len(table.group), np.nan)
    if decorrelate and table.alternative != "two-sided" and table.known_z is None:  # P = 1 has no finite z
        table.diagnostics.append(P_OF_ONE.at(groups[pvalues.without_ones[1] > 0]))
    if len(pvalues.z) == len(table.group):
        return pvalues.z
    z = np.full(len(table.group), np.nan)
    z[table.valid] = pvalues.z
    return z


def _read(tile: Tile, alignment: Alignment, options: LdOptions, notes: Diagnostics) -> Iterator[Job]:
    """Read a tile's LD. If that fails, each set is read alone, and one that still fails gets a note."""
    variants = [each.variants for each in tile.sets]
    try:
        reader = alignment.read(variants)
        lacks_pairs = [reader.lacks_pairs(each.paired_variants) for each in tile.sets]
        reader = reader.detached(variants)
    except _GROUP_FAULTS as error:
        if len(tile.sets) == 1:
            notes.append(_note_for(error).at(tile.groups))
            return
    else:
        regularisation = options.regularisation
        if regularisation.sample_size is None:
            regularisation = replace(
                regularisation,
                sample_size=alignment.sample_size,
                in_sample=alignment.in_sample,
                covariates=alignment.covariates,
            )
        yield Job(tile, reader, lacks_pairs, regularisation, alignment.sample_size, alignment.in_sample)
        return
    for i in range(len(tile.sets)):
        yield from _read(tile.only(i), alignment, options, notes)


def _note_for(error: Exception) -> Diagnostic:
    return error.note if isinstance(error, GroupError) else LD_FAILED.format(error=error)


def _analyse_tile(job: Job, analyse: Callable[[Job], LdResults]) -> list[tuple[Ints, Ints, LdResults | Diagnostic]]:
    """A tile's rows and groups, with their results. If that fails, each set is analysed alone, and may get a note."""
    tile = job.tile
    try:
        return [(tile.rows, tile.groups, analyse(job))]
    except _GROUP_FAULTS as error:
        if len(tile.sets) == 1:
            return [(tile.rows, tile.groups, _note_for(error))]
    alone = (job._replace(tile=tile.only(i), lacks_pairs=[lacks]) for i, lacks in enumerate(job.lacks_pairs))
    return [part for each in alone for part in _analyse_tile(each, analyse)]


def _analyse_sets(
    job: Job, steps: Steps, methods: tuple[Method, ...], resampling: Resampling, alternative: str
) -> LdResults:
    """The results of a tile's sets, for its rows and groups. ``methods`` are referred to the correlated null."""
    tile, reader, regularisation = job.tile, job.reader, job.regularisation
    traits = np.array([len(each.groups) for each in tile.sets])
    sizes = (np.diff(tile.offsets) // traits).repeat(traits)
    groups = Groups(np.arange(len(sizes)).repeat(sizes), sizes)

    mac = reader.mac(tile.variants)
    if mac is None:  # a matrix has no allele counts, so use any that the rows' own frequencies imply
        frequency = np.full(len(tile.z), np.nan) if tile.frequency is None else tile.frequency
        mac = 2 * (regularisation.sample_size or np.nan) * np.minimum(frequency, 1 - frequency)
    sample_size = tile.sample_size
    if sample_size is not None and (coverage := reader.coverage(tile.variants)) is not None:
        sample_size = allowing_for_coverage(groups, sample_size, coverage)

    sets, numbers, edges = [], np.arange(len(tile.z)), pairwise(tile.offsets.tolist())
    matrices = reader.ld_of_sets([each.variants for each in tile.sets])
    for (members, variants, conditioning), ld, (start, end) in zip(tile.sets, matrices, edges, strict=True):
        rows = numbers[start:end].reshape(len(members), -1).T
        sets.append(GroupLd(rows, ld, conditioning and _with_panel(conditioning, variants, job)))
    results, sets = analyse_groups(  # pass 2
        groups, tile.z, tile.flip, mac, sample_size, sets, regularisation, steps, len(methods)
    )
    results.lacks_pairs[:] = np.repeat(job.lacks_pairs, traits)
    results.panel_size[:], results.in_sample[:] = job.panel_size or 0, job.in_sample

    nulls: dict[int, tuple[CorrelatedNull, Ints]] = {}  # by group, with the rows that each covers
    for rows, ld, _ in sets if methods else ():
        if sum(map(len, ld)) > 1:
            for own in rows.T.take(np.concatenate([chromosome.snps for chromosome in ld]), axis=1):
                nulls[groups.codes[own[0]]] = (
                    CorrelatedNull(ld, tile.flip[own], regularisation.small_panel_inflation),
                    own,
                )
    if nulls:
        tested = list(nulls)
        distributions, rows_of_groups = zip(*nulls.values(), strict=True)
        rows, sizes = np.concatenate(rows_of_groups), np.array(list(map(len, rows_of_groups)))
        z, logp, conditioned = tile.z[rows], tile.logp[rows], results.conditioned[rows]
        z[conditioned] = results.conditional_z[rows[conditioned]]
        logp[conditioned] = logp_from_z(z[conditioned], alternative)
        pvalues = GroupedPValues(PValues(logp), Groups(np.arange(len(sizes)).repeat(sizes), sizes), alternative)
        pvalues.known_z, pvalues.correlated = z, results.correlated[tested]
        pvalues.weights = None if tile.weights is None else tile.weights[rows]
        tails = correlated_tails(methods, pvalues, distributions, resampling)
        results.logp[tested], results.relative_se[tested], results.upper_bound[tested], results.too_wide[tested] = tails
    return results


def _with_panel(conditioning: Conditioning, variants: Ints, job: Job) -> Conditioning:
    """A group's conditioning SNPs, with what a panel adds to the table's account of their samples and its own."""
    samples = conditioning.own_samples.followed_by(conditioning.samples)
    own = len(conditioning.own_samples.size)
    variants = np.append(variants[:own], variants[conditioning.snps])
    if (coverage := job.reader.coverage(variants)) is not None:  # one frequency does not give the variance in a mixture
        size = allowing_for_coverage(Groups.of(np.zeros(len(variants), dtype=np.intp), 1), samples.size, coverage)
        samples = samples._replace(size=size, frequency=np.full(len(size), np.nan))
    elif job.panel_size and (mac := job.reader.mac(variants)) is not None:
        samples = samples.with_panel_frequencies(mac, job.panel_size, job.in_sample)
    if job.in_sample and (squares := job.reader.squares(variants)) is not None:
        samples = samples._replace(squares=squares)
    index = np.arange(len(variants))
    return conditioning._replace(own_samples=samples.take(index[:own]), samples=samples.take(index[own:]))
