"""The conditioning SNPs of ``given=``: reading them as the call reads its rows, and choosing those of each group.

`conditional_analysis` has the mathematics.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.names import GENE_RESULT_IDS, GENE_RESULT_SYMBOLS, SNP_SET_KEYS, columns_named, is_odds_ratio, role_of
from ..columns.roles import find_column, frequencies
from ..columns.sample_sizes import imputation_qualities, may_be_other_r2, sample_sizes
from ..columns.statistics import read_statistic
from ..columns.values import joined, number_rows, numbers
from ..diagnostics import Diagnostic, warning
from ..errors import PdcombineError, listing
from ..frames.grouping import Grouping, grouping_of
from ..frames.inputs import ColumnOptions, find_ids, find_traits
from ..frames.table import Table
from ..genomics.coordinates import joint_coordinates
from ..genomics.variants import describe_variants, number_snps
from ..numerics import Bools, Floats, Ints
from ..numerics.caching import cached_property
from .conditional_analysis import Conditioning
from .gwas_samples import GwasSamples
from .sources.base import Alignment

NO_CONDITIONING_SNP = Diagnostic(
    "no_conditioning_snp",
    "no given SNP has this group's keys, so it was not conditioned; add its rows, or drop that column from given",
)
CONDITIONING_STRAND = Diagnostic(
    "conditioning_strand", "a given A/T or C/G SNP was left out, as SNPs here are on the panel's other strand"
)
UNEQUAL_COLUMNS = warning(
    "conditioning_sample_size",
    "Only the given SNPs, or only the grouped ones, have a sample size, or only one of the two is an effective size. "
    "All were taken to have the same. If they do not, the results may be far too small: give both with that column.",
)
DOUBTFUL_R2 = warning(
    "doubtful_imputation_quality",
    "A column of R2 was taken for the imputation quality, though it is mostly below 0.3, and that weakens the "
    "conditional results. If it is something else, such as the r² with a lead SNP, drop it. Otherwise call it INFO.",
)

_POOR_INFO = 0.3
CONDITIONING_DISTANCE = 5e6  # base pairs; a group is never conditioned on a SNP that is further from all of its own
_SAME_Z = 1e-6
_OTHER_SETS = ("pathway", "region", "block", "window", "transcript", "feature")
_SEVERAL_STUDIES = 0.25  # of the times that a SNP appears in a further group


class GivenRows(NamedTuple):
    """The value of ``given=``, to which ``signals`` adds the signals that it has found."""

    frames: tuple[pd.DataFrame, ...]
    by: tuple[Hashable, ...] | None = None  # the group keys that separate analyses, such as a trait; None to infer them
    signals: pd.DataFrame | None = None  # these rows may have P = 0


class ConditioningSnps:
    """The c distinct conditioning SNPs of a call. Its notes and warnings go to the table's diagnostics."""

    def __init__(self, given: GivenRows, table: Table, options: ColumnOptions) -> None:
        grouping, keys = table.grouping, table.grouping.named_keys()
        frames = [*given.frames, *([] if given.signals is None else [given.signals])]
        by = _analysis_keys(keys, frames[0]) if given.by is None else list(given.by)
        if not all(set(by) <= set(frame.columns) for frame in frames):
            raise PdcombineError(f"given= needs the columns {listing(by)}, to say which rows are for which groups.")
        try:
            tables = [read_like(grouping, frame, options, nan_policy="raise") for frame in frames]
            if any(each.n_traits * len(table.directions) != table.n_traits for each in tables):
                raise PdcombineError("the SNPs need the same columns of P or z as the grouped rows.")
            if any(len(each.zeros) for each in tables[: len(given.frames)]):
                raise PdcombineError("P = 0 does not tell how large the effect is. Give mlog10p, z, or beta and se.")
        except PdcombineError as error:
            raise PdcombineError(f"In given=: {error}") from error

        # An analysis is one value of the keys `by`. A group is conditioned only on the SNPs of its own analysis.
        labels = pd.concat([keys[by], *(frame[by] for frame in frames)], ignore_index=True)
        of_key, of_row = np.split(number_rows(labels), [len(keys)])
        if given.by is None:
            refuse_several_studies(grouping, table.ids, table.p.values, of_key)
        if by:
            table.diagnostics.append(NO_CONDITIONING_SNP.at(~np.isin(of_key, of_row)[table.key_of_group]))

        described = pd.concat([describe_variants(each.grouping.frame, each.ids) for each in tables], ignore_index=True)
        all_z = np.hstack([_z_scores(each, table.directions) for each in tables])
        snp = number_rows(described.assign(analysis=of_row))
        _, first = np.unique(snp, return_index=True)
        if (differs := ~np.isclose(all_z, all_z[:, first[snp]], rtol=_SAME_Z, atol=0).all(axis=0)).any():
            raise PdcombineError(
                f"given= has {listing(described['snp'][differs].unique())} more than once, with different effects. "
                "Keep one row for each SNP, from the same study as the grouped rows."
            )
        first = first[of_row[first].argsort(kind="stable")]
        self.variants = described.take(first).reset_index(drop=True)
        self._z = all_z[:, first]  # (traits, c)
        self._first_of_key = of_row[first].searchsorted(of_key)  # each key's analysis is a range of the SNPs
        self._last_of_key = of_row[first].searchsorted(of_key, "right")
        self._table = table

        # These have an entry for each of the table's input rows, and then for each row of the frames.
        self._rows = len(table.ids) + first
        self._coordinates = joint_coordinates([grouping.frame, *frames])
        analysis = np.append(np.append(of_key, -1)[grouping.codes], of_row)
        self._samples = _gwas_samples([table, *tables], options, analysis)  # for each trait
        stated = np.concatenate([_has_sample_size(each.studies[0]) for each in (table, *tables)])
        if _unequal_columns(analysis, len(table.ids), stated, np.isfinite(self._samples[0].size)):
            table.diagnostics.append(UNEQUAL_COLUMNS)
        for study, samples in zip(table.studies[:: len(table.directions)], self._samples, strict=True):
            series, known = find_column(study, "info"), samples.info[samples.info > 0]
            if series is not None and may_be_other_r2(series.name) and len(known) and np.median(known) < _POOR_INFO:
                table.diagnostics.append(DOUBTFUL_R2)

    def of_key(self, key: int, by_distance: bool) -> Ints:
        """The SNPs of a group key's analysis. ``by_distance`` leaves out those that lie far from its rows."""
        snps = np.arange(self._first_of_key[key], self._last_of_key[key])
        if not by_distance:
            return snps
        order, starts = self._rows_by_key
        rows = order[starts[key] : starts[key] + self._table.grouping.sizes[key]]
        return snps[~(_distances(self._coordinates[rows], self._coordinates[self._rows[snps]]) > CONDITIONING_DISTANCE)]

    def for_group(
        self, group: int, rows: Ints, variants: Ints, alignment: Alignment
    ) -> tuple[Ints, Conditioning] | None:
        """The conditioning SNPs within reach of a group, or None if there are none.

        ``rows`` are the group's rows of the table, and ``variants`` their ascending variants. It also gives the
        variants whose LD is needed: the group's own, and then the other conditioning SNPs. Distances come from the
        source of LD, or from the rows if those have more positions.
        """
        assert alignment.conditioning is not None
        key, trait = divmod(group, len(self._z))
        found, rows = alignment.conditioning(key), rows % len(self._table.ids)
        order = np.lexsort((found.variant, -np.abs(self._z[trait, found.snps])))
        order = order[found.variant[order] >= 0]
        snps, variant, ambiguous_strand = found.snps[order], found.variant[order], found.ambiguous_strand[order]

        choices = [(self._coordinates[rows], self._coordinates[self._rows[snps]])]
        if alignment.coordinates is not None:
            choices.insert(0, (alignment.coordinates(variants), alignment.coordinates(variant)))
        distance = _distances(*min(choices, key=lambda pair: np.count_nonzero(np.isnan(np.concatenate(pair)))))
        used = ~(distance > CONDITIONING_DISTANCE)
        if ambiguous_strand[used].any():
            self._table.diagnostics.append(CONDITIONING_STRAND.at(np.array([group])))
            used &= ~ambiguous_strand
        if not used.any():
            return None

        snps, variant, flip = snps[used], variant[used], found.flip[order[used]]
        needed = np.append(variants, np.setdiff1d(variant, variants))
        order = needed.argsort()
        index = order[needed.searchsorted(variant, sorter=order)]
        samples = self._samples[trait // len(self._table.directions)]
        z = self._z[trait, snps] * flip
        return needed, Conditioning(index, z, distance[used], samples.take(self._rows[snps]), samples.take(rows))

    @cached_property
    def _rows_by_key(self) -> tuple[Ints, Ints]:
        return self._table.grouping.rows_by_group(), self._table.grouping.starts


def _distances(own: Floats, others: Floats) -> Floats:
    """The distance from each of ``others`` to the nearest known one of a group's ``own`` coordinates, or NaN."""
    known = np.sort(own[~np.isnan(own)])
    if not len(known):
        return np.full(len(others), np.nan)
    after = known.searchsorted(others)
    return np.abs(known[[np.maximum(after - 1, 0), np.minimum(after, len(known) - 1)]] - others).min(axis=0)


def _has_sample_size(frame: pd.DataFrame) -> Bools:
    """The rows that have a sample size of any type."""
    sizes = sample_sizes([frame], np.zeros(len(frame), dtype=np.intp))
    return np.zeros(len(frame), dtype=bool) if sizes is None else sizes.effective > 0


def _unequal_columns(analysis: Ints, grouped: int, stated: Bools, usable: Bools) -> bool:
    """Whether some analysis has sample sizes, but no ``usable`` ones for its grouped rows or for its conditioning SNPs.

    The arrays are for the ``grouped`` rows and then for the conditioning SNPs.
    """
    own, theirs = slice(grouped), slice(grouped, None)
    compared = np.intersect1d(np.intersect1d(analysis[own], analysis[theirs]), analysis[stated])
    return not all(np.isin(compared, analysis[side][usable[side]]).all() for side in (own, theirs))


def _z_scores(table: Table, directions: tuple[str | None, ...]) -> Floats:
    """The (traits, input rows) z-scores of a table without missing values. They are infinite for P = 0."""
    if directions != (None,):
        table = table.towards(tuple(map(str, directions)))
    z = table.grouped(None)[0].z.copy()
    z[table.zeros] = np.copysign(np.inf, z[table.zeros])
    return table.by_trait(z)


def _gwas_samples(tables: list[Table], options: ColumnOptions, analysis: Ints) -> list[GwasSamples]:
    """For each column of P-values, the `GwasSamples` of the input rows of these tables, end to end."""
    frames = [each.grouping.frame for each in tables]
    unknown = np.broadcast_to(np.nan, len(analysis))

    def column(parts: list[Floats | None], positive: bool = False) -> Floats:
        if (values := joined(frames, parts)) is None:
            return unknown
        return np.where((values > 0) & (values < np.inf), values, np.nan) if positive else values

    no_error, shared = np.broadcast_to(0.0, len(analysis)), all(len(each.distinct_studies) == 1 for each in tables)
    samples: list[GwasSamples] = []
    for number, traits in enumerate(zip(*(find_traits(each.grouping, options) for each in tables), strict=True)):
        if not (shared and samples):
            studies = [each.studies[number * len(each.directions)] for each in tables]
            size, case_fraction = sample_sizes(studies, analysis) or (unknown, unknown)
            size = np.where((size > 0) & (size < np.inf), size, np.nan)
            frequency = column(list(map(frequencies, studies)))
            qualities = imputation_qualities(studies)
            info = unknown if qualities is None else qualities
        statistic = np.abs(column(list(map(read_statistic, traits))))
        se = column([None if each.se is None or each.overridden else numbers(each.se) for each in traits], True)
        has_odds = any(each.effect is not None and is_odds_ratio(each.effect.name) for each in traits)
        binary = has_odds | ~np.isnan(case_fraction)
        samples.append(GwasSamples(size, case_fraction, binary, statistic, se, frequency, no_error, unknown, info))
    return samples


def _analysis_keys(keys: pd.DataFrame, given: pd.DataFrame) -> list[Hashable]:
    """The group keys that ``given`` has too, such as a trait. A gene is none: its SNPs condition other genes too."""
    of_snps = columns_named(keys.columns, (*SNP_SET_KEYS, *GENE_RESULT_IDS, *GENE_RESULT_SYMBOLS, *_OTHER_SETS))
    return [name for name in keys.columns if name in given.columns and name not in of_snps and not role_of(name)]


def read_like(like: Grouping, snps: pd.DataFrame | Grouping, options: ColumnOptions, nan_policy: str) -> Table:
    """Further SNPs, read with their signs from the same columns as the call's own rows."""
    options = replace(options, weights=None, lead_columns=(), nan_policy=nan_policy)
    grouping = grouping_of(snps)
    if set(like.selected or [None]) <= set(grouping.frame.columns):
        grouping = replace(grouping, selected=like.selected)
    read = Table(grouping, find_traits(grouping, options), find_ids(grouping, options), options, read_sign=True)
    if not read.signed:
        raise PdcombineError("the SNPs have no direction of effect. Give whole rows, with z, beta or an odds ratio.")
    return read


def refuse_several_studies(grouping: Grouping, ids: pd.Index | pd.Series, p: Floats, analysis: Ints) -> None:
    """Raise if the groups of one analysis disagree on the P-values of the SNPs that they share.

    They are then of several studies, and conditioning one study's z on another's is meaningless. ``p`` has a value for
    each input row, on any scale, and ``analysis`` a number for each group key.
    """
    number = number_snps(grouping.frame, ids)
    rows = np.flatnonzero((grouping.codes >= 0) & (number >= 0) & ~np.isnan(p[: len(ids)]))
    # Each SNP's smallest P-value in each group, since one id may stand for several alleles.
    in_groups = pd.Series(p[rows]).groupby(grouping.codes[rows] * 2 * len(ids) + number[rows], sort=False).min()
    key, number = np.divmod(in_groups.index.to_numpy(), 2 * max(len(ids), 1))
    snp, distinct = pd.factorize(analysis[key] * 2 * len(ids) + number)
    last = np.empty(len(distinct))
    last[snp] = in_groups
    if np.count_nonzero(in_groups != last[snp]) > _SEVERAL_STUDIES * (len(snp) - len(distinct)):
        raise PdcombineError(
            "The groups have different P-values for the same SNPs, as several traits or studies do, and each needs "
            "its own given SNPs. Group by the column that distinguishes them, and have that column in given= too, or "
            "name it in signals(by=)."
        )
