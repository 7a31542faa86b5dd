"""The sample size and the minor allele count of each SNP's test, from whichever columns a table has.

A z-score grows with the root of the *effective* sample size. For a quantitative trait that is the number of
individuals, N. For a case-control study with a case fraction φ it is 4Nφ(1 - φ) = 4 / (1 / cases + 1 / controls), the
size of a balanced study with the same power.
"""

from collections.abc import Hashable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..numerics import Bools, Floats, Ints
from .names import Role, companion_columns, counts_rows, is_result
from .roles import find_column, frequencies, optional_numbers, roles_of
from .values import column, joined

CLASHING_SIZES = ("n_x", "n_y")  # a merge renames both the rows' own n and a result's
_ROUNDING = 1.01
_ROUNDED_TO_ZERO = 0.0049  # the largest frequency that two decimals write as 0
_TOTAL_ROLES: tuple[Role, ...] = ("sample_size", "cases", "controls")
_SIZE_ROLES: tuple[Role, ...] = ("effective_size", *_TOTAL_ROLES)
_WHOLE_SIZES: tuple[Role, ...] = ("effective_size", "sample_size")
_FEWEST_INDIVIDUALS, _MOST_STUDIES, _FAR_SMALLER = 30, 100, 100
_ROWS_INSPECTED = 20_000
_HIGHEST_INFO = 2  # some estimates exceed 1, and a larger number is a percentage
_WELL_IMPUTED = 0.8  # a tenth of any study's SNPs reach this
_STANDARD_NAMES: dict[Role, str] = {
    "effective_size": "Neff", "sample_size": "N", "cases": "N_cases", "controls": "N_controls",
    "frequency": "frequency", "allele_count": "MAC", "info": "INFO",
}  # fmt: skip


class SampleSizes(NamedTuple):
    """Arrays with an entry for each row, and NaN where it is unknown."""

    effective: Floats  # the total, where nothing shows that the study has cases and controls
    case_fraction: Floats  # 0.5 where the table states an effective size that is not its total


def study_columns(frame: pd.DataFrame, test: Hashable) -> dict[Role, Hashable]:
    """The columns with the sample sizes, frequencies, allele counts and INFO of one column of P-values or z-scores.

    Those that share its prefix or suffix come first, such as N_bmi for z_bmi. Sample sizes of that kind replace all the
    others, since a table's plain N or Neff may be of another analysis. A column that is far smaller than another sample
    size is passed over if it may count something else: the studies of a meta-analysis, or a result's rows.
    """
    names = list(frame.columns)
    plain = {role: list(roles_of(names).candidates[role]) for role in _STANDARD_NAMES}
    taken = {i for indices in plain.values() for i in indices}
    own = {
        role: [i for i in companion_columns(str(test), names, role) if i not in taken and not counts_rows(names, i)]
        for role in _STANDARD_NAMES
    }
    clashing = [i for i, name in enumerate(names) if name in CLASHING_SIZES and not counts_rows(names, i)]

    @cache
    def typical(i: int) -> float:
        values = pd.to_numeric(frame.iloc[:: len(frame) // _ROWS_INSPECTED + 1, i], errors="coerce")
        values = values.to_numpy(float, na_value=np.nan)
        return float(np.quantile(values[values > 0], 0.1)) if (values > 0).any() else np.nan

    def counts_something_else(i: int) -> bool:
        others = [j for role in _SIZE_ROLES for j in plain[role] + own[role] + clashing if j != i]
        of_a_result = names[i] in ("n", "n_eff", *CLASHING_SIZES)
        if not others or (i in taken and not of_a_result):
            return False
        ratio = np.fmax.reduce(list(map(typical, others))) / typical(i)
        is_tiny = typical(i) < _FEWEST_INDIVIDUALS and ratio > 1
        return bool(
            is_tiny or (ratio > _FAR_SMALLER and (names[i] in ("n", *CLASHING_SIZES) or typical(i) < _MOST_STUDIES))
        )

    sizes = [i for role in _WHOLE_SIZES for i in plain[role] + own[role]]
    doubtful = set(filter(counts_something_else, sizes + clashing))
    if is_result(names) or doubtful.intersection(clashing):
        plain["sample_size"] += clashing
    for role in _WHOLE_SIZES:
        plain[role], own[role] = ([i for i in each if i not in doubtful] for each in (plain[role], own[role]))
    for found in plain, own:  # a VCF has text under INFO
        found["info"] = [i for i in found["info"] if not np.isnan(typical(i))]
    if own["effective_size"] or own["sample_size"] or (own["cases"] and own["controls"]):
        plain |= {role: [] for role in _SIZE_ROLES}
    else:
        own |= {role: [] for role in _SIZE_ROLES}
    return {role: names[indices[0]] for role in _STANDARD_NAMES if (indices := own[role] + plain[role])}


def study_frame(frame: pd.DataFrame, test: Hashable) -> pd.DataFrame:
    """A frame in which the functions below find the `study_columns` of one test: the frame itself, if they would."""
    own, roles = study_columns(frame, test), roles_of(frame.columns)
    if own == {role: frame.columns[i] for role in _STANDARD_NAMES for i in roles.candidates[role][:1]}:
        return frame
    names = _STANDARD_NAMES | ({"info": "R2"} if may_be_other_r2(own.get("info", "INFO")) else {})
    columns = {names[role]: column(frame, name, role).array for role, name in own.items()}
    return pd.DataFrame(columns, index=range(len(frame)), copy=False)


def may_be_other_r2(name: Hashable) -> bool:
    """Whether a name of the imputation quality, such as R2, is also that of variance explained or of LD."""
    return not any(word in str(name).lower() for word in ("info", "imp"))


def imputation_qualities(frames: Sequence[pd.DataFrame]) -> Floats | None:
    """The INFO of the rows of some frames, end to end: the estimated r² of the dosages with the true genotypes.

    It is NaN where it is 0 or missing, and None without a column for it. A column such as R2 counts only if a tenth of
    its values reach 0.8.
    """
    if (values := joined(frames, [optional_numbers(frame, "info") for frame in frames])) is None:
        return None
    values = np.where(values > _HIGHEST_INFO, values / 100, values)
    known = (values > 0) & (values <= _HIGHEST_INFO)
    names = [series.name for frame in frames if (series := find_column(frame, "info")) is not None]
    if not known.any() or (any(map(may_be_other_r2, names)) and np.quantile(values[known], 0.9) < _WELL_IMPUTED):
        return None
    return np.where(known, np.minimum(values, 1), np.nan)


def sample_sizes(frames: Sequence[pd.DataFrame], groups: Ints) -> SampleSizes | None:
    """The sample sizes of the rows of some frames, end to end, or None if no frame has a column for them.

    ``groups`` numbers, from -1, the sets of rows that will be compared. An effective and a total size cannot be. So
    each set has the first type that it has in all the frames: an effective size, cases and controls, or a total.
    """
    unknown = np.broadcast_to(np.nan, len(groups))
    stated, cases, controls = (
        joined(frames, [optional_numbers(frame, role) for frame in frames])
        for role in ("effective_size", *_TOTAL_ROLES[1:])
    )
    total = joined(frames, list(map(total_sample_sizes, frames)))
    if stated is None and (cases is None or controls is None):
        return None if total is None else SampleSizes(total, unknown)

    def in_any_row(rows: Bools) -> Bools:
        return np.bincount(groups + 1, rows)[groups + 1] > 0

    def in_all_frames(values: Floats) -> Bools:
        frame = np.repeat(np.arange(len(frames)), list(map(len, frames)))
        return ~np.logical_or.reduce(
            [in_any_row(frame == i) & ~in_any_row((frame == i) & (values > 0)) for i in range(len(frames))]
        )

    size, fraction = unknown if total is None else total, unknown
    if cases is not None and controls is not None:
        counted = np.where((cases > 0) & (controls > 0), np.add(cases, controls, dtype=float), np.nan)
        fraction = np.where(in_all_frames(counted), cases / counted, np.nan)
        balance = 4 * fraction * (1 - fraction)
        # Beside the cases and controls, a column called N may be the effective size. It then never exceeds theirs.
        is_total = in_any_row(size > _ROUNDING * balance * counted)
        size, fraction = (
            np.where(is_total, size * balance, size),
            np.where(is_total | np.isnan(fraction), fraction, 0.5),
        )
    if stated is not None:
        replaces = in_all_frames(stated) & in_any_row((stated > 0) & (stated != size))
        size, fraction = np.where(replaces, stated, size), np.where(replaces, 0.5, fraction)
    return SampleSizes(size, fraction)


def total_sample_sizes(frame: pd.DataFrame) -> Floats | None:
    """The number of individuals in each row's test, or None if the frame has no column for it."""
    size, cases, controls = (optional_numbers(frame, role) for role in _TOTAL_ROLES)
    if cases is None or controls is None:
        return size
    counted = np.add(cases, controls, dtype=float)
    if size is None:
        return counted
    first, second = (size, counted) if roles_of(frame.columns).is_usual("sample_size") else (counted, size)
    return np.where(np.isnan(first), second, first)


def minor_allele_counts(frame: pd.DataFrame, rows: Ints) -> Floats | None:
    """The minor allele count of some rows in the study, or NaN. None if the frame has no columns that give it.

    It is from a column of allele counts, or else is 2N times the minor allele frequency.
    """
    count, size = optional_numbers(frame, "allele_count"), total_sample_sizes(frame)
    frequency = None if size is None else frequencies(frame)
    if count is None and frequency is None:
        return None
    alleles = np.full(len(rows), np.nan) if size is None else 2.0 * size[rows]
    mac = np.full(len(rows), np.nan)
    if frequency is not None:
        maf = np.minimum(frequency[rows], 1 - frequency[rows])
        mac = alleles * np.where(maf == 0, _ROUNDED_TO_ZERO, maf)
    if count is not None:
        mac = np.where(count[rows] > 0, np.fmin(count[rows], alleles - count[rows]), mac)
    return np.where(mac > 0, mac.round(1), np.nan)


def size_roles(columns: pd.Index) -> list[Role]:
    """The roles of the columns that `sample_sizes` prefers."""
    roles = roles_of(columns)
    if roles.candidates["effective_size"]:
        return ["effective_size"]
    if roles.candidates["cases"] and roles.candidates["controls"]:
        return list(_TOTAL_ROLES if roles.is_usual("sample_size") else _TOTAL_ROLES[1:])
    return ["sample_size"] if roles.candidates["sample_size"] else []
