"""The public face of a panel: LD on demand from genotypes."""

import os
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import pandas as pd

from ..dependence.correlation import check_size
from ..dependence.estimate import Centred
from ..errors import PdcombineError, listing, warn
from ..numerics.ragged import chunks
from .alleles import FLIPPED, Fate, describe_variants
from .genotypes import FrameGenotypes, Genotypes
from .panel_source import PanelSource
from .plink import PlinkFiles


class Panel:
    """A sample of genotypes, from which each group's LD is computed as it is needed.

    Open one with ``Panel.from_plink`` or ``Panel.from_genotypes``, and pass it as ``ld=``. Rows are
    matched to it by id, or else by chromosome, position and alleles, and their signs are aligned to its
    alleles. Rows that it lacks, or in which it does not vary, are dropped and counted in ``n_dropped``.
    SNPs on different chromosomes are independent. Unless ``in_sample=True`` says that these are the
    study's own people, the safeguard for reference LD is on.
    """

    def __init__(self, genotypes: Genotypes, in_sample: bool) -> None:
        if genotypes.people < 4:
            raise PdcombineError(
                f"A panel of {genotypes.people} people gives no LD. It needs 4, and hundreds are usual."
            )
        self._genotypes = genotypes
        self._source = PanelSource(genotypes, bool(in_sample))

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
        return cls(FrameGenotypes(frame, variants), in_sample)

    def ld(self, ids: Iterable[Hashable]) -> pd.DataFrame:
        """The signed correlations among these SNPs, for the alleles that the panel counts.

        A SNP without variation has NaN. The frame does not remember the panel's size: pass it on with
        ``ld_n=``, or pass the panel itself, which also aligns alleles.
        """
        labels = pd.Index([ids] if isinstance(ids, str) else list(ids))
        check_size(len(labels))
        rows, _ = self._genotypes.reference.match(pd.DataFrame({"snp": labels}))
        if (rows < 0).any():
            raise PdcombineError(
                f"The panel lacks, or has more than once, {listing(labels[rows < 0])}. "
                f"Its ids are like {listing(self._variants['snp'])}. See panel.align()."
            )
        return pd.DataFrame(self._source.matrix(rows), index=labels, columns=labels)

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
        rows, fate = self._genotypes.reference.match(variants)
        distinct = np.unique(rows[rows >= 0])
        constant = np.zeros(len(distinct), dtype=bool)
        for part in chunks(len(distinct), self._genotypes.people, budget=1 << 22):
            constant[part] = ~Centred.of(self._genotypes.read(distinct[part])).varies
        fate[np.isin(rows, distinct[constant])] = Fate.no_variation
        return snps.assign(
            panel_snp=self._variants["snp"].array.take(rows, allow_fill=True),
            flipped=np.isin(fate, FLIPPED),
            fate=pd.Index([each.name for each in Fate]).array.take(fate.astype(np.intp)),
        )

    def __repr__(self) -> str:
        kind = "in sample" if self._source.in_sample else "reference"
        return f"<Panel of {self._genotypes.people:,} people and {len(self._variants):,} SNPs, {kind}>"

    def __reduce__(self) -> tuple[Callable[..., "Panel"], tuple[Genotypes, bool]]:
        return Panel, (self._genotypes, self._source.in_sample)

    @property
    def _variants(self) -> pd.DataFrame:
        return self._genotypes.reference.variants


def source_of_panel(panel: Panel) -> PanelSource:
    return panel._source
