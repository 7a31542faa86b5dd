"""Reading GWAS summary statistics: `read_sumstats`, its choice of rows, and its warnings.

`sumstats_formats` opens the file, and `sumstats_columns` builds the standard columns. Throughout, ``by_role`` maps a
role to the file's column for it, and ``rows`` is the file's table, with its columns numbered from 0.
"""

import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from ..columns.consistency import NamedValues, check_logarithm, disagreements, holds_other_pvalues
from ..columns.names import (
    EFFECT_ROLES,
    P_ROLES,
    PAIRED_ALLELES,
    STUDY_ROLES,
    Role,
    column_indices,
    normalise_name,
    role_of,
)
from ..columns.roles import Roles, equivalent_roles
from ..columns.tools import Tool
from ..columns.values import MISSING_MARKS, as_text, numbers, recode
from ..diagnostics import Diagnostic, Diagnostics, warn, warning
from ..errors import listing
from ..numerics import LN10, Floats
from ..numerics.memory import release_after
from .delimited import decimal_mark, normalise_number_text
from .files import File, FilePath
from .sumstats_columns import (
    RESULT_NAMES,
    allele_like_names,
    effects_are_ratios,
    find_columns,
    keyword_of,
    renamed_columns,
    statistic_columns,
    variant_columns,
)
from .sumstats_formats import RawTable, open_table

_NUMERIC_ROLES: tuple[Role, ...] = (*EFFECT_ROLES, "se", "z", *P_ROLES)
_TEXT_ROLES: tuple[Role, ...] = (
    "id",
    "chrom",
    "effect_allele",
    "other_allele",
    *PAIRED_ALLELES,
    "test",
    "locus",
    "alleles",
)
_ROWS_SAMPLED = 100  # to decide whether a column is really text
#: What PLINK and REGENIE call their tests. Any other value of TEST names a covariate.
_TEST_NAME = re.compile(
    r"(ADD|DOM|REC|HOM|HET|DOMDEV)([-X].+)?|.+_\d+DF|GENO|TREND|ALLELIC|GENE_P.*|(SKAT|ACAT|BURDEN).*"
)
_MAX_TESTS_LISTED = 12
_NEALE_LAB = {"variant", "minorallele", "minoraf"}  # its effects are ALT's, whichever allele is the minor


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
        The columns of each row's sample size and allele frequency, if they have no usual name. The result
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
    rows, localised = _read_rows(raw, roles, test)

    def columns(role: Role) -> list[pd.Series]:
        """The file's columns for a role, the most preferred first, with missing values and decimal marks normalised."""
        each = [rows[i].rename(raw.header[i]) for i in roles.candidates[role]]
        each = [_mask_missing(series, roles.tool.missing.get(role, ())) for series in each]
        return list(map(normalise_number_text, each)) if localised and role in _NUMERIC_ROLES else each

    by_role = {role: columns(role)[0] for role, indices in roles.candidates.items() if indices}
    if "beta" not in named and _beta_holds_odds_ratios(roles, rows, by_role):
        by_role["odds_ratio"] = by_role.pop("beta")
    by_role |= _unpack_statistics(roles, rows, by_role)
    variants = variant_columns(by_role, columns("id"), roles.tool)
    statistics = statistic_columns(
        by_role, lambda underflowed: raw.underflowed_text(roles.candidates["p"][0], rows.index[underflowed].tolist())
    )
    diagnostics = Diagnostics(_check_statistics(roles, by_role, statistics, rows))
    diagnostics.extend(_check_effect_allele(roles, by_role, variants, statistics))
    diagnostics.report(preamble=f"In {raw.file.path}:")

    # The standard columns come first, and then the file's other columns.
    standard = variants | statistics
    result = {name: standard[name] for name in RESULT_NAMES.values() if name in standard}
    result |= {role: numbers(normalise_number_text(by_role[role])) for role in STUDY_ROLES if role in named}
    replaced = renamed_columns(roles, named)
    for i, name in enumerate(raw.header):
        if i not in replaced and (name or rows[i].notna().any()):
            result[_unique_name(name or f"column_{i + 1}", result, named)] = _restore_numbers(rows[i])
    # pandas lends a column's numbers read-only, and the column may be in the result under another name too.
    editable = {
        name: each if isinstance(each, pd.Series) or each.flags.owndata else each.copy()
        for name, each in result.items()
    }
    release_after(len(rows))
    return pd.DataFrame(editable, index=rows.index, copy=False).set_axis(pd.RangeIndex(len(rows)))


def _read_rows(raw: RawTable, roles: Roles, test: str | None) -> tuple[pd.DataFrame, bool]:
    """The rows of the chosen test, and whether their numbers have decimal commas or Unicode minus signs."""
    numeric = [i for role in _NUMERIC_ROLES for i in roles.candidates[role]]
    sample = [row[i] for row in raw.sample for i in numeric if i < len(row)]
    decimal = decimal_mark(sample)
    rows = raw.rows({i: str for role in _TEXT_ROLES for i in roles.candidates[role]}, decimal)
    tests = rows[roles.candidates["test"][0]] if roles.candidates["test"] else None
    release_after(len(rows))
    kept = _rows_of_test(raw.file, tests, test, roles.tool)
    return rows if kept is None else rows[kept], decimal == "," or "−" in "".join(sample)


def _rows_of_test(file: File, column: pd.Series | None, wanted: str | None, tool: Tool) -> pd.Series | None:
    """A mask of the rows of one test, or None to keep all rows.

    PLINK and REGENIE write a row for each term of the model or each type of test, named in the TEST ``column``.
    ``wanted`` is the caller's test=. The default is ADD, or else the only one of DOM and REC.
    """
    if column is None:
        if wanted is not None:
            raise file.error(f"has no TEST column in which to find test={wanted!r}. Leave it out")
        return None
    tests = recode(column, str.upper)
    test_names = sorted(tests.dropna().unique())
    if wanted is not None:
        if str(wanted).upper() not in test_names:
            raise file.error(f"has no rows of test={wanted!r}. Its tests are {listing(test_names, _MAX_TESTS_LISTED)}")
        return tests == str(wanted).upper()
    if tool.snp_rows is not None:
        return tests.str.fullmatch(tool.snp_rows, na=False)
    if len(test_names) < 2:
        return None

    main = ["ADD"] if "ADD" in test_names else [name for name in test_names if name in ("DOM", "REC")]
    others = [name for name in test_names if name not in main and _TEST_NAME.fullmatch(name)]
    if len(main) != 1:
        raise file.error(
            f"holds several tests ({listing(test_names, _MAX_TESTS_LISTED)}) and none is ADD. Choose one with test="
        )
    if others:
        warn(
            "other_tests_left_out",
            f"{file.path} also holds the tests {listing(others, _MAX_TESTS_LISTED)}, whose "
            f"{tests.isin(others).sum():,} rows were left out. Choose with test=, or confirm test={main[0]!r}.",
        )
    return tests == main[0]


def _mask_missing(series: pd.Series, marks: tuple[str | float, ...]) -> pd.Series:
    """A column with a tool's own codes for a missing value replaced by NaN."""
    if not marks:
        return series
    is_text = series.dtype.kind not in "fi"
    marked = series.isin([mark for mark in marks if isinstance(mark, str) == is_text])
    return series.mask(marked) if marked.any() else series


def _beta_holds_odds_ratios(roles: Roles, rows: pd.DataFrame, by_role: dict[Role, pd.Series]) -> bool:
    """Whether the effect column holds odds ratios, for a tool in whose files only the confidence limits show it."""
    if roles.tool.interval is None or "beta" not in by_role:
        return False
    lower, upper = (
        normalise_number_text(rows[list(map(normalise_name, roles.header)).index(name)]) for name in roles.tool.interval
    )
    return effects_are_ratios(by_role["beta"], lower, upper)


def _unpack_statistics(roles: Roles, rows: pd.DataFrame, by_role: dict[Role, pd.Series]) -> dict[Role, pd.Series]:
    """The statistics in a tool's column of key=value pairs, by role, except for roles that the caller named.

    Rows that lack a key keep the value of the ordinary column.
    """
    packed = roles.tool.packed
    indices = [] if packed is None or roles.overridden is not None else column_indices(roles.header, [packed.column])
    if packed is None or not indices:
        return {}
    text = as_text(rows[indices[0]])
    found = {}
    for role, key in packed.keys.items():
        values = text.str.extract(rf"(?:^|;){key}=([^;]*)", expand=False).rename(key)
        if values.notna().any() and not roles.chosen & set(equivalent_roles(role)):
            found[role] = pd.Series(numbers(values), values.index, name=key).fillna(by_role.get(role, np.nan))
    return found


def _unique_name(name: str, taken: Collection[str], named: Collection[Role]) -> str:
    """The result's name for one of the file's other columns. "_file" is added if it could pass for a standard one."""
    role = "sample_size" if role_of(name) == "effective_size" else role_of(name)
    if role in {"p", "mlog10p", "z", *set(named).intersection(STUDY_ROLES)}:
        name = f"{name}_file"
    while name in taken:
        name = f"{name}_file"
    return name


def _restore_numbers(series: pd.Series) -> pd.Series:
    """Convert back to numbers a column that was parsed as text because a comment or a second header lay in it."""
    if series.dtype.kind != "O" or series.head(_ROWS_SAMPLED).astype(str).str.contains("[A-DF-Za-df-z]").any():
        return series
    converted = pd.to_numeric(series.mask(series.isin(MISSING_MARKS)), errors="coerce")
    return converted if converted.isna().sum() == series.isna().sum() else series


def _check_statistics(
    roles: Roles, by_role: Mapping[Role, pd.Series], statistics: Mapping[str, Floats], rows: pd.DataFrame
) -> Iterator[Diagnostic]:
    """Warn if the statistics may be from different analyses, or if another column may hold the P-values."""

    def named(column: str, *roles_wanted: Role) -> NamedValues | None:
        source = next((by_role[role].name for role in roles_wanted if role in by_role), None)
        return None if source is None else NamedValues(source, statistics[column])

    uncertain = [role for role in by_role if role in roles.uncertain - {"fold_change"}]
    if roles.overridden is not None and uncertain:
        names = listing((by_role[role].name for role in uncertain), 9)
        yield warning(
            "columns_of_another_analysis",
            f"{names} may belong to {roles.header[roles.overridden]!r}, which was not used. "
            f"Name the columns that go together, with {', '.join(map(keyword_of, uncertain))}.",
        )
    other_p = [i for i in roles.alternative_p if holds_other_pvalues(rows[i], -LN10 * statistics["mlog10p"])]
    if other_p:
        names = listing(roles.header[i] for i in other_p)
        yield warning(
            "other_pvalue_column",
            f"The P-values were taken from {by_role['p'].name!r}, though {names} may hold them. Choose with pvalue=.",
        )
    if "mlog10p" in by_role and "10" not in str(by_role["mlog10p"].name):
        z = statistics.get("z")
        if z is None and {"beta", "se"} <= statistics.keys():
            z = statistics["beta"] / np.where(statistics["se"] > 0, statistics["se"], np.nan)
        if z is not None:
            yield from check_logarithm(NamedValues(by_role["mlog10p"].name, statistics["mlog10p"]), z)
    effect = named("beta", "beta", "odds_ratio")
    yield from disagreements(named("mlog10p", *P_ROLES), named("z", "z"), effect, named("se", "se"), fewest_ratios=2)


def _check_effect_allele(
    roles: Roles, by_role: Mapping[Role, pd.Series], variants: Mapping[str, pd.Series], statistics: Mapping[str, Floats]
) -> Iterator[Diagnostic]:
    """Warn if the effect allele was taken from the ids, although a column that was not used may hold it."""
    from_ids = "effect_allele" in variants and "effect_allele" not in by_role and "alleles" not in by_role
    allele_names = allele_like_names(list(roles.header))
    if (
        from_ids
        and allele_names
        and {"beta", "z"} & statistics.keys()
        and not set(map(normalise_name, roles.header)) >= _NEALE_LAB
    ):
        yield warning(
            "effect_allele_from_id",
            f"The last allele of each id was taken for the effect allele, and {listing(allele_names)} was not used. "
            "If the effects are for that one, give effect_allele=.",
        )
