"""The public face of a panel: LD on demand from genotypes."""

import os
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import pandas as pd

from ..columns.names import normalise_name
from ..dependence.correlation import check_size
from ..dependence.estimate import correlation_of
from ..errors import PdcombineError, is_large_loss, listing, warn
from ..genomics.alleles import FLIPPED, AlleleMatch
from ..genomics.variants import describe_variants
from ..numerics.ragged import chunks
from .features import FeatureSource
from .genotype_store import FrameGenotypes, Genotypes
from .panel_source import PanelSource
from .plink import PlinkFiles


class Panel:
    """A sample of genotypes, from which each group's LD is computed as it is needed.

    Open one with ``Panel.from_plink`` or ``Panel.from_genotypes``, and pass it as ``ld=``. Rows are
    matched to it by id, or else by chromosome, position and alleles, and their signs are aligned to its
    alleles. Rows that it lacks, or in which it does not vary, are dropped and counted in ``n_dropped``.
    SNPs on different chromosomes are independent. Decorrelation has its safeguard, which also allows for
    the panel's sampling error unless ``in_sample=True`` says that these are the study's own people.

    For peptides, transcripts and other features that are not SNPs, see ``Panel.from_data``.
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
        cls,
        prefix: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
        *,
        in_sample: bool = False,
        keep: Iterable[Hashable] | None = None,
    ) -> "Panel":
        """Open PLINK files by their prefix, or by a list with a prefix for each chromosome.

        They are .bed, .bim and .fam, or .pgen with .pvar and .psam or with .bim and .fam. Genotypes are read
        only when needed, as dosages if a .pgen has them. The allele counted is the first of the .bim file, or
        ALT. Of several ALT alleles, a row is matched to its own.

        Parameters
        ----------
        in_sample : bool, default False
            Whether these are the study's own people.
        keep : list of ids, optional
            The people to use, by PLINK's IID: those of the study's ancestry, for one. Leave out relatives too,
            since everyone counts as one person.
        """
        prefixes = list(prefix) if isinstance(prefix, Iterable) and not isinstance(prefix, str) else [prefix]
        if not all(isinstance(each, str | os.PathLike) for each in prefixes):
            raise PdcombineError(f"Give the prefix of the PLINK files, or a list of prefixes, not {prefix!r}.")
        if keep is not None and (isinstance(keep, str | pd.DataFrame) or not isinstance(keep, Iterable)):
            raise PdcombineError(f"keep= takes a list or a column of people's ids, not this {type(keep).__name__}.")
        files = PlinkFiles.open(prefixes, None if keep is None else tuple(sorted({str(person) for person in keep})))
        if absent := files.absent_people:
            warn(f"The panel lacks {len(absent):,} of the people in keep= ({listing(absent)}); it uses the rest.")
        return cls(files, in_sample)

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

    @staticmethod
    def from_data(frame: pd.DataFrame) -> "Panel":
        """Use a study's own measurements, with a row for each sample and a column for each feature.

        The features may be peptides, transcripts, guides or probes. The column names are their ids, and NaN
        is a gap. Give residuals, with the effects of the design taken out: real effects would pass for
        correlation, and cost power. Each pair is correlated over the samples that have both. A feature that
        is absent or does not vary is dropped, and counted in ``n_dropped``.

        The correlated null is the default, since decorrelation needs far more samples than features. With
        under 200 samples, a test of a direction counts every correlation as positive, which is conservative.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> residuals = pd.DataFrame({"a": [1, -1, 2, -2, 0], "b": [1, -2, 2, None, -1]})
        >>> peptides = pd.DataFrame({"peptide": ["a", "b"], "pvalue": [0.01, 0.02]})
        >>> peptides.pcomb.chisq(ld=pdcombine.Panel.from_data(residuals))[["dependence", "pvalue"]].round(3)
           dependence  pvalue
        0  correlated   0.014
        """
        return _DataPanel(FeatureSource(frame))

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
        constant = np.ones(len(distinct), dtype=bool)
        for part in chunks(len(distinct), self._genotypes.people, budget=1 << 22):
            varying, _ = correlation_of(self._genotypes.read(distinct[part]))
            constant[part][varying] = False
        fate[np.isin(rows, distinct[constant])] = AlleleMatch.no_variation
        return snps.assign(
            panel_snp=self._variants["snp"].array.take(rows, allow_fill=True),
            flipped=np.isin(fate, FLIPPED),
            fate=pd.Index([each.name for each in AlleleMatch]).array.take(fate.astype(np.intp)),
        )

    def locate(self, snps: pd.DataFrame) -> pd.DataFrame:
        """The same rows with the panel's ``chrom`` and ``pos``, found by id, and missing where it lacks the SNP.

        Use it before ``assign_genes`` for a file without positions, or one on another genome build than
        the panel and the genes.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> variants = pd.DataFrame({"snp": ["rs1"], "chrom": 7, "pos": 1500})
        >>> panel = pdcombine.Panel.from_genotypes(pd.DataFrame({"rs1": [0, 1, 2, 1]}), variants=variants)
        >>> panel.locate(pd.DataFrame({"snp": ["rs1"], "pvalue": 0.2}))
           snp  pvalue chrom   pos
        0  rs1     0.2     7  1500
        """
        reference = self._genotypes.reference
        if not isinstance(snps, pd.DataFrame):
            raise PdcombineError("locate() takes a DataFrame with an id column, such as read_sumstats() gives.")
        if not {"chrom", "pos"} <= set(reference.variants):
            raise PdcombineError("This panel has no positions. Give from_genotypes() variants= with chrom and pos.")
        variants = describe_variants(snps)
        rows = reference.find(variants)
        placed = (rows >= 0) & (reference.chromosome[rows] >= 0) & (reference.positions[rows] > 0)
        if len(snps) and not placed.any():
            raise PdcombineError(
                f"No id of the rows ({listing(variants['snp'])}) has a place in the panel, whose ids are like "
                f"{listing(self._variants['snp'])}. Use the same kind of id in both."
            )
        lost = int(np.count_nonzero(~placed))
        if is_large_loss(lost, len(snps)):
            warn(f"The panel lacks {lost:,} of the {len(snps):,} rows, which now have no position and fall in no gene.")
        chrom = reference.chromosome_names.array.take(np.where(placed, reference.chromosome[rows], -1), allow_fill=True)
        pos = np.where(placed, reference.positions[rows], 0).astype(np.int64)
        # A column such as POS would be taken for the position before ours.
        rivals = {
            name: f"{name}_file"
            for name in snps
            if normalise_name(name) in ("chrom", "pos") and name != normalise_name(name)
        }
        return snps.rename(columns=rivals).assign(
            chrom=chrom, pos=pd.arrays.IntegerArray(pos, ~placed) if lost else pos
        )

    def __repr__(self) -> str:
        kind = "in sample" if self._source.in_sample else "reference"
        listed = len(self._variants) - np.count_nonzero(self._variants.get("split", 0))
        return f"<Panel of {self._genotypes.people:,} people and {listed:,} SNPs, {kind}>"

    def __reduce__(self) -> tuple[Callable[..., "Panel"], tuple[object, ...]]:
        return Panel, (self._genotypes, self._source.in_sample)

    @property
    def _variants(self) -> pd.DataFrame:
        return self._genotypes.reference.variants


class _DataPanel(Panel):
    def __init__(self, features: FeatureSource) -> None:
        self._features = features

    def ld(self, ids: Iterable[Hashable]) -> pd.DataFrame:
        """The correlations among these features, with NaN for one that does not vary."""
        return self._features.matrix(pd.Index([ids] if isinstance(ids, str) else list(ids)))

    def align(self, snps: pd.DataFrame) -> pd.DataFrame:
        raise PdcombineError("A panel from from_data() has nothing to align: rows match its columns by id alone.")

    def locate(self, snps: pd.DataFrame) -> pd.DataFrame:
        raise PdcombineError("A panel from from_data() has no positions. Open one with Panel.from_plink().")

    def __repr__(self) -> str:
        features, samples = self._features.shape
        return f"<Panel of {samples:,} samples and {features:,} features>"

    def __reduce__(self) -> tuple[Callable[..., Panel], tuple[object, ...]]:
        return _DataPanel, (self._features,)


def source_of_panel(panel: Panel) -> PanelSource | FeatureSource:
    return panel._features if isinstance(panel, _DataPanel) else panel._source
