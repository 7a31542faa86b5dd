"""LD on demand from genotypes."""

import os
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PdcombineError, listing, warn
from ..frames.columns import chromosomes, numbers
from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import chunks
from .alleles import FLIPPED, Fate, Reference, describe_variants
from .correlation import MAX_MATRIX, Correlation, Loader, Pieces, check_size
from .plink import PlinkFiles

MAX_SNPS = 100_000  # in one group, when the panel has fewer people than a matrix may have rows
_PAIRWISE_UP_TO = 2_000


class Panel:
    """A sample of genotypes, from which each group's LD is computed as it is needed.

    Open one with ``Panel.from_plink`` or ``Panel.from_genotypes``, and pass it as ``ld=``. Rows are
    matched to it by id, or else by chromosome, position and alleles, and their signs are aligned to its
    alleles. Rows that it lacks, or in which it does not vary, are dropped and counted in ``n_dropped``.
    SNPs on different chromosomes are independent. Unless ``in_sample=True`` says that these are the
    study's own people, the safeguard for reference LD is on.
    """

    def __init__(self, genotypes: "PlinkFiles | _Frame", in_sample: bool) -> None:
        if genotypes.people < 4:
            raise PdcombineError(
                f"A panel of {genotypes.people} people gives no LD. It needs 4, and hundreds are usual."
            )
        self._genotypes, self._in_sample = genotypes, bool(in_sample)

    @classmethod
    def from_plink(
        cls, prefix: str | os.PathLike[str] | Iterable[str | os.PathLike[str]], *, in_sample: bool = False
    ) -> "Panel":
        """Open PLINK 1 .bed, .bim and .fam files by their prefix, or by a list with one for each chromosome.

        Genotypes are read only when needed. The allele counted is the first of the .bim file.
        """
        prefixes = list(prefix) if isinstance(prefix, Iterable) and not isinstance(prefix, str) else [prefix]
        if not all(isinstance(each, str | os.PathLike) for each in prefixes):
            raise PdcombineError(f"Give the prefix of the PLINK files, or a list of prefixes, not {prefix!r}.")
        return cls(PlinkFiles.open(prefixes), in_sample)

    @classmethod
    def from_genotypes(
        cls, frame: pd.DataFrame, *, variants: pd.DataFrame | None = None, in_sample: bool = False
    ) -> "Panel":
        """Use a frame of allele counts or dosages, with a row for each person and a column for each SNP.

        The column names are the ids, and NaN is a missing genotype. ``variants`` may describe the
        columns, in their order or by id, with ``chrom``, ``pos``, ``effect_allele`` (the allele counted)
        and ``other_allele``. Without it no sign can be aligned, and all SNPs count as one chromosome.
        """
        return cls(_Frame(frame, variants), in_sample)

    def ld(self, ids: Iterable[Any]) -> pd.DataFrame:
        """The signed correlations among these SNPs, for the alleles that the panel counts.

        A SNP without variation has NaN. The frame does not remember the panel's size: pass it on with
        ``ld_n=``, or pass the panel itself, which also aligns alleles.
        """
        labels = pd.Index([ids] if isinstance(ids, str) else list(ids))
        check_size(len(labels))
        rows, _ = self._match(pd.DataFrame({"snp": labels}))
        if (rows < 0).any():
            raise PdcombineError(
                f"The panel lacks, or has more than once, {listing(labels[rows < 0])}. "
                f"Its ids are like {listing(self._variants['snp'])}. See panel.align()."
            )
        matrix = np.zeros((len(rows), len(rows)))
        for places, correlation in self._load(self._genotypes.read, rows, dense=True):
            matrix[np.ix_(places, places)] = correlation.array
        constant = matrix.diagonal() == 0
        matrix[constant], matrix[:, constant] = np.nan, np.nan
        return pd.DataFrame(matrix, index=labels, columns=labels)

    def align(self, snps: pd.DataFrame) -> pd.DataFrame:
        """What becomes of each row: ``snps`` with the columns ``panel_snp``, ``flipped`` and ``fate``.

        These fates are used: same, swapped, other_strand, other_strand_swapped, palindromic and
        palindromic_swapped. These are dropped: absent, allele_mismatch, ambiguous and no_variation.
        A palindromic SNP (A/T or C/G) is taken to be on the panel's strand. It is dropped from a group in
        which another SNP is on the other strand.
        """
        if not isinstance(snps, pd.DataFrame):
            raise PdcombineError("align() takes a DataFrame with an id column, and alleles if it has them.")
        variants = describe_variants(snps)
        if "effect_allele" not in variants or "effect_allele" not in self._variants:
            warn("The rows or the panel have no allele columns, so each row that matches by id is called 'same'.")
        rows, fate = self._match(variants)
        distinct = np.unique(rows[rows >= 0])
        for part in chunks(len(distinct), self._genotypes.people, budget=1 << 22):
            distinct[part][_centre(self._genotypes.read(distinct[part]))[2]] = -1
        fate[np.isin(rows, distinct[distinct >= 0])] = Fate.no_variation
        return snps.assign(
            panel_snp=self._variants["snp"].array.take(rows, allow_fill=True),
            flipped=np.isin(fate, FLIPPED),
            fate=pd.Index([each.name for each in Fate]).array.take(fate.astype(np.intp)),
        )

    def __repr__(self) -> str:
        kind = "in sample" if self._in_sample else "reference"
        return f"<Panel of {self._genotypes.people:,} people and {len(self._variants):,} SNPs, {kind}>"

    def __reduce__(self) -> tuple[Callable[..., "Panel"], tuple[Any, ...]]:
        return Panel, (self._genotypes, self._in_sample)

    @property
    def _reference_size(self) -> int | None:
        return None if self._in_sample else self._genotypes.people

    @property
    def _variants(self) -> pd.DataFrame:
        return self._genotypes.reference.variants

    @cached_property
    def _chromosome(self) -> Ints:
        if "chrom" not in self._variants:
            return np.zeros(len(self._variants), dtype=np.intp)
        return pd.factorize(chromosomes(self._variants["chrom"]))[0]

    def _match(self, variants: pd.DataFrame) -> tuple[Ints, Ints]:
        return self._genotypes.reference.match(variants)

    def _loader(self, sets: list[Ints]) -> Loader:
        """Each read of a file has a fixed cost, so small sets of SNPs share one."""
        if len(sets) == 1 or sum(map(len, sets)) * self._genotypes.people > 1 << 22:
            return partial(self._load, self._genotypes.read)
        wanted = np.unique(np.concatenate(sets))
        genotypes = self._genotypes.read(wanted)
        return partial(self._load, lambda rows: genotypes.take(wanted.searchsorted(rows), axis=0))

    def _load(self, read: Callable[[Ints], Floats], rows: Ints, dense: bool = False) -> Pieces:
        """For each chromosome, the places among ``rows`` of the SNPs that vary, and their LD."""
        people = self._genotypes.people
        check_size(
            len(rows), MAX_MATRIX if people > MAX_MATRIX else min(MAX_SNPS, max(MAX_MATRIX, 400_000_000 // people))
        )
        chromosome, pieces = self._chromosome[rows], []
        for each in dict.fromkeys(chromosome.tolist()):
            places = np.flatnonzero(chromosome == each)
            centred, called, varies = _centre(read(rows[places]))
            if not varies.all():
                places, centred, called = places[varies], centred[varies], None if called is None else called[varies]
            if len(places):
                pieces.append((places, _correlate(centred, called, dense)))
        return pieces


def _centre(genotypes: Floats) -> tuple[Floats, Bools | None, Bools]:
    """Genotypes less each SNP's mean, with 0 where missing; which were called; which SNPs vary."""
    mean, called = genotypes.mean(axis=1, keepdims=True), None
    if np.isnan(mean).any():
        called = ~np.isnan(genotypes)
        mean = genotypes.sum(axis=1, where=called, keepdims=True) / np.maximum(called.sum(axis=1, keepdims=True), 1)
        genotypes = np.where(called, genotypes, mean)
    genotypes -= mean
    return genotypes, called, np.einsum("ij,ij->i", genotypes, genotypes) > 1e-9


def _correlate(centred: Floats, called: Bools | None, dense: bool) -> Correlation:
    """Missing genotypes set to the mean would shrink r, so each pair is scaled by the people that it shares."""
    count, people = centred.shape
    if count > max(people, 0 if called is None else _PAIRWISE_UP_TO) and not dense:
        squares = np.einsum("ij,ij->i", centred, centred) * (1 if called is None else called.mean(axis=1))
        centred /= np.sqrt(squares)[:, None]
        return Correlation(centred, factored=True, from_genotypes=True)
    products = centred @ centred.T
    if called is None:
        scale = 1 / np.sqrt(products.diagonal())
        products *= scale * scale[:, None]
    else:
        squares = centred**2 @ called.T
        products /= np.sqrt(np.maximum(squares * squares.T, 1e-300))
    return Correlation(products, from_genotypes=True)


class _Frame:
    """Genotypes held in memory."""

    def __init__(self, frame: pd.DataFrame, variants: pd.DataFrame | None) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise PdcombineError("from_genotypes() takes a DataFrame, with a row a person and a column a SNP.")
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
            values = frame.to_numpy().T
        else:
            values = np.array([numbers(frame.iloc[:, i]) for i in range(frame.shape[1])])
        wrong = ((values < 0) | (values > 2 + 1e-6)).any(axis=1)
        if wrong.any():
            raise PdcombineError(
                f"Genotypes must count an allele, from 0 to 2, but those of {listing(frame.columns[wrong])} do not. "
                "Mark missing ones as NaN, not -9 or -1, and keep only SNPs in the columns."
            )
        self._values, self.people = np.array(values, order="C"), len(frame)
        described = pd.DataFrame({"snp": frame.columns}) if variants is None else _describe(frame.columns, variants)
        self.reference = Reference(described)

    def read(self, rows: Ints) -> Floats:
        return self._values[rows].astype(float, copy=False)


def _describe(ids: pd.Index, variants: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(variants, pd.DataFrame):
        raise PdcombineError("variants= must be a DataFrame with a row for each genotype column.")
    described = describe_variants(variants)
    labels = pd.Index(described["snp"])
    if labels.tolist() == ids.tolist() or labels.tolist() == list(range(len(ids))) != sorted(ids, key=str):
        return described.assign(snp=ids)
    if not labels.is_unique or not ids.isin(labels).all():
        raise PdcombineError(
            f"variants= must have one row for each genotype column. Its ids are like {listing(labels)}, "
            f"and the columns are like {listing(ids)}."
        )
    return described.iloc[labels.get_indexer(ids)].reset_index(drop=True)
