"""Cutting the aligned groups of a table into tiles of neighbours, whose LD is read and analysed together."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import Diagnostic
from ..frames.table import Table
from ..numerics import Floats, Ints
from ..numerics.memory import release_after
from ..numerics.ragged import expand, group_items, stable_order
from .conditional_analysis import NEAR, Conditioning
from .conditioning_snps import ConditioningSnps
from .sources.base import Alignment

REPEATED_ID = Diagnostic(
    "repeated_id", "an id appears more than once; identical rows were counted once, and conflicting ones dropped"
)

_SAME_Z = 1e-9  # two rows of one SNP agree if their z are this close, relatively
_TILE_ENTRIES = 1 << 22  # of LD matrices, with two genotypes counting as one entry
_TILE_GROUPS = 1024


class SnpSet(NamedTuple):
    """The t groups that have the same m SNPs, as several traits of one gene do."""

    groups: list[int]
    variants: Ints  # (m,) ascending, and then any further conditioning SNPs
    conditioning: Conditioning | None = None  # a conditioned group is a set of its own

    @property
    def paired_variants(self) -> Ints:
        """The variants between which the set needs LD: its own, and the conditioning SNPs that are near."""
        if not (conditioning := self.conditioning):
            return self.variants
        near = conditioning.snps[~(conditioning.distance > NEAR)]
        return np.append(self.variants[: len(conditioning.own_samples.size)], self.variants[near])


class Tile(NamedTuple):
    """The z-scores of a tile of groups, as flat arrays that run set by set, group by group, and variant by variant."""

    sets: list[SnpSet]
    offsets: Ints  # (sets + 1,) where each set begins in the arrays below
    rows: Ints  # of the table
    variants: Ints
    z: Floats  # for the rows' own effect alleles
    flip: Floats  # -1 where the LD counts the other allele
    logp: Floats
    weights: Floats | None
    sample_size: Floats | None  # of each row's test
    frequency: Floats | None  # of one of its alleles

    @property
    def groups(self) -> Ints:
        return np.array([group for each in self.sets for group in each.groups])

    def only(self, number: int) -> "Tile":
        """One set, as a tile of its own."""
        start, end = self.offsets[number : number + 2]
        arrays: list[Any] = [None if each is None else each[start:end] for each in self[2:]]
        return Tile([self.sets[number]], np.array([0, end - start]), *arrays)


def tiles(
    table: Table,
    z: Floats,
    sample_size: Floats | None,
    frequency: Floats | None,
    alignment: Alignment,
    conditioning: ConditioningSnps | None,
) -> Iterator[Tile]:
    """Cut the aligned groups into tiles, in the order of their variants.

    ``sample_size`` and ``frequency`` are as `Table.from_studies` gives them.
    """
    rows, variant = alignment.rows, alignment.variant
    flip = np.ones(len(rows), dtype=np.float32) if alignment.flip is None else alignment.flip
    if table.n_traits > 1:
        rows = (len(table.ids) * np.arange(table.n_traits)[:, None] + rows).ravel()
        variant, flip = np.tile(variant, table.n_traits), np.tile(flip, table.n_traits)
    order, groups, edges = _by_group_and_variant(table, z, rows, variant, flip)
    release_after(len(rows))
    span = dict(zip(groups.tolist(), zip(edges[:-1].tolist(), np.diff(edges).tolist(), strict=True), strict=True))

    def variants_of(group: int) -> Ints:
        start, size = span[group]
        return variant[order[start : start + size]]

    def snp_sets(alike: list[int]) -> Iterator[SnpSet]:
        variants, unconditioned = variants_of(alike[0]), []
        for group in alike:
            start, size = span[group]
            if conditioning and (
                found := conditioning.for_group(group, rows[order[start : start + size]], variants, alignment)
            ):
                yield SnpSet([group], *found)
            else:
                unconditioned.append(group)
        if unconditioned:
            yield SnpSet(unconditioned, variants)

    def tile(sets: list[SnpSet]) -> Tile:
        starts, sizes = np.array([span[group] for each in sets for group in each.groups]).T
        entries = order[expand(starts, sizes)[1]]
        offsets = np.cumsum([0, *(len(each.groups) * span[each.groups[0]][1] for each in sets)])
        own = rows[entries]
        return Tile(
            sets,
            offsets,
            own,
            variant[entries],
            z[own],
            flip[entries],
            table.p.take(own).log,
            None if table.weights is None else table.weights[own],
            None if sample_size is None else sample_size[own % len(sample_size)].astype(float),
            None if frequency is None else frequency[own % len(frequency)],
        )

    along_genome = groups[np.argsort(variant[order[edges[:-1]]], kind="stable")].tolist()
    sets: list[SnpSet] = []
    entries = count = 0
    for alike in group_items((variants_of(group).tobytes(), group) for group in along_genome):
        for snp_set in snp_sets(alike):
            cost = len(snp_set.variants) * (len(snp_set.variants) + alignment.genotypes_per_variant // 2)
            if sets and (entries + cost > _TILE_ENTRIES or count >= _TILE_GROUPS):
                yield tile(sets)
                sets, entries, count = [], 0, 0
            sets.append(snp_set)
            entries, count = entries + cost, count + len(snp_set.groups)
    if sets:
        yield tile(sets)


def _by_group_and_variant(table: Table, z: Floats, rows: Ints, variant: Ints, flip: Floats) -> tuple[Ints, Ints, Ints]:
    """Sort the aligned ``rows`` that have both a variant and a z-score, so that the input's order changes no result.

    It returns their order, as indices into ``rows``; the groups that have any; and where each group begins and ends in
    that order. Several rows for one variant of a group count once if they agree, and are all dropped if they do not.
    """
    usable = (variant >= 0) & ~np.isnan(z[rows])
    span = int(variant.max(initial=0)) + 1
    key = table.group[rows].astype(np.int64, copy=False)
    key += 1  # so that the unusable rows, at 0, come first
    key *= span
    key += variant
    key *= usable
    unusable = np.count_nonzero(~usable)
    order = stable_order(key)[unusable:]
    key.sort()
    key = key[unusable:]

    if (repeated := key[1:] == key[:-1]).any():
        first = np.append(True, ~repeated)
        snp = np.cumsum(first) - 1
        aligned = z[rows[order]] * flip[order] if table.signed else z[rows[order]]
        conflicting = np.bincount(snp, ~np.isclose(aligned, aligned[first][snp], rtol=_SAME_Z, atol=0)) > 0
        table.diagnostics.append(REPEATED_ID.at(table.group[rows[order[~first]]]))
        order, key = order[first & ~conflicting[snp]], key[first & ~conflicting[snp]]
    key //= span
    starts = np.flatnonzero(np.append(len(key) > 0, key[1:] != key[:-1]))
    return order.astype(rows.dtype, copy=False), key[starts] - 1, np.append(starts, len(key))
