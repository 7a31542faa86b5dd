"""Reading GWAS summary statistics."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ...columns.names import (
    EFFECT_ROLES,
    P_ROLES,
    PAIRED_ALLELES,
    STUDY_ROLES,
    Role,
    column_indices,
    normalise_name,
    role_of,
)
from ...columns.roles import Roles, part_of
from ...columns.values import MISSING_MARKS, as_text, numbers
from ...errors import warn
from ...numerics import Floats
from ...numerics.memory import release_after
from ..text.fields import with_points
from ..text.lines import decimal_mark
from ..text.opening import FilePath
from .doubts import about_alleles, about_statistics
from .header import RESULT_NAMES, find_columns, renamed
from .row_choice import rows_of_test
from .statistics import is_ratio, statistic_columns
from .tables import RawTable, open_table
from .variants import variant_columns

_NUMBERS: tuple[Role, ...] = (*EFFECT_ROLES, "se", "z", *P_ROLES)
_TEXT: tuple[Role, ...] = ("id", "chrom", "effect_allele", "other_allele", *PAIRED_ALLELES, "test", "locus", "alleles")
_SAMPLE = 100  # rows


def read_sumstats(
    path: FilePath,
    *,
    snp: str | None = None,
    chrom: str | None = None,
    pos: str | None = None,
    effect_allele: str | None = None,
    other_allele: str | None = None,
    beta: str | None = None,
    odds_ratio: str | None = None,
    se: str | None = None,
    z: str | None = None,
    pvalue: str | None = None,
    mlog10p: str | None = None,
    log_p: str | None = None,
    test: str | None = None,
    sample_size: str | None = None,
    frequency: str | None = None,
    trait: str | None = None,
) -> pd.DataFrame:
    """Read GWAS summary statistics, with one set of column names whichever tool wrote them.

    It reads delimited text, GWAS-VCF and Parquet. It knows PLINK 1.9 and 2, REGENIE, SAIGE, BOLT-LMM, METAL,
    GCTA, GEMMA, MTAG, SNPTEST, EPACTS, RAREMETAL, RVTESTS, Hail, LDSC, the GWAS Catalog, FinnGen, the Neale
    lab, Pan-UKB, the PGC, and plain tables with the usual names. Compression, encoding, delimiter and
    decimal mark are found from the file. It warns if P, z, beta and se disagree.

    Parameters
    ----------
    snp, chrom, pos, effect_allele, other_allele, beta, se, z, pvalue, mlog10p : str, optional
        The file's own name for that column of the result.
    odds_ratio, log_p : str, optional
        A column of odds ratios, for ``beta``, or of ln P, for ``pvalue`` and ``mlog10p``.
    test : str, optional
        The value of the TEST column whose rows to keep. By default it is ADD.
    sample_size, frequency : str, optional
        The columns of each row's number of people and allele frequency, if they have no usual name. The result
        has them under these names.
    trait : str, optional
        Which trait to read, of a GWAS-VCF that has several.

    Returns
    -------
    DataFrame
        ``snp``, ``chrom``, ``pos``, ``effect_allele``, ``other_allele``, ``beta``, ``se``, ``z``, ``pvalue``
        and ``mlog10p`` where the file has them, then its other columns. ``mlog10p`` keeps P-values below
        1e-308. ``beta`` is the log of an odds ratio. A SNP without an id gets one made from its position and
        alleles. Ids such as 1:1000:C:T give those that the file lacks, and the last is the effect allele.
    """
    keywords: dict[Role, str | None] = {"id": snp, "chrom": chrom, "pos": pos}
    keywords |= {"effect_allele": effect_allele, "other_allele": other_allele}
    keywords |= {"beta": beta, "odds_ratio": odds_ratio, "se": se, "z": z}
    keywords |= {"p": pvalue, "mlog10p": mlog10p, "log_p": log_p}
    keywords |= {"sample_size": sample_size, "frequency": frequency}
    named = {role: name for role, name in keywords.items() if name is not None}
    raw = open_table(path, list(named.values()), trait)
    roles = find_columns(raw.file, raw.header, named)
    rows, localised = _rows(raw, roles, test)

    def columns(role: Role) -> list[pd.Series]:
        each = [rows[i].rename(raw.header[i]) for i in roles.candidates[role]]
        each = [_without(series, roles.tool.missing.get(role, ())) for series in each]
        return list(map(with_points, each)) if localised and role in _NUMBERS else each

    given = {role: columns(role)[0] for role, places in roles.candidates.items() if places}
    if "beta" not in named and _effects_are_ratios(roles, rows, given):
        given["odds_ratio"] = given.pop("beta")
    given |= _unpacked(roles, rows, given)
    variants = variant_columns(given, columns("id"), roles.tool)
    statistics = statistic_columns(
        given, lambda lost: raw.underflowed(roles.candidates["p"][0], rows.index[lost].tolist())
    )
    doubts = [*about_statistics(roles, given, statistics, rows), *about_alleles(roles, given, variants, statistics)]
    if doubts:
        warn("\n".join([f"In {raw.file.path}:", *doubts]))

    ours = variants | statistics
    result = {name: ours[name] for name in RESULT_NAMES.values() if name in ours}
    result |= {role: numbers(with_points(given[role])) for role in STUDY_ROLES if role in named}
    replaced = renamed(roles, named)
    for i, name in enumerate(raw.header):
        if i not in replaced and (name or rows[i].notna().any()):
            result[_spare_name(name or f"column_{i + 1}", result, named)] = _as_it_was(rows[i])
    editable = {name: each if isinstance(each, pd.Series) else _editable(each) for name, each in result.items()}
    release_after(len(rows))
    return pd.DataFrame(editable, index=rows.index, copy=False).set_axis(pd.RangeIndex(len(rows)))


def _rows(raw: RawTable, roles: Roles, test: str | None) -> tuple[pd.DataFrame, bool]:
    """The rows of the chosen test, and whether their numbers have decimal commas or true minus signs."""
    numeric = [i for role in _NUMBERS for i in roles.candidates[role]]
    sample = [row[i] for row in raw.sample for i in numeric if i < len(row)]
    decimal = decimal_mark(sample)
    rows = raw.rows({i: str for role in _TEXT for i in roles.candidates[role]}, decimal)
    tests = rows[roles.candidates["test"][0]] if roles.candidates["test"] else None
    release_after(len(rows))
    kept = rows_of_test(raw.file, tests, test, roles.tool)
    return rows if kept is None else rows[kept], decimal == "," or "−" in "".join(sample)


def _without(series: pd.Series, marks: tuple[str | float, ...]) -> pd.Series:
    """With a tool's own marks for a missing value made missing."""
    if not marks:
        return series
    is_text = series.dtype.kind not in "fi"
    marked = series.isin([mark for mark in marks if isinstance(mark, str) == is_text])
    return series.mask(marked) if marked.any() else series


def _effects_are_ratios(roles: Roles, rows: pd.DataFrame, given: dict[Role, pd.Series]) -> bool:
    if roles.tool.interval is None or "beta" not in given:
        return False
    lower, upper = (
        with_points(rows[list(map(normalise_name, roles.header)).index(name)]) for name in roles.tool.interval
    )
    return is_ratio(given["beta"], lower, upper)


def _unpacked(roles: Roles, rows: pd.DataFrame, given: dict[Role, pd.Series]) -> dict[Role, pd.Series]:
    """The numbers that a tool packs into one column, for the roles that the caller left open."""
    packed = roles.tool.packed
    places = [] if packed is None or roles.passed_over is not None else column_indices(roles.header, [packed.column])
    if packed is None or not places:
        return {}
    text = as_text(rows[places[0]])
    found = {}
    for role, key in packed.keys.items():
        values = text.str.extract(rf"(?:^|;){key}=([^;]*)", expand=False).rename(key)
        if values.notna().any() and not roles.chosen & set(part_of(role)):
            found[role] = pd.Series(numbers(values), values.index, name=key).fillna(given.get(role, np.nan))
    return found


def _spare_name(name: str, taken: Collection[str], named: Collection[Role]) -> str:
    """The file's name for a column, unless that would later be mistaken for one of ours."""
    if role_of(name) in {"p", "mlog10p", "z", *set(named).intersection(STUDY_ROLES)}:
        name = f"{name}_file"
    while name in taken:
        name = f"{name}_file"
    return name


def _as_it_was(series: pd.Series) -> pd.Series:
    """A column of numbers is text if a comment or a second header lay in it."""
    if series.dtype.kind != "O" or series.head(_SAMPLE).astype(str).str.contains("[A-DF-Za-df-z]").any():
        return series
    converted = pd.to_numeric(series.mask(series.isin(MISSING_MARKS)), errors="coerce")
    return converted if converted.isna().sum() == series.isna().sum() else series


def _editable(values: Floats) -> Floats:
    """pandas lends a column's numbers read-only, and the column may be in the result under another name too."""
    return values if values.flags.owndata else values.copy()
