"""Correlations between measured features, such as peptides or transcripts, in place of LD.

They come from few samples, which may have missing values. Each pair is correlated over the samples that have both.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, Diagnostics, warn
from ...errors import PdcombineError, listing
from ...frames.status import RowStatus
from ...numerics import Bools, Floats, Ints
from ...numerics.centring import standardised
from ...numerics.ragged import chunks, group_items
from ..matrix import LdMatrix, check_size
from .base import FEW_SAMPLES, Alignment, InputRows, LdReader, LdSource, Messages

NOT_IN_DATA = Diagnostic("not_in_data", "none of the group's features is a column of the data, or none varies there")
LEAD_NOT_IN_DATA = Diagnostic(
    "lead_not_in_data",
    "the smallest P-value is that of a feature which was dropped, and alone it would give a far smaller result; "
    "add its column to the data, or use simes without ld=",
)

_FEWEST_SAMPLES = 4
_FEWEST_SHARED = 3  # samples that a pair of features needs; two always give ±1
_SAMPLES_TO_DECORRELATE = 20  # for each feature of a group
SAMPLES_FOR_SIGNS = 200  # with fewer, a negative correlation is not relied on
_SHRINKAGE = 0.5  # samples' worth of perfect correlation; chosen on simulated proteins
_NO_VARIATION = 1e-12  # a sum of squares of standardised values that is only rounding
_STACKED_UP_TO = 50  # features


class FeatureSource(LdSource):
    """The source behind ``Panel.from_data``. The features are numbered in the order of their ids, sorted as text."""

    of_snps = False
    messages = Messages(
        none_found=NOT_IN_DATA,
        lead_dropped=LEAD_NOT_IN_DATA,
        absent="are not among the data's features",
        on_dropped_rows="Check that the data has a column for each feature.",
        on_no_match="Name the matching column with id=. The data needs samples in rows, and features in columns.",
    )

    def __init__(self, frame: pd.DataFrame) -> None:
        values = _measurements(frame)
        ids = frame.columns.to_flat_index().map(str)
        if not ids.is_unique:
            repeated = listing(ids[ids.duplicated()].unique())
            raise PdcombineError(f"The features {repeated} are in the data more than once. Keep one column for each.")
        self._ids, order = ids.sort_values(return_indexer=True)
        if len(ids) == len(frame) and frame.index.equals(frame.columns) and (values.diagonal().round(6) == 1).all():
            warn(
                "correlations_as_data",
                "This looks like a matrix of correlations, whose rows would be taken for samples. Give the residuals.",
            )
        self._standardised = standardised(values.T[order])
        measured = np.count_nonzero(~np.isnan(self._standardised), axis=1)
        self._varies = measured > 0
        self.n_features, self.n_samples = self._standardised.shape
        self.feature_samples = int(np.median(measured[self._varies])) if self._varies.any() else 0
        #: Whether the features vary about 0, as residuals do.
        self.centred = bool(2 * np.count_nonzero((values > 0).any(axis=0) & (values < 0).any(axis=0)) >= len(ids))

    @property
    def matches_only_names(self) -> bool:
        return True

    def align(self, rows: InputRows, diagnostics: Diagnostics) -> Iterator[Alignment]:
        feature, sizes = self._find(pd.Index(rows.ids)), rows.grouping.sizes
        if rows.decorrelate:
            diagnostics.append(FEW_SAMPLES.at((sizes > 1) & (sizes * _SAMPLES_TO_DECORRELATE > self.n_samples)))
        as_positive = rows.signed and not rows.decorrelate and self.n_samples < SAMPLES_FOR_SIGNS
        read = partial(_FeatureReader, self._standardised, self._varies, as_positive)
        dropped = {RowStatus.ABSENT: np.flatnonzero(feature < 0)}
        yield Alignment(np.arange(len(feature)), feature, read, self._ids[:4].tolist(), dropped=dropped)

    def units(self) -> tuple[pd.Index, Floats]:
        """The ids of the features that vary, and their (features, samples) values, centred and of unit length."""
        if self._varies.all():
            return self._ids, self._standardised
        return self._ids[self._varies], self._standardised[self._varies]

    def matrix(self, ids: pd.Index) -> pd.DataFrame:
        """The correlations among these features, with NaN for one that does not vary."""
        check_size(len(ids))
        features = self._find(ids)
        if (features < 0).any():
            raise PdcombineError(
                f"The data lacks the features {listing(ids[features < 0])}. Its ids are like {listing(self._ids)}."
            )
        varying = np.flatnonzero(self._varies[features])
        matrix = np.full((len(ids), len(ids)), np.nan)
        matrix[np.ix_(varying, varying)] = pairwise_correlations(self._standardised[None, features[varying]])[0]
        return pd.DataFrame(matrix, index=ids, columns=ids)

    def _find(self, ids: pd.Index) -> Ints:
        which, distinct = pd.factorize(ids.to_flat_index())
        return np.append(self._ids.get_indexer(distinct.map(str)), -1)[which]


@dataclass(frozen=True, eq=False)
class _FeatureLd(LdMatrix):
    """Pairwise-complete correlations, with the measurements behind them."""

    values: Floats  # (features, samples), standardised, with NaN where missing
    features: Ints  # for each row of ``data``, its row of ``values``

    @property
    def of_z_scores(self) -> LdMatrix:
        """Two tests are correlated only through the samples that both have, as if missing values were the mean.

        Overstating that is conservative under the correlated null, but liberal for the ridge test.
        """
        filled = np.nan_to_num(self.values[self.features[self.rows]])
        return LdMatrix.of(self.snps, filled @ filled.T)


class _FeatureReader(LdReader):
    """The correlation matrices of some sets of features. Small sets of one size are computed together."""

    def __init__(self, values: Floats, varies: Bools, as_positive: bool, sets: list[Ints]) -> None:
        self._values, self._varies, self._as_positive = values, varies, as_positive
        self._computed: dict[bytes, Floats] = {}
        small = [each[varies[each]] for each in sets if 1 < len(each) <= _STACKED_UP_TO]
        for alike in group_items((len(each), each) for each in small if len(each)):
            for part in chunks(len(alike), len(alike[0]) * values.shape[1]):
                stack = np.array(alike[part])
                self._computed.update(zip(map(np.ndarray.tobytes, stack), self._correlations(stack), strict=True))

    def ld(self, variants: Ints) -> list[LdMatrix]:
        if len(variants) == 1:  # it needs no correlations, so it need not vary
            return [LdMatrix.of(np.arange(1), np.ones((1, 1)))]
        check_size(len(variants))
        (varying,) = self._varies[variants].nonzero()
        if not len(varying):
            return []
        matrix = self._computed.get(variants[varying].tobytes())
        if matrix is None:
            matrix = self._correlations(variants[None, varying])[0]
        index = np.arange(len(varying))
        return [_FeatureLd(varying, index, np.ones(len(index)), matrix, index, self._values, variants[varying])]

    def _correlations(self, sets: Ints) -> Floats:
        """A stack of matrices, for a (sets, features) array.

        To a test of signed z-scores, any error of r towards -1 makes agreement look like evidence. So with few samples
        each correlation counts as positive, and is shrunk a little towards 1.
        """
        matrices = pairwise_correlations(self._values[sets])
        if not self._as_positive:
            return matrices
        shrinkage = _SHRINKAGE / self._values.shape[1]
        return _positive_semidefinite((1 - shrinkage) * np.abs(matrices) + shrinkage)


def pairwise_correlations(values: Floats) -> Floats:
    """Pairwise-complete correlations, (sets, m, m), of standardised values, (sets, m, samples), with NaN if missing.

    A pair that shares too few samples gets the correlation that it has with each missing value set to the mean.
    """
    known = ~np.isnan(values)
    filled = np.where(known, values, 0)
    correlations = filled @ filled.swapaxes(1, 2)
    incomplete = ~known.all(axis=(1, 2))
    if incomplete.any():
        filled, shared = filled[incomplete], known[incomplete].astype(float).swapaxes(1, 2)
        counts = shared.swapaxes(1, 2) @ shared
        sums = filled @ shared  # of each feature, over the samples that it shares with each other feature
        means = sums / np.maximum(counts, 1)
        squares = filled**2 @ shared - sums * means
        usable = (counts >= _FEWEST_SHARED) & (np.minimum(squares, squares.swapaxes(1, 2)) > _NO_VARIATION)
        scales = np.sqrt(np.where(usable, squares * squares.swapaxes(1, 2), 1))
        pairwise = (correlations[incomplete] - sums * means.swapaxes(1, 2)) / scales
        correlations[incomplete] = _positive_semidefinite(np.where(usable, pairwise, correlations[incomplete]))
    return correlations


def _positive_semidefinite(matrices: Floats) -> Floats:
    """A stack of correlation matrices with their negative eigenvalues set to 0, and their diagonals rescaled to 1."""
    values, vectors = np.linalg.eigh(matrices)
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    root /= np.linalg.norm(root, axis=2, keepdims=True)
    return root @ root.swapaxes(1, 2)


def _measurements(frame: pd.DataFrame) -> Floats:
    """The (samples, features) values of the argument of ``from_data``, checked."""
    if not isinstance(frame, pd.DataFrame):
        raise PdcombineError(
            "from_data() takes a DataFrame with a row for each sample and a column for each feature, "
            f"not this {type(frame).__name__}."
        )
    if len(frame) < _FEWEST_SAMPLES:
        raise PdcombineError(f"{len(frame)} samples give no correlations. The data needs 4 rows, one for each sample.")
    if not all(map(pd.api.types.is_numeric_dtype, set(frame.dtypes))):
        text = [name for name, dtype in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(dtype)]
        raise PdcombineError(
            f"The columns {listing(text)} do not hold numbers. Keep only the features, with a row for each sample."
        )
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(values).any():
        raise PdcombineError(
            f"The features {listing(frame.columns[np.isinf(values).any(axis=0)])} have infinite values, as the log "
            "of 0 gives. Mark them as missing."
        )
    return values
