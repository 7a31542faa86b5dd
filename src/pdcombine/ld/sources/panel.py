"""``Panel``, the public class for LD from genotypes or from measurements, and a dict of panels as a source."""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...columns.names import normalise_name
from ...diagnostics import Diagnostic, Diagnostics, Severity, warn
from ...errors import PdcombineError, id_mismatch, is_large_loss, listing
from ...genomics.alleles import FLIPPED, AlleleMatch
from ...genomics.variants import describe_variants
from ..matrix import check_size
from .base import Alignment, InputRows, LdSource
from .features import FeatureSource
from .genotype_source import Genotypes, GenotypesInMemory, GenotypeSource
from .plink import PlinkFiles

NO_PANEL = Diagnostic("no_panel", "ld= has no panel for this group's first key")


class Panel:
    """A sample of genotypes, from which each group's LD is computed as it is needed.

    Open one with ``Panel.from_plink`` or ``Panel.from_genotypes``, and pass it as ``ld=``. Rows are
    matched to it by id, or else by chromosome, position and alleles, and their signs are aligned to its
    alleles. Rows that it lacks, or in which it does not vary, are dropped and counted in ``n_dropped``.
    SNPs on different chromosomes are independent. Decorrelation is regularised, which also allows for
    the panel's sampling error unless ``in_sample=True`` says that these are the study's own people.

    For peptides, transcripts and other features that are not SNPs, see ``Panel.from_data``.
    """

    def __init__(self, genotypes: Genotypes, in_sample: bool) -> None:
        if genotypes.n_individuals < 4:
            raise PdcombineError(
                f"A panel of {genotypes.n_individuals} people gives no LD. It needs 4, and hundreds are usual."
            )
        self._genotypes = genotypes
        self._source = GenotypeSource(genotypes, bool(in_sample))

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
        files = PlinkFiles.open(
            prefixes, None if keep is None else tuple(sorted({str(individual) for individual in keep}))
        )
        if absent := files.absent_individuals:
            warn(
                "keep_absent",
                f"The panel lacks {len(absent):,} of the people in keep= ({listing(absent)}); it uses the rest.",
            )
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
        return cls(GenotypesInMemory(frame, variants), in_sample)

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
        rows, _ = self._genotypes.index.match(pd.DataFrame({"snp": labels}))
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
            warn(
                "align_without_alleles",
                "The rows or the panel have no allele columns, so each row that matches by id is called 'same'.",
            )
        rows, status = self._genotypes.index.match(variants)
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
        index = self._genotypes.index
        if not isinstance(snps, pd.DataFrame):
            raise PdcombineError("locate() takes a DataFrame with an id column, such as read_sumstats() gives.")
        if not {"chrom", "pos"} <= set(index.variants):
            raise PdcombineError("This panel has no positions. Give from_genotypes() variants= with chrom and pos.")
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
        return f"<Panel of {self._genotypes.n_individuals:,} people and {listed:,} SNPs, {role}>"

    def __reduce__(self) -> tuple[Callable[..., "Panel"], tuple[object, ...]]:
        return Panel, (self._genotypes, self._source.in_sample)

    @property
    def _variants(self) -> pd.DataFrame:
        return self._genotypes.index.variants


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


def source_of_panel(panel: Panel) -> GenotypeSource | FeatureSource:
    """The source of LD behind a panel."""
    return panel._features if isinstance(panel, _DataPanel) else panel._source


class PanelPerKey(LdSource):
    """A panel for each value of the first group key, such as one for each ancestry. The panels are of one class."""

    def __init__(self, sources: Mapping[Hashable, LdSource]) -> None:
        self._sources = sources
        self._first = next(iter(sources.values()))
        self.messages, self.of_snps = self._first.messages, self._first.of_snps

    @property
    def matches_only_names(self) -> bool:
        return self._first.matches_only_names

    @property
    def key_examples(self) -> list[object]:
        return list(self._sources)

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
