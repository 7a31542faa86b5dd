"""``Panel``, the public class for LD from genotypes, a matrix or measurements, and a dict of panels as a source."""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...columns.names import normalise_name
from ...diagnostics import Diagnostic, Diagnostics, Severity, warn
from ...errors import PdcombineError, id_mismatch, is_large_loss, listing
from ...frames.grouping import Grouping
from ...genomics.alleles import FLIPPED, AlleleMatch
from ...genomics.variants import describe_variants
from ..matrix import check_size
from .adjusted import FEWEST_INDIVIDUALS, mixed, residualized
from .base import Alignment, InputRows, LdSource
from .features import FeatureSource
from .genotype_source import GenotypesInMemory, GenotypeSource
from .panel_source import PanelSource
from .plink import PlinkFiles
from .precomputed import PrecomputedSource

NO_PANEL = Diagnostic("no_panel", "ld= has no panel for this group's first key")


class Panel:
    """A sample of genotypes, from which each group's linkage disequilibrium (LD) is computed when needed.

    Open one with ``Panel.from_plink`` or ``Panel.from_genotypes``, or from precomputed LD with
    ``Panel.from_matrix``, and pass it as ``ld=``. If the GWAS had covariates or several ancestries, see
    ``residualize`` and ``mix``. Rows are
    matched to it by id, or else by chromosome, position and alleles, and their signs are aligned to its
    alleles. Rows that it lacks, or in which it does not vary, are dropped and counted in ``n_dropped``.
    SNPs on different chromosomes are independent. Decorrelation is regularised, which also allows for
    the panel's sampling error unless ``in_sample=True`` says that these are the study's own individuals.

    For peptides, transcripts and other features that are not SNPs, see ``Panel.from_data``.
    """

    def __init__(self, source: PanelSource) -> None:
        if source.sample_size < FEWEST_INDIVIDUALS:
            raise PdcombineError(
                f"A panel of {source.sample_size:.0f} individuals gives no LD. It needs 4, and hundreds are usual."
            )
        self._source = source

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
            Whether these are the study's own individuals.
        keep : list of ids, optional
            The individuals to use, by PLINK's IID: those of the study's ancestry, for example. Leave out relatives too,
            since everyone counts as unrelated.
        """
        prefixes = list(prefix) if isinstance(prefix, Iterable) and not isinstance(prefix, str) else [prefix]
        if not all(isinstance(each, str | os.PathLike) for each in prefixes):
            raise PdcombineError(f"Give the prefix of the PLINK files, or a list of prefixes, not {prefix!r}.")
        if keep is not None and (isinstance(keep, str | pd.DataFrame) or not isinstance(keep, Iterable)):
            raise PdcombineError(f"keep= takes a list or a column of individuals' ids, not this {type(keep).__name__}.")
        files = PlinkFiles.open(
            prefixes, None if keep is None else tuple(sorted({str(individual) for individual in keep}))
        )
        if absent := files.absent_individuals:
            warn(
                "keep_absent",
                f"The panel lacks {len(absent):,} of the individuals in keep= ({listing(absent)}); it uses the rest.",
            )
        return cls(GenotypeSource(files, bool(in_sample)))

    @classmethod
    def from_genotypes(
        cls, frame: pd.DataFrame, *, variants: pd.DataFrame | None = None, in_sample: bool = False
    ) -> "Panel":
        """Use a frame of allele counts or dosages, with a row for each individual and a column for each SNP.

        The column names are the ids, and NaN is a missing genotype. ``variants`` may describe the
        columns, in their order or by id, with ``chrom``, ``pos``, ``effect_allele`` (the allele counted)
        and ``other_allele``. Without it no sign can be aligned, and all SNPs count as one chromosome.
        """
        return cls(GenotypeSource(GenotypesInMemory(frame, variants), bool(in_sample)))

    @classmethod
    def from_matrix(
        cls, matrix: object, *, variants: pd.DataFrame, sample_size: float, in_sample: bool = False
    ) -> "Panel":
        """Use precomputed LD, with the alleles and positions of its variants, so that signs are aligned for you.

        Only the entries that a group needs are read, so the matrix may cover a whole genome. An array, a memory map
        or a CSR matrix is not copied, so do not change it afterwards. Another sparse format is copied to CSR, and a
        DataFrame in another order than ``variants`` is copied too.

        Parameters
        ----------
        matrix : array, memory map, SciPy sparse matrix or function
            Signed correlations r. A function takes ascending row numbers of ``variants``, and returns their
            square matrix. A sparse matrix may store one triangle. A group gets a note if the matrix lacks some of
            its pairs. A variant with NaN or 0 on the diagonal is taken to have no variation.
        variants : DataFrame
            A row for each row of the matrix, in its order, with ``snp``, ``chrom``, ``pos``, ``effect_allele``
            (the allele counted) and ``other_allele``, or their usual names. A ``frequency`` is used to filter rare
            SNPs; without it, that of the summary statistics is.
        sample_size : int
            The number of individuals from whom the LD was computed.
        in_sample : bool, default False
            Whether those are the individuals of the study.

        Examples
        --------
        >>> import numpy as np, pandas as pd, pdcombine
        >>> variants = pd.DataFrame({"snp": ["rs1", "rs2"], "effect_allele": "A", "other_allele": "G"})
        >>> panel = pdcombine.Panel.from_matrix(np.array([[1, 0.8], [0.8, 1]]), variants=variants, sample_size=5000)
        >>> snps = variants.assign(effect_allele=["A", "G"], other_allele=["G", "A"], z=[3.0, -2.4])
        >>> snps.pcomb.chisq(ld=panel, keep_variance=1)["statistic"].round(6).item()
        9.0
        """
        return cls(PrecomputedSource(matrix, variants, sample_size, in_sample))

    @staticmethod
    def from_data(frame: pd.DataFrame) -> "Panel":
        """Use a study's own measurements, with a row for each sample and a column for each feature.

        The features may be peptides, transcripts, guides or probes. The column names are their ids, and NaN
        is a missing value. Give residuals, with the effects of the design taken out: real effects would be mistaken for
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

    def residualize(self, covariates: pd.DataFrame) -> "Panel":
        """A new panel whose LD is that of the genotypes after regression on some covariates.

        Use it when the GWAS adjusted for covariates that are related to genotype, such as ancestry or principal
        components. Its z-scores then have the correlations of the residuals. After ``mix``, or before it, each
        population is regressed separately.

        Parameters
        ----------
        covariates : DataFrame
            Indexed by individual id: PLINK's IID, or the index of the genotypes. Text and categorical columns are
            factors, and a constant is always included. Individuals without all their covariates are left out, with a
            warning.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> counts = pd.DataFrame({"rs1": [0, 0, 1, 1, 1, 1, 2, 2], "rs2": [0, 1, 0, 1, 1, 2, 1, 2]})
        >>> counts.index = list("abcdefgh")
        >>> panel = pdcombine.Panel.from_genotypes(counts, in_sample=True)
        >>> covariates = pd.DataFrame({"ancestry": ["AFR"] * 4 + ["EUR"] * 4}, index=counts.index)
        >>> [abs(each.ld(["rs1", "rs2"]).iloc[0, 1]).round(2).item() for each in (panel, panel.residualize(covariates))]
        [0.5, 0.0]
        """
        return Panel(residualized(self._genotype_source("residualize"), covariates))

    def mix(self, populations: pd.Series, sample_sizes: Mapping[Hashable, float]) -> "Panel":
        """A new panel for an inverse-variance meta-analysis of several ancestries.

        Its LD is that of the covariance within populations, averaged with the weights that they have in the GWAS. A
        pooled panel also has the correlations that differences in allele frequency create, which such a GWAS lacks.

        Parameters
        ----------
        populations : Series
            From individual id to the label of a population. Individuals with no label, or with one that is not in
            ``sample_sizes``, are left out.
        sample_sizes : mapping
            From each label to its effective sample size in the GWAS, which is 4 / (1 / cases + 1 / controls) for a
            case-control study. Only their ratios matter.

        Examples
        --------
        >>> import numpy as np, pandas as pd, pdcombine
        >>> counts = pd.DataFrame(np.random.default_rng(0).binomial(2, 0.3, (400, 2)), columns=["rs1", "rs2"])
        >>> ancestry = pd.Series(["EUR"] * 200 + ["EAS"] * 200)
        >>> pdcombine.Panel.from_genotypes(counts).mix(ancestry, {"EUR": 300_000, "EAS": 100_000})
        <Panel of 400 individuals and 2 SNPs, reference, mixed from 2 populations with an effective size of 320>
        """
        return Panel(mixed(self._genotype_source("mix"), populations, sample_sizes))

    def ld(self, ids: Iterable[Hashable]) -> pd.DataFrame:
        """The signed correlations among these SNPs, for the alleles that the panel counts.

        A SNP without variation has NaN. The frame does not remember the panel's size: pass it on with
        ``ld_n=``, or pass the panel itself, which also aligns alleles.
        """
        labels = pd.Index([ids] if isinstance(ids, str) else list(ids))
        check_size(len(labels))
        rows, _ = self._source.index.match(pd.DataFrame({"snp": labels}))
        if (rows < 0).any():
            raise PdcombineError(
                f"The panel lacks, or has more than once, {listing(labels[rows < 0])}. "
                f"Its ids are like {listing(self._variants['snp'])}. See panel.align()."
            )
        if isinstance(self._source, PrecomputedSource) and self._source.lacks_pairs(rows):
            warn("unstored_pairs", "The sparse matrix does not store some of these pairs, which are given as 0.")
        return pd.DataFrame(self._source.matrix(rows), index=labels, columns=labels)

    def align(self, snps: pd.DataFrame) -> pd.DataFrame:
        """How each row matches the panel: ``snps`` with the columns ``panel_snp``, ``flipped`` and ``fate``.

        A row is used if its ``fate`` is same, swapped, other_strand, other_strand_swapped, palindromic or
        palindromic_swapped. It is dropped if that is absent, allele_mismatch, ambiguous or no_variation.
        A palindromic SNP (A/T or C/G) is taken to be on the panel's strand. It is dropped from a group in
        which another SNP is on the other strand.
        """
        if not isinstance(snps, pd.DataFrame):
            raise PdcombineError("align() takes a DataFrame with an id column, and alleles if it has them.")
        variants = describe_variants(snps)
        if "effect_allele" not in variants or "effect_allele" not in self._variants:
            warn(
                "align_without_alleles",
                "The rows or the panel have no allele columns, so each row that matches by id is called 'same'.",
            )
        rows, status = self._source.index.match(variants)
        status[(rows >= 0) & ~self._source.is_polymorphic(rows)] = AlleleMatch.no_variation
        return snps.assign(
            panel_snp=self._variants["snp"].array.take(rows, allow_fill=True),
            flipped=np.isin(status, FLIPPED),
            fate=pd.Index([each.name for each in AlleleMatch]).array.take(status.astype(np.intp)),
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
        index = self._source.index
        if not isinstance(snps, pd.DataFrame):
            raise PdcombineError("locate() takes a DataFrame with an id column, such as read_sumstats() gives.")
        if not {"chrom", "pos"} <= set(index.variants):
            raise PdcombineError("This panel has no positions. Give it variants= with chrom and pos.")
        variants = describe_variants(snps)
        rows = index.find(variants)
        located = (rows >= 0) & (index.chromosome[rows] >= 0) & (index.positions[rows] > 0)
        if len(snps) and not located.any():
            others = "the panel's SNPs that have a position"
            raise PdcombineError(id_mismatch("id of the rows", variants["snp"], others, self._variants["snp"]))
        lost = int(np.count_nonzero(~located))
        if is_large_loss(lost, len(snps)):
            warn(
                "rows_not_located",
                f"The panel lacks {lost:,} of the {len(snps):,} rows, which now have no position and fall in no gene.",
            )
        chrom = index.chromosome_names.array.take(np.where(located, index.chromosome[rows], -1), allow_fill=True)
        pos = np.where(located, index.positions[rows], 0).astype(np.int64)
        # A column such as POS would be taken for the position before ours.
        clashing = {
            name: f"{name}_file"
            for name in snps
            if normalise_name(name) in ("chrom", "pos") and name != normalise_name(name)
        }
        return snps.rename(columns=clashing).assign(
            chrom=chrom, pos=pd.arrays.IntegerArray(pos, ~located) if lost else pos
        )

    def __repr__(self) -> str:
        role = "in sample" if self._source.in_sample else "reference"
        listed = len(self._variants) - np.count_nonzero(self._variants.get("split", 0))
        individuals = self._source.genotypes_per_variant or round(self._source.sample_size)
        adjustment = self._source.adjustment if isinstance(self._source, GenotypeSource) else None
        if adjustment and adjustment.is_mixture:
            size = f"{adjustment.effective_size:,.0f}"
            role += f", mixed from {len(adjustment.shares)} populations with an effective size of {size}"
        if adjustment and adjustment.covariates.size:
            role += ", residualized"
        return f"<Panel of {individuals:,} individuals and {listed:,} SNPs, {role}>"

    def __reduce__(self) -> tuple[Callable[..., "Panel"], tuple[object, ...]]:
        return Panel, (self._source,)

    def _genotype_source(self, caller: str) -> GenotypeSource:
        if not isinstance(source := source_of_panel(self), GenotypeSource):
            raise PdcombineError(
                f"{caller}() needs each individual's genotypes, which this panel lacks. See Panel.from_plink()."
            )
        return source

    @property
    def _variants(self) -> pd.DataFrame:
        return self._source.index.variants


class _DataPanel(Panel):
    """A panel from ``Panel.from_data``, which has measured features and no genotypes."""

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
        return f"<Panel of {self._features.n_samples:,} samples and {self._features.n_features:,} features>"

    def __reduce__(self) -> tuple[Callable[..., Panel], tuple[object, ...]]:
        return _DataPanel, (self._features,)


def source_of_panel(panel: Panel) -> PanelSource | FeatureSource:
    """The source of LD behind a panel."""
    return panel._features if isinstance(panel, _DataPanel) else panel._source


class PanelPerKey(LdSource):
    """A panel for each value of the first group key, such as one for each ancestry. The panels are of one class."""

    def __init__(self, sources: Mapping[Hashable, LdSource]) -> None:
        self._sources = sources
        self._first = next(iter(sources.values()))
        self.messages, self.of_snps = self._first.messages, self._first.of_snps
        self.feature_samples = min(filter(None, (each.feature_samples for each in sources.values())), default=None)

    @property
    def matches_only_names(self) -> bool:
        return self._first.matches_only_names

    @property
    def key_examples(self) -> list[object]:
        return list(self._sources)

    def keys_needed(self, grouping: Grouping) -> str:
        return "It needs the values of the first group key, so put the key that chooses the panel first."

    def align(self, rows: InputRows, diagnostics: Diagnostics) -> Iterator[Alignment]:
        grouping = rows.grouping
        if grouping.keys is None:
            raise PdcombineError(
                f"ld= has a panel for each of {listing(self._sources)}, but the rows are not grouped. Group by the "
                'column with those values first, as in groupby(["ancestry", "gene"]).'
            )
        value_of_key, values = pd.factorize(grouping.keys.get_level_values(0), use_na_sentinel=False)
        value_of_row = np.append(value_of_key, -1)[grouping.codes]
        for number, value in enumerate(values.tolist()):
            if value not in self._sources:
                diagnostics.append(NO_PANEL.at(value_of_key == number))
                continue
            members, found = np.flatnonzero(value_of_row == number), Diagnostics()
            for alignment in self._sources[value].align(rows.take(members), found):
                dropped = {cause: members[which] for cause, which in alignment.dropped.items()}
                yield replace(alignment, rows=members[alignment.rows], dropped=dropped)
            for each in found:
                is_warning = each.severity is Severity.WARNING
                diagnostics.append(replace(each, text=f"For {value!r}: {each.text}") if is_warning else each)
