"""The interface behind every form of ``ld=``.

An `LdSource` aligns the input rows with its variants, which it numbers. The `Alignment` then makes an `LdReader` for
each tile of neighbouring groups, which gives the LD of those groups.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, Diagnostics, GroupError, warning
from ...errors import listing
from ...frames.grouping import Grouping
from ...frames.status import RowStatus
from ...genomics.variants import describe_variants
from ...numerics import Bools, Floats, Ints
from ...numerics.ragged import chunks
from ..matrix import LdMatrix, r_with_lead

NOT_IN_LD = Diagnostic("not_in_ld", "none of the group's SNPs is in the LD, or none varies there")
LEAD_DROPPED = Diagnostic(
    "lead_dropped",
    "the smallest P-value is in a row that was dropped, and alone it would give a far smaller result; "
    "see why with panel.align(), or use simes without ld=, if it has ten or more minor alleles in the study",
)
FEW_SAMPLES = Diagnostic(
    "few_samples",
    "the correlations seem to rest on too few samples to decorrelate, so the result may be far too small; "
    "use decorrelate=False, which is the default with Panel.from_data",
)

_GROUPS_AT_ONCE = 32


class Candidates(Protocol):
    """The conditioning SNPs of a call, as a source of LD sees them."""

    variants: pd.DataFrame  # as `describe_variants` gives them

    def of_key(self, key: int, by_distance: bool) -> Ints:
        """The SNPs of a group key's analysis. ``by_distance`` leaves out those that lie far from its rows."""


@dataclass(frozen=True)
class InputRows:
    """The rows that a source has to align, and what its checks need to know of the call."""

    grouping: Grouping
    ids: pd.Index | pd.Series
    z: Floats  # of the first trait
    signed: bool  # the signs of the effects matter
    by_id: bool  # the rows cannot be matched by their order, as they are compared with other SNPs
    decorrelate: bool = False
    regularised: bool = False  # by ld_n=
    conditioning: Candidates | None = None
    ridge: bool = False

    @property
    def any_decorrelation(self) -> bool:
        """Whether the call decorrelates, fully or by the ridge test, and so needs LD that fits the study closely."""
        return self.decorrelate or self.ridge

    def describe(self, rows: Ints, among: Ints | None = None) -> pd.DataFrame:
        """The variants of some rows, as `describe_variants` gives them. The rows may be indices into ``among``."""
        rows = rows if among is None else among[rows]
        return describe_variants(self.grouping.frame.take(rows), self.ids.take(rows))

    def take(self, rows: Ints) -> "InputRows":
        """Some of the rows, which make up whole groups. The group keys keep their numbers."""
        codes = self.grouping.codes[rows]
        sizes = np.bincount(codes, minlength=len(self.grouping))
        grouping = replace(self.grouping, frame=self.grouping.frame.take(rows), codes=codes, sizes=sizes)
        return replace(self, grouping=grouping, ids=self.ids.take(rows), z=self.z[rows])


class LdReader:
    """The LD of some sets of variants that were read together."""

    def ld(self, variants: Ints) -> list[LdMatrix]:
        """The LD of one set, as a matrix for each chromosome, without the variants that do not vary.

        Each matrix's ``snps`` are indices into ``variants``. It may raise GroupError.
        """
        raise NotImplementedError

    def ld_of_sets(self, sets: list[Ints]) -> list[list[LdMatrix]]:
        """The `ld` of several sets."""
        return list(map(self.ld, sets))

    def mac(self, variants: Ints) -> Floats | None:
        """The minor allele counts of some variants, in the individuals behind the LD. None if the source lacks them."""
        return None

    def squares(self, variants: Ints) -> Floats | None:
        """The residual sums of squares of the genotypes of one set, or None if the source has no genotypes."""
        return None

    def coverage(self, variants: Ints) -> Floats | None:
        """For a mixture of populations, the share of the GWAS that is of those in which each variant is not rare."""
        return None

    def lacks_pairs(self, variants: Ints) -> bool:
        """Whether some pairs of these variants are not stored, and so count as uncorrelated."""
        return False

    def detached(self, sets: list[Ints]) -> "LdReader":
        """A reader that holds the data of these sets and nothing else, for another process. It may raise GroupError.

        It need not have `lacks_pairs`.
        """
        return _CopiedReader(self, sets)


class _CopiedReader(LdReader):
    """The LD matrices and minor allele counts of some sets, copied from another reader."""

    def __init__(self, reader: LdReader, sets: list[Ints]) -> None:
        self._ld = {key: reader.ld(variants) for key, variants in {tuple(each.tolist()): each for each in sets}.items()}
        self._variants = np.sort(np.concatenate(sets))
        self._mac = reader.mac(self._variants)

    def ld(self, variants: Ints) -> list[LdMatrix]:
        return self._ld[tuple(variants.tolist())]

    def mac(self, variants: Ints) -> Floats | None:
        return None if self._mac is None else self._mac[self._variants.searchsorted(variants)]


class ConditioningAlignment(NamedTuple):
    """The SNPs of ``given=`` that may apply to one group key, in a source. Each array has an entry for each SNP."""

    snps: Ints  # its number among the call's conditioning SNPs
    variant: Ints  # -1 if the source lacks the SNP
    flip: Floats
    ambiguous_strand: Bools


@dataclass
class Alignment:
    """Some input rows, each matched to a variant of a source."""

    rows: Ints
    variant: Ints  # of each row, or -1. The numbers do not depend on the order of the rows
    read: Callable[[list[Ints]], LdReader]  # takes the sets of variants that will be asked for; may raise GroupError
    id_examples: list[object]  # from the source, to show if nothing matches
    flip: Floats | None = None  # for each row, -1 if the source counts the other allele, else 1
    sample_size: float | None = None  # of the individuals behind the LD, if the source knows it
    in_sample: bool = False
    genotypes_per_variant: int = 0  # that a reader holds in memory
    covariates: int = 0  # on which the genotypes were regressed
    dropped: dict[RowStatus, Ints] = field(default_factory=dict)  # the input rows that have no variant, by cause
    conditioning: Callable[[int], ConditioningAlignment] | None = None  # takes the number of a group key
    coordinates: Callable[[Ints], Floats] | None = None  # the genome coordinates of any variants, if they are known


class Messages(NamedTuple):
    """What to say of the rows that a source lacks."""

    none_found: Diagnostic = NOT_IN_LD
    lead_dropped: Diagnostic = LEAD_DROPPED
    absent: str = "are not in the panel"
    on_dropped_rows: str = (
        "Check that the ids and the genome build are the LD's, as panel.align() shows row by row, "
        "or use a denser panel."
    )
    on_no_match: str = (
        "Name the matching column with id=. For a Panel, check the alleles and the genome build with panel.align()."
    )


class LdSource:
    """One form of ``ld=``. It has to pickle, for Dask."""

    messages = Messages()
    #: False for measured features, whose correlations are too rough to invert and do not imply shared effects.
    of_snps = True
    #: For measured features, the median number of samples that one has.
    feature_samples: int | None = None

    @property
    def matches_only_names(self) -> bool:
        """Whether it is known that no row number can match one of the source's ids."""
        return False

    @property
    def key_examples(self) -> list[object]:
        """Some of the group keys under which the source has LD, if it is a mapping."""
        return []

    def keys_needed(self, grouping: Grouping) -> str:
        """A sentence on the keys that a mapping needs for these groups."""
        if grouping.keys is None or grouping.keys.nlevels == 1:
            return "It needs the values of the group key."
        text = f"It needs a tuple of all the group keys, {tuple(grouping.keys.names)}."
        for level, name in enumerate(grouping.keys.names):
            if grouping.keys.get_level_values(level).isin(self.key_examples).any():
                return f"{text} For a matrix for each {name!r}, give ld=lambda key, ids: matrices.get(key[{level}])."
        return text

    def for_unordered_rows(self) -> "LdSource":
        """The source for Dask, whose rows have no fixed order. It refuses to match them by position."""
        return self

    def align(self, rows: InputRows, diagnostics: Diagnostics) -> Iterator[Alignment]:
        """Match the rows to variants, in one part or several. The notes that it adds number the group keys."""
        raise NotImplementedError

    def locate(self, variants: pd.DataFrame) -> Floats:
        """The genome coordinates of some variants, as `describe_variants` gives them. NaN where the source has none."""
        return np.full(len(variants), np.nan)

    def r_with_first_rows(self, rows: InputRows) -> Floats:
        """Each row's correlation with the first row of its group, up to its sign, or NaN if the LD lacks either."""
        r = np.full(len(rows.ids), np.nan)
        if not len(r):
            return r
        grouping, variant = rows.grouping, np.full(len(r), -1)
        members = np.split(grouping.rows_by_group(), grouping.starts[1:])
        for alignment in self.align(rows, Diagnostics()):
            variant[alignment.rows] = alignment.variant
            groups = [
                members[key] for key in np.unique(grouping.codes[alignment.rows]) if variant[members[key][0]] >= 0
            ]
            for part in chunks(len(groups), budget=_GROUPS_AT_ONCE):
                found = [each[variant[each] >= 0] for each in groups[part]]
                sets = [np.unique(variant[each], return_inverse=True) for each in found]
                reader = alignment.read([variants for variants, _ in sets])
                for own, (variants, index) in zip(found, sets, strict=True):
                    with suppress(GroupError):
                        r[own] = r_with_lead(reader.ld(variants), index[0], len(variants))[index]
        return r


def check_conditioning_found(snps: pd.DataFrame, variant: Ints) -> Iterator[Diagnostic]:
    """Warn of the conditioning SNPs that have no variant in a source."""
    if (variant < 0).any():
        yield warning(
            "conditioning_snp_absent",
            f"The results are not conditional on {listing(snps['snp'][variant < 0].unique())}, which the LD lacks, has "
            "with other alleles, or has without variation. Give a SNP in tight LD instead.",
        )
