"""The SNPs that `signals` looks at beyond a gene's own test: their strength, their positions, and their LD in pairs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..columns.roles import find_column
from ..columns.values import group_numbers, number_rows
from ..diagnostics import warn
from ..errors import PdcombineError, listing
from ..frames.grouping import Grouping
from ..frames.inputs import column_roles, find_ids
from ..frames.result import values_at
from ..frames.table import Table
from ..genomics.coordinates import Intervals, joint_coordinates
from ..genomics.variants import describe_variants, lacks_id, number_snps
from ..ld.conditional_analysis import NEAR
from ..ld.conditioning_snps import ConditioningSnps, GivenRows, read_like
from ..ld.passes import observed_z, run_ld
from ..ld.sources.base import InputRows
from ..methods.base import Dependence
from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import Groups, stable_order
from . import compatibility
from .call import Call
from .plan import Plan

_WEAKEST_Z = 2.5  # outside the significant genes, a weaker SNP cannot be stronger than a signal
_SAME_Z = 1e-4  # relatively, for one SNP in two tables; single precision keeps that
_MOST_DISAGREEING = 0.05  # of the SNPs in both tables; one id may stand for several alleles
_MOST_WITHOUT_POSITIONS = 2_000  # ungrouped SNPs, each of which is then compared with every signal
_SNPS_AT_ONCE = 200  # in one LD matrix, of which only one row is wanted


class SignalSnps:
    """The rows of the significant genes, the strong rows of the other genes, and the strong rows of ``snps=``.

    A *row* here is a row of ``frame``. The genes keep their numbers from the call's grouping.
    """

    def __init__(
        self, grouping: Grouping, call: Call, keys: pd.DataFrame, significant: Bools, snps: pd.DataFrame | None
    ) -> None:
        """``keys`` has each gene's values of the keys in ``by=``."""
        self._grouping, self._keys = grouping, keys
        self._call = replace(call, columns=replace(call.columns, direction=None), progress=False)
        z = observed_z(self._table(grouping.frame), decorrelate=False)
        wanted = np.append(significant, False)[grouping.codes] | (np.abs(z) > _WEAKEST_Z)
        #: The first rows here are these rows of the input.
        self.input_rows = np.flatnonzero(wanted & (grouping.codes >= 0))
        self.frame, z = grouping.frame.take(self.input_rows), z[self.input_rows]
        #: Each row's gene, or -1 if it is ungrouped.
        self.gene = grouping.codes[self.input_rows]
        analysis = number_rows(keys)[self.gene]
        if snps is not None:
            ungrouped, their_z, their_analysis = self._ungrouped(snps, z, analysis)
            self.frame = pd.concat([self.frame, ungrouped]) if len(ungrouped) else self.frame
            self.gene = np.append(self.gene, np.full(len(ungrouped), -1))
            z, analysis = np.append(z, their_z), np.append(analysis, their_analysis)

        table = self._table(self.frame)
        self._ids = self._ids_of(self.frame)
        #: Each row's marginal |z|, and whether its P-value is 0, which makes that a lower bound.
        self.strength: Floats = np.abs(z)
        self.is_zero = np.isin(np.arange(len(z)), table.zeros)
        #: The extent of each gene that has rows here, and the position of each row.
        self.genes, self.positions = self._intervals(analysis)
        snp = group_numbers([number_snps(self.frame, self._ids), analysis, pd.factorize(z)[0]])
        self._distinct = np.unique(snp, return_index=True)[1]  # a SNP may lie in several genes
        if not np.isinf(self.positions.start).all():
            self._distinct = self._distinct[np.isfinite(self.positions.start[self._distinct])]
        elif np.count_nonzero(self.gene < 0) > _MOST_WITHOUT_POSITIONS:
            raise PdcombineError(
                "snps= needs positions, to find the SNPs near each gene. Add chrom and pos to both tables."
            )

    def stronger_nearby(self, genes: Ints, than: Floats, ungrouped: bool) -> Iterator[tuple[Ints, Ints]]:
        """Pairs of an index into ``genes`` and a row within 1 Mb of that gene, with a larger |z| than its ``than``."""
        rows = self._distinct[self.strength[self._distinct] > than.min(initial=np.inf)]
        rows = rows[self.gene[rows] < 0] if ungrouped else rows
        for gene, row in self.genes[genes].pairs(self.positions[rows], NEAR):
            stronger = self.strength[rows[row]] > than[gene]
            yield gene[stronger], rows[row[stronger]]

    def r2(self, genes: Ints, leads: Ints, which: Ints, rows: Ints) -> Floats:
        """The r² of each of ``rows`` with its lead, ``leads[which]``, or NaN if the LD lacks either.

        The LD is that of the gene ``genes[which]``, which matters if ``ld=`` has a matrix or a panel for each.
        """
        order = stable_order(which)
        rank = np.arange(len(order)) - which[order].searchsorted(which[order])
        is_first = rank % _SNPS_AT_ONCE == 0
        owner = which[order[is_first]]
        codes = np.append(np.arange(len(owner)), is_first.cumsum() - 1)
        everything = np.append(leads[owner], rows[order])
        grouping = self.grouped(everything, codes, genes[owner])
        assert self._call.ld is not None
        inputs = InputRows(grouping, self._ids.take(everything), self.strength[everything], signed=True, by_id=True)
        r2 = np.empty(len(rows))
        r2[order] = self._call.ld.r_with_first_rows(inputs)[len(owner) :] ** 2
        return r2

    def conditional_strength(self, grouping: Grouping, given: GivenRows) -> Floats:
        """The conditional |z| of each row of a `grouped`, or NaN if it has no LD or is explained."""
        table = self._table(grouping.frame, grouping)
        z, options = observed_z(table, decorrelate=False), Plan(replace(self._call, methods=()), Dependence.CORRELATED)
        has_snps = given.frames or given.signals is not None
        ld, _ = run_ld(
            table, z, options.ld_options, ConditioningSnps(given, table, self._call.columns) if has_snps else None
        )
        return np.where(ld.used, np.abs(np.where(ld.conditioned, ld.conditional_z, z)), np.nan)

    def grouped(self, rows: Ints, codes: Ints, genes: Ints) -> Grouping:
        """Some rows in groups, of which group i has the key of ``genes[i]``."""
        assert self._grouping.keys is not None
        sizes, keys = np.bincount(codes, minlength=len(genes)), self._grouping.keys[genes]
        return replace(self._grouping, frame=self.frame.take(rows), codes=codes, sizes=sizes, keys=keys)

    def with_keys(self, rows: Ints, genes: Ints) -> pd.DataFrame:
        """Some rows, each with the values of ``by=`` of one of these genes."""
        frame = self.frame.take(rows)
        for name, values in self._keys.items():
            frame[name] = values.array.take(genes)
        return frame

    def labels(self, rows: Ints) -> ExtensionArray:
        """The ids of some rows, missing for -1. A SNP without an id is called by its position, as in 22:17054720."""
        labels = values_at(self._ids, rows)
        unnamed = np.flatnonzero((rows >= 0) & lacks_id(labels))
        described = describe_variants(self.frame.take(rows[unnamed]))
        if not (len(unnamed) and {"chrom", "pos"} <= set(described)):
            return labels
        named = np.array(labels, dtype=object)
        named[unnamed] = [
            f"{chrom}:{int(float(pos))}" for chrom, pos in zip(described["chrom"], described["pos"], strict=True)
        ]
        return pd.Index(named).array

    def _ungrouped(self, snps: pd.DataFrame, z: Floats, analysis: Ints) -> tuple[pd.DataFrame, Floats, Ints]:
        """The strong rows of ``snps=`` that are in no group, with their z-scores and analyses.

        ``z`` and ``analysis`` are those of the grouped rows here.
        """
        snps = self._in_layout_of_rows(snps)
        try:
            their_z = observed_z(self._table(snps), decorrelate=False)
        except PdcombineError as error:
            raise PdcombineError(f"In snps=: {error}") from error

        strong = np.abs(their_z) > _WEAKEST_Z
        kept = np.flatnonzero(strong | self._ids_of(snps).isin(self._ids_of(self.frame)))
        snps, their_z, strong = snps.take(kept), their_z[kept], strong[kept]
        labels = pd.concat([self._keys, snps[self._keys.columns]], ignore_index=True)
        their_analysis = number_rows(labels)[len(self._keys) :]
        both = pd.concat([self.frame, snps]) if len(snps) else self.frame
        snp = group_numbers([number_snps(both, self._ids_of(both)), np.append(analysis, their_analysis)])
        own, theirs = np.split(snp, [len(z)])

        # Compare each SNP's largest z, since one id may stand for several alleles.
        largest = [
            Groups.of(each, len(snp)).max(np.nan_to_num(values, nan=-np.inf))
            for each, values in ((own, z), (theirs, their_z))
        ]
        shared = np.isfinite(largest).all(axis=0)
        if (
            np.count_nonzero(shared & ~np.isclose(largest[0], largest[1], rtol=_SAME_Z))
            > _MOST_DISAGREEING * shared.sum()
        ):
            raise PdcombineError(
                "snps= has other effects than the grouped rows for the same SNPs. Give the table from which those rows "
                "came, with the same signs. With several traits or studies, name their column in by=."
            )
        self._check_comparable(snps, own, theirs, np.isin(np.unique(analysis), their_analysis))
        ungrouped = np.flatnonzero(strong & ~np.isin(theirs, own))
        return snps.take(ungrouped), their_z[ungrouped], their_analysis[ungrouped]

    def _check_comparable(self, snps: pd.DataFrame, own: Ints, theirs: Ints, has_analysis: Bools) -> None:
        """Warn if rows of ``snps=`` cannot be found near the genes, because their keys or positions are not the same.

        ``own`` and ``theirs`` number the SNPs of the two tables. ``has_analysis`` is whether ``snps=`` has rows for
        each value of ``by=``.
        """
        if len(self._keys.columns) and not has_analysis.all():
            name = self._keys.columns[0]
            warn(
                "snps_lack_analyses",
                f"snps= has no rows for some values of by=, and was not used for those. Its {name!r} is like "
                f"{listing(snps[name].unique())}, and that of the groups like {listing(self._keys[name].unique())}. "
                "Give both the same values, of the same type.",
            )
        _, first, other = np.intersect1d(own, theirs, return_indices=True)
        coordinates = joint_coordinates([self.frame, snps])
        here, there = coordinates[first], coordinates[len(own) + other]
        placed = ~np.isnan(here)
        if np.count_nonzero(placed & (here != there)) > _MOST_DISAGREEING * placed.sum():
            warn(
                "snps_at_other_positions",
                "snps= has other positions than the grouped rows for the same SNPs, so its SNPs were looked for in the "
                "wrong places. Give it the same chrom and pos, on the same genome build.",
            )

    def _in_layout_of_rows(self, snps: pd.DataFrame) -> pd.DataFrame:
        """The table of ``snps=`` with the grouped rows' columns and index, and a column for each key of ``by=``."""
        index, own_ids = snps.index, self._ids_of(self.frame)
        if named := [name for name in index.names if name is not None and name not in snps.columns]:
            snps = snps.reset_index(named)
        roles = column_roles(self._grouping, replace(self._call.columns, weights=None)).explode().dropna()
        if missing := [name for name in dict.fromkeys([*roles, *self._keys]) if name not in snps.columns]:
            raise PdcombineError(f"snps= lacks the columns {listing(missing, 9)}. It needs those of the grouped rows.")
        if isinstance(own_ids, pd.Index) and own_ids.nlevels == 1 and (own_ids.name or own_ids.dtype.kind != "i"):
            ids = snps.get(own_ids.name, find_column(snps, "id"))
            ids = index if ids is None and index.nlevels == 1 and index.dtype.kind != "i" else ids
            if ids is None:
                raise PdcombineError("snps= has no ids. Give them in its index, as the grouped rows have them.")
            snps = snps.set_axis(pd.Index(ids).rename(own_ids.name))
        elif levels := [name for name in self.frame.index.names if name is not None]:
            snps = snps.set_axis(snps.reindex(columns=levels).set_index(levels).index)
        return snps.loc[:, snps.columns.isin([*self.frame.columns, *self._keys])]

    def _intervals(self, analysis: Ints) -> tuple[Intervals, Intervals]:
        """Where the genes and the rows lie: by the rows' own positions, or else by a panel's.

        A grouped row that has no position may lie anywhere in its gene.
        """
        assert self._call.ld is not None
        coordinates = joint_coordinates([self.frame])
        if np.isnan(coordinates).all():
            coordinates = self._call.ld.locate(describe_variants(self.frame, self._ids))
        known = ~np.isnan(coordinates) & (self.gene >= 0)
        by_gene = Groups.of(self.gene[known], len(self._grouping) + 1)  # the last stands for the ungrouped rows
        start, end = (
            np.where(by_gene.sizes > 0, extreme(coordinates[known]), np.nan) for extreme in (by_gene.min, by_gene.max)
        )
        own_start, own_end = (np.where(np.isnan(coordinates), each[self.gene], coordinates) for each in (start, end))
        return Intervals(start[:-1], end[:-1], number_rows(self._keys)), Intervals(own_start, own_end, analysis)

    def _table(self, frame: pd.DataFrame, grouping: Grouping | None = None) -> Table:
        """A frame of SNPs, read with the call's columns."""
        table = read_like(self._grouping, frame if grouping is None else grouping, self._call.columns, "omit")
        table.ids = self._ids_of(frame)
        return table

    def _ids_of(self, frame: pd.DataFrame) -> pd.Index | pd.Series:
        ids = compatibility.ids_to_use(self._call, find_ids(replace(self._grouping, frame=frame), self._call.columns))
        return frame.index if ids is None else ids
