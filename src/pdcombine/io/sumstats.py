"""Reading GWAS summary statistics."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing
from ..frames.chromosomes import chromosomes
from ..frames.columns import MISSING_MARKS, SMALLEST_P, numbers, refuse_rows, respelt
from ..frames.evidence import effects, read_evidence
from ..frames.roles import plain
from ..frames.traits import Trait
from ..numerics import LN10, Floats, Ints
from .fields import positions, with_points
from .formats import COMMON, KNOWN
from .header import CODED, find_columns
from .text import FilePath, TextFile, decimal_mark

_NUMBERS = ("beta", "odds_ratio", "se", "z", "pvalue", "mlog10p", "log10_of_p")
_TEXT = ("snp", "chrom", "effect_allele", "other_allele", *CODED, "test")


def read_sumstats(
    path: FilePath,
    *,
    snp: str | None = None,
    chrom: str | None = None,
    pos: str | None = None,
    effect_allele: str | None = None,
    other_allele: str | None = None,
    beta: str | None = None,
    se: str | None = None,
    z: str | None = None,
    pvalue: str | None = None,
    mlog10p: str | None = None,
) -> pd.DataFrame:
    """Read GWAS summary statistics, with one set of column names whichever tool wrote them.

    It knows PLINK 1.9 and 2, REGENIE, SAIGE, BOLT-LMM, METAL, fastGWA, GCTA .ma, the GWAS Catalog, LDSC,
    FinnGen, the PGC, and plain tables with the usual names. Compression, encoding, delimiter and decimal
    mark are found from the file. Each keyword names the file's own column for that column of the result.

    Returns
    -------
    DataFrame
        ``snp``, ``chrom``, ``pos``, ``effect_allele``, ``other_allele``, ``beta``, ``se``, ``z``, ``pvalue``
        and ``mlog10p`` where the file has them, then its other columns. ``mlog10p`` keeps P-values below
        1e-308. ``beta`` is the log of an odds ratio. Covariate rows are left out. A SNP without an id gets
        one made from its position and alleles.
    """
    keywords = (snp, chrom, pos, effect_allele, other_allele, beta, se, z, pvalue, mlog10p)
    named = {role: name for role, name in zip(COMMON, keywords, strict=True) if name is not None}
    file, known = TextFile(path), KNOWN | set(map(plain, named.values()))
    layout = file.find(lambda fields: len(known.intersection(map(plain, fields))))
    if layout is None:
        raise file.error("has no header with a name that is known here. Add one, or name its columns, as in pvalue=")
    header = layout.fields
    found = find_columns(file, header, named)
    sample = [row[i] for row in file.rows_after(layout) for role in _NUMBERS for i in found[role] if i < len(row)]
    types = {i: str for role in _TEXT for i in found[role]}
    decimal = decimal_mark(sample)
    table = file.table(layout, True, types, decimal)

    def columns(role: str) -> list[pd.Series]:
        return [table[i].rename(header[i]) for i in found[role]]

    if found["test"]:
        table = _snp_tests(file, table, respelt(columns("test")[0], str.upper))
    first = {role: columns(role)[0] for role in found if found[role]}
    localised = decimal == "," or "−" in "".join(sample)
    evidence = {role: with_points(first[role]) if localised else first[role] for role in _NUMBERS if role in first}
    result = _variants(first, columns("snp"))
    result |= _evidence(evidence, lambda rows: file.underflowed(layout, found["pvalue"][0], table.index[rows].tolist()))
    used = {found[role][0] for role in (*COMMON, "log10_of_p") if found[role]}
    result = {role: result[role] for role in COMMON if role in result}
    for i, name in enumerate(header):
        if i not in used and (name or table[i].notna().any()):
            result[_spare_name(name or f"column_{i + 1}", result)] = _as_it_was(table[i])
    return pd.DataFrame(result, index=table.index, copy=False).set_axis(pd.RangeIndex(len(table)))


def _snp_tests(file: TextFile, table: pd.DataFrame, tests: pd.Series) -> pd.DataFrame:
    """PLINK and REGENIE write a row for each term of the model, and one of them is the SNP's."""
    kinds = set(tests.dropna().unique())
    if len(kinds) < 2:
        return table
    own = kinds & {"ADD"} or kinds & {"DOM", "REC"}
    if len(own) != 1:
        raise file.error(f"holds several tests ({listing(sorted(kinds), 6)}) and none is ADD. Keep the rows of one")
    return table[tests.isin(own)]


def _variants(first: dict[str, pd.Series], ids: list[pd.Series]) -> dict[str, Any]:
    result: dict[str, Any] = {
        role: respelt(first[role], str.upper) for role in ("effect_allele", "other_allele") if role in first
    }
    explicit = "other_allele" in first and plain(first["other_allele"].name) != "a2"
    pair = [first[role] for role in (("a2", "a1") if "a2" in first else ("ref", "alt")) if role in first]
    if "effect_allele" in result and not explicit and ("a2" in first or "ref" in first):
        other = result.get("other_allele") if "a2" in first else None
        result["other_allele"] = other = respelt(pair[0], str.upper) if other is None else other
        if (same := other == result["effect_allele"]).any():
            result["other_allele"] = other.mask(same, respelt(pair[1], str.upper) if pair[1:] else None)
    if "chrom" in first:
        result["chrom"] = chromosomes(first["chrom"])
    if "pos" in first:
        result["pos"] = pd.Series(positions(first["pos"]), index=first["pos"].index)

    snp = ids[0].str.strip() if ids else None
    for other in ids[1:]:
        snp = snp if snp is None or not snp.hasnans else snp.fillna(other.str.strip())
    if "chrom" in result and "pos" in result and (snp is None or snp.hasnans):
        lacking = result["chrom"].notna() & result["pos"].notna() & (True if snp is None else snp.isna())
        parts = [result[role][lacking] for role in ("pos", "other_allele", "effect_allele") if role in result]
        made = result["chrom"][lacking].str.cat([part.map(str, "ignore").astype(object) for part in parts], ":", "")
        snp = made.reindex(lacking.index) if snp is None else snp.where(~lacking, made)
    return result if snp is None else {"snp": snp, **result}


def _evidence(given: dict[str, pd.Series], as_written: Callable[[Ints], list[str]]) -> dict[str, Floats]:
    values = {role: (effects if role in ("beta", "odds_ratio") else numbers)(each) for role, each in given.items()}
    if "odds_ratio" in values:
        values["beta"] = _filled(values.get("beta"), values.pop("odds_ratio"))
    if "log10_of_p" in values:
        remedy = "If it is -log10 P, name it with mlog10p=."
        refuse_rows(given["log10_of_p"], values["log10_of_p"] > 0, "should hold log10 P, but is positive", remedy)
        values["mlog10p"] = 0.0 - values.pop("log10_of_p")
    if "mlog10p" in given:
        read_evidence(Trait({"mlog10p": given["mlog10p"]}), "two-sided")  # for its checks
    if "pvalue" in given:
        p = values["pvalue"]
        logp = read_evidence(Trait({"p": pd.Series(p, name=given["pvalue"].name)}), "two-sided").logp
        mlog10p = _filled(values.get("mlog10p"), 0.0 - logp / LN10)
        # Only the few P-values that a double cannot hold are read again, as text and beside the other columns.
        lost = np.flatnonzero(p < SMALLEST_P)
        others: dict[Any, pd.Series] = {
            role: pd.Series(values[role][lost]) for role in ("mlog10p", "z", "beta", "se") if role in values
        }
        se = others.pop("se", None)
        if se is None:
            others.pop("beta", None)
        recovered = read_evidence(Trait({"p": with_points(pd.Series(as_written(lost), dtype=object)), **others}, se=se))
        mlog10p[lost] = -recovered.logp / LN10
        mlog10p[lost[recovered.zeros]] = np.inf
        values["mlog10p"] = mlog10p
    if "mlog10p" in values and np.isnan(values.get("pvalue", np.nan)).any():
        values["pvalue"] = _filled(values.get("pvalue"), 10.0 ** -values["mlog10p"])
    return values


def _filled(values: Any, fallback: Any) -> Any:
    return fallback if values is None else np.where(np.isnan(values), fallback, values)


def _spare_name(name: str, taken: dict[str, Any]) -> str:
    """The file's name for a column, unless that would later be mistaken for one of ours."""
    rival = any(plain(name) in COMMON[role] for role in ("pvalue", "mlog10p", "z"))
    while rival or name in taken:
        name, rival = f"{name}_file", False
    return name


def _as_it_was(series: pd.Series) -> pd.Series:
    """A column of numbers is text if a comment or a second header lay in it."""
    if series.dtype.kind != "O" or series.head(100).astype(str).str.contains("[A-DF-Za-df-z]").any():
        return series
    converted = pd.to_numeric(series.mask(series.isin(MISSING_MARKS)), errors="coerce")
    return converted if converted.isna().sum() == series.isna().sum() else series
