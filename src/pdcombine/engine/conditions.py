"""The SNPs of ``given=``: reading them as the call reads its rows, and choosing those that a cell is given."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .. import notes
from ..columns.names import SCORED_IDS, SCORED_SYMBOLS, SETS_OF_SNPS, named_like, role_of
from ..columns.roles import sample_sizes
from ..columns.values import numbered
from ..dependence.conditioning import Known
from ..errors import PdcombineError, listing
from ..frames.grouping import grouping_of
from ..frames.inputs import ColumnOptions, find_ids, find_traits
from ..frames.note_column import Notes
from ..frames.table import Table
from ..genomics.variants import describe_variants
from ..ld.source import Located
from ..numerics import Floats, Ints
from .call import Call
from .studies import refuse_several_studies

NEAR = 1e6  # base pairs; within this a SNP is always given, as a strong one leaks through LD too weak to see
REACH = 5e6
_SAME_Z = 1e-6
_OTHER_SETS = ("pathway", "region", "block", "window", "transcript", "feature")
_SIZES_ON_ONE_SIDE = (
    "Only the given SNPs, or only the grouped ones, have a sample size. All were taken to have the same, and if they "
    "do not, the results may be far too small. Give both with that column."
)


@dataclass(frozen=True)
class Conditions:
    """The given SNPs, in an order that does not depend on their rows'."""

    variants: pd.DataFrame
    z: Floats  # traits × SNPs
    sample_sizes: Floats
    analysis: Ints  # of each SNP. This and the next number the values of the keys that are analysed apart
    analysis_of_cell: Ints
    noted: Notes  # the table's

    @classmethod
    def of(cls, call: Call, table: Table) -> "Conditions":
        assert call.given is not None
        keys = table.grouping.named_keys()
        variants, z, sizes, labels = [], [], [], []
        for frame in call.given.frames:
            by = _keys_apart(keys, frame) if call.given.by is None else list(call.given.by)
            if not set(by) <= set(frame.columns):
                raise PdcombineError(f"given= needs the columns {listing(by)}, to say which rows are for which groups.")
            try:
                read = _read(frame, call.inputs, table)
            except PdcombineError as error:
                raise PdcombineError(f"In given=: {error}") from error
            variants.append(describe_variants(frame, read.ids))
            z.append(read.sample(None)[0].z.reshape(read.width, -1))
            sizes.append(np.full(len(frame), np.nan) if (found := sample_sizes(frame)) is None else found)
            labels.append(frame[by])
        numbers = numbered(pd.concat([keys[by], *labels], ignore_index=True))
        of_groups, of_rows = np.split(numbers, [len(keys)])
        refuse_several_studies(table.grouping, table.ids, table.values, of_groups)
        if by:
            table.notes.add(notes.NOTHING_GIVEN, table.cells_of(np.flatnonzero(~np.isin(of_groups, of_rows))))
        table_lacks_sizes = sample_sizes(table.grouping.frame) is None
        if any(np.isnan(each).all() != table_lacks_sizes for each in sizes):
            table.warnings.append(_SIZES_ON_ONE_SIDE)
        described, scores = pd.concat(variants, ignore_index=True), np.hstack(z)
        rows = _each_once(described, scores, of_rows)
        return cls(
            described.take(rows).reset_index(drop=True),
            scores[:, rows],
            np.concatenate(sizes, dtype=float)[rows],
            of_rows[rows],
            of_groups.repeat(table.width),
            table.notes,
        )

    def known_to(self, cell: int, positions: Ints, located: Located) -> Known | None:
        """The SNPs within reach of a cell's own, which are at ``positions``. Where places are unknown, all are near."""
        placed = located.given
        assert placed is not None
        snps = np.flatnonzero((placed.positions >= 0) & (self.analysis == self.analysis_of_cell[cell]))
        distance: Floats = np.zeros(len(snps))
        if placed.on_the_genome is not None:
            distance = _distances(placed.on_the_genome(placed.positions[snps]), placed.on_the_genome(positions))
        z = self.z[cell % len(self.z), snps] * placed.flips[snps]
        order = np.lexsort((placed.positions[snps], -np.abs(z)))
        order = order[distance[order] <= REACH]
        if placed.palindromic is not None and cell // len(self.z) in placed.on_other_strand:
            doubtful = placed.palindromic[snps[order]]
            self.noted.add(notes.GIVEN_OF_DOUBTFUL_STRAND, np.full(int(doubtful.any()), cell))
            order = order[~doubtful]
        if not len(order):
            return None
        return Known(placed.positions[snps[order]], z[order], self.sample_sizes[snps[order]], distance[order] <= NEAR)


def _keys_apart(keys: pd.DataFrame, given: pd.DataFrame) -> list[Hashable]:
    """The group keys that the given rows have too, such as a trait. A SNP is given to other genes than its own."""
    of_snps = named_like(keys.columns, (*SETS_OF_SNPS, *SCORED_IDS, *SCORED_SYMBOLS, *_OTHER_SETS))
    return [name for name in keys.columns if name in given.columns and name not in of_snps and not role_of(name)]


def _read(frame: pd.DataFrame, inputs: ColumnOptions, like: Table) -> Table:
    inputs = replace(inputs, weights=None, lead_columns=(), nan_policy="raise")
    grouping = grouping_of(frame)
    if set(like.grouping.selected or [None]) <= set(frame.columns):
        grouping = replace(grouping, selected=like.grouping.selected)
    table = Table(grouping, find_traits(grouping, inputs), find_ids(grouping, inputs), inputs, signed=True)
    if not table.directed:
        raise PdcombineError("the SNPs have no direction of effect. Give whole rows, with z, beta or an odds ratio.")
    if len(table.zeros):
        raise PdcombineError("P = 0 does not tell how large the effect is. Give mlog10p, z, or beta and se.")
    if table.width * len(like.sides) != like.width:
        raise PdcombineError("the SNPs need the same columns of P or z as the grouped rows.")
    return table if like.sides == (None,) else table.towards(tuple(map(str, like.sides)))


def _each_once(variants: pd.DataFrame, z: Floats, analysis: Ints) -> Ints:
    """The first row of each SNP in each analysis."""
    snp = numbered(variants.assign(analysis=analysis))
    _, first = np.unique(snp, return_index=True)
    differs = ~np.isclose(z, z[:, first[snp]], rtol=_SAME_Z, atol=0).all(axis=0)
    if differs.any():
        raise PdcombineError(
            f"given= has {listing(variants['snp'][differs].unique())} more than once, with different effects. "
            "Keep one row for each SNP, from the same study as the grouped rows."
        )
    return first


def _distances(given: Floats, own: Floats) -> Floats:
    """From each given place to the nearest of a cell's own, and 0 if one is unknown."""
    if np.isnan(own).any():
        return np.zeros(len(given))
    edges = np.concatenate([[-np.inf], np.sort(own), [np.inf]])
    after = edges.searchsorted(np.nan_to_num(given, nan=own[0]))
    return np.nan_to_num(np.minimum(edges[after] - given, given - edges[after - 1]))
