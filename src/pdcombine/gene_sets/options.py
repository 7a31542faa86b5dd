"""Validation of the arguments of ``enrich``."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ..columns.values import numbers, refuse_rows
from ..diagnostics import Diagnostic, warning
from ..errors import OptionError, PdcombineError, check_choice, check_flag, is_number, listing
from ..frames.inputs import ColumnOptions
from ..genomics.gene_ids import normalise_gene_ids
from ..genomics.gene_positions import POSITION_COLUMNS, chromosome_names
from ..genomics.tables import (
    GENE_COLUMNS,
    GeneSets,
    check_member_weights,
    gene_pairs,
    require_columns,
    sets_from_mapping,
)
from ..ld.sources.features import FeatureSource
from ..ld.sources.panel import Panel, source_of_panel
from ..numerics import Floats

MHC = ("6", 25e6, 34e6)  # chromosome, start and end; this covers it on GRCh37 and GRCh38 alike


class ExpressionResiduals(NamedTuple):
    """The residuals of an expression study, from ``correlation=Panel.from_data(residuals)``."""

    genes: pd.Series
    unit_residuals: Floats  # genes × samples; each row centred and of unit length, with NaN where missing
    numbered: bool  # the columns had pandas' default names
    centred: bool  # the genes' means were near 0, as those of residuals are


@dataclass(frozen=True)
class EnrichOptions:
    """The validated arguments of ``enrich``. Exactly one of ``sets`` and ``properties`` is given."""

    sets: pd.DataFrame | None
    properties: pd.DataFrame | None  # this and the covariates hold doubles, and are indexed by gene
    genes: pd.DataFrame | None
    correlation: pd.DataFrame | ExpressionResiduals | float | None  # a frame has normalised gene ids
    covariates: pd.DataFrame | None
    covariate_sets: pd.DataFrame | None  # covariates=, if it was given as gene sets
    size: tuple[float, float]  # the least and the most genes in a set
    robust: bool
    alternative: str
    inputs: ColumnOptions
    exclude: pd.DataFrame | pd.Series | None  # regions, or gene ids
    leading_edge: bool
    collapse: bool

    @classmethod
    def of(
        cls,
        sets: GeneSets | None,
        properties: pd.DataFrame | pd.Series | None,
        genes: pd.DataFrame | None,
        correlation: pd.DataFrame | Panel | float | None,
        covariates: GeneSets | pd.Series | None,
        size: tuple[int | None, int | None],
        model: str,
        alternative: str | None,
        inputs: ColumnOptions,
        exclude: object,
        leading_edge: bool,
        collapse: bool,
    ) -> "EnrichOptions":
        """Validate the arguments as the user gave them, and fill in the default alternative."""
        if (sets is None) == (properties is None):
            raise OptionError("Give either sets, as read_gene_sets() returns them, or properties=.")
        for name, flag in ("leading_edge", leading_edge), ("collapse", collapse):
            check_flag(name, flag)
            if flag and sets is None:
                raise OptionError(f"{name}= is for gene sets, and not for properties=. Leave it out.")
        if isinstance(sets, Mapping):
            sets = sets_from_mapping(sets, "sets")
        if isinstance(covariates, Mapping):
            covariates = sets_from_mapping(covariates, "covariates")
        if sets is not None:
            require_columns(sets, "sets", ["pathway", "gene"], "read_gene_sets")
        if genes is not None:
            require_columns(genes, "genes", GENE_COLUMNS, "read_genes")
        if inputs.direction is not None:
            check_choice("direction", inputs.direction, ["up", "down", "either"])
            if alternative not in (None, "greater"):
                raise OptionError("direction= already sets the side of the test. Leave out alternative=.")
        if alternative is None:
            alternative = "two-sided" if sets is None and inputs.direction is None else "greater"
        check_choice("alternative", alternative, ["greater", "less", "two-sided"])
        check_choice("model", model, ["robust", "gls"])
        as_sets = isinstance(covariates, pd.DataFrame) and {"pathway", "gene"} <= set(covariates.columns)
        for argument, given in ("sets", sets), ("covariates", covariates if as_sets else None):
            if isinstance(given, pd.DataFrame) and given[["pathway", "gene"]].dropna().empty:
                raise PdcombineError(f"{argument}= holds no set. If you chose one by its name, check the spelling.")
        return cls(
            sets=sets,
            properties=None if properties is None else _numbers_by_gene(properties, "properties"),
            genes=genes,
            correlation=None if correlation is None else _correlation(correlation, model),
            covariates=None if covariates is None or as_sets else _numbers_by_gene(covariates, "covariates"),
            covariate_sets=covariates if as_sets else None,
            size=_size_limits(size),
            robust=model == "robust",
            alternative=alternative,
            inputs=inputs,
            exclude=None if exclude is None else _exclusion(exclude),
            leading_edge=bool(leading_edge),
            collapse=bool(collapse),
        )

    def check(self) -> Iterator[Diagnostic]:
        """Warn of the arguments that give invalid P-values, and of the parts of one that are not used."""
        if isinstance(self.correlation, float) and self.correlation > 0:
            yield warning(
                "fixed_correlation",
                f"correlation={self.correlation:g} takes all sets to be equally co-expressed. Real sets are not, so "
                "their ranks are useful but their P-values can be far too small. For valid ones, give "
                "correlation=Panel.from_data(residuals).",
            )
        if self.sets is not None:
            yield from check_member_weights(self.sets)


def _numbers_by_gene(given: pd.DataFrame | pd.Series, argument: str) -> pd.DataFrame:
    """The argument ``properties`` or ``covariates``, as a frame of doubles with each gene once in its index."""
    frame = given.to_frame(argument if given.name is None else given.name) if isinstance(given, pd.Series) else given
    if not isinstance(frame, pd.DataFrame) or frame.empty or frame.index.nlevels > 1:
        raise PdcombineError(f"{argument}= must be a DataFrame or a Series of numbers, indexed by gene.")
    ids = [name for name in frame.columns if str(name).lower() in ("gene", "symbol", "gene_id")]
    if ids and frame is given:
        raise PdcombineError(f"{argument}= has its genes in a column. Call .set_index({ids[0]!r}) on it first.")
    labels = normalise_gene_ids(frame.index.to_series()).dropna()
    if not labels.is_unique:
        repeated = listing(labels[labels.duplicated()])
        raise PdcombineError(
            f"{argument}= has the genes {repeated} more than once. Keep one row for each, or their mean."
        )
    columns = []
    for _, series in frame.items():
        values = numbers(series.astype("Float64") if pd.api.types.is_bool_dtype(series.dtype) else series)
        refuse_rows(series, np.isinf(values), "holds infinite values", "Mark them as missing, or add 1 before a log.")
        columns.append(values)
    return pd.DataFrame(np.column_stack(columns), index=frame.index, columns=frame.columns)


def _correlation(given: object, model: str) -> pd.DataFrame | ExpressionResiduals | float:
    """The argument ``correlation``: pairs of neighbours, expression residuals, or the mean correlation within a set."""
    if isinstance(given, pd.DataFrame) and {"gene", "neighbour", "r"} & set(given.columns):
        return gene_pairs(given)
    source = source_of_panel(given) if isinstance(given, Panel) else None
    if not (isinstance(source, FeatureSource) or (is_number(given) and 0 <= given < 1)):
        raise PdcombineError(
            "correlation= takes a table of neighbours, as gene_correlation() gives; Panel.from_data(residuals), for "
            "co-expressed genes; or their mean correlation within a set, from 0 up to 1."
        )
    if model == "gls" and given != 0:
        raise OptionError('model="gls" is for a table of neighbours. Leave it out for co-expressed genes.')
    if not isinstance(source, FeatureSource):
        return float(cast(float, given))
    ids, unit_residuals = source.units()
    return ExpressionResiduals(
        pd.Series(ids), unit_residuals, numbered={"0", "1", "2"} <= set(map(str, ids)), centred=source.centred
    )


def _size_limits(size: tuple[int | None, int | None]) -> tuple[float, float]:
    """The argument ``size``, as the least and the most genes that a set may have."""
    if isinstance(size, tuple | list) and len(size) == 2:
        least = 1 if size[0] is None else size[0]
        most = 2**62 if size[1] is None else size[1]
        if is_number(least) and is_number(most) and 0 <= least <= most:
            return max(least, 1), most
    raise PdcombineError(
        f"size={size!r} is not allowed. Give the least and the most genes, as in (10, 500) or (10, None)."
    )


def _exclusion(given: object) -> pd.DataFrame | pd.Series:
    """The argument ``exclude``, as a frame of regions with canonical chromosome names, or a Series of gene ids."""
    if isinstance(given, str) and given.lower() == "mhc":
        return pd.DataFrame([MHC], columns=POSITION_COLUMNS)
    if isinstance(given, pd.DataFrame) and set(POSITION_COLUMNS) <= set(given.columns):
        start, end = numbers(given["start"]), numbers(given["end"])
        wrong = ~(start <= end) | given["chrom"].isna().to_numpy()
        refuse_rows(given["start"], wrong, "of exclude= has regions without a position", "Correct or drop them.")
        return pd.DataFrame({"chrom": chromosome_names(given).array, "start": start, "end": end})
    if isinstance(given, list | tuple | set | frozenset | np.ndarray | pd.Series | pd.Index):
        return pd.Series(list(given), dtype=object)
    raise PdcombineError('exclude= takes "mhc", a table with chrom, start and end, or a list of genes.')
