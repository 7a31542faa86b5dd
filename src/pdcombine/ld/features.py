"""A table of samples by features as a source and a store of correlations."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .. import notes
from ..dependence.correlation import Correlation, Piece, check_size
from ..dependence.pairwise import Measured, cautious, pairwise_correlations, standardised
from ..errors import PdcombineError, listing, warn
from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import chunks, group_items
from .source import Findings, Loader, Located, Rows, Source, Wording

_FEWEST_SAMPLES = 4
_SAMPLES_TO_DECORRELATE = 20  # for each feature of a group
_SAMPLES_TO_TRUST_SIGNS = 200
_STACKED_UP_TO = 50  # features
_WORDING = Wording(
    none_found=notes.NOT_IN_DATA,
    lead_dropped=notes.LEAD_NOT_IN_DATA,
    on_dropped_rows="Check that the data has a column for each feature.",
    on_no_match="Name the matching column with id=. The data needs samples in rows, and features in columns.",
)


class FeatureSource(Source):
    """A position is a feature's place among the ids, sorted as text."""

    wording = _WORDING
    of_genotypes = False

    def __init__(self, frame: pd.DataFrame) -> None:
        values = _measurements(frame)
        ids = frame.columns.to_flat_index().map(str)
        if not ids.is_unique:
            repeated = listing(ids[ids.duplicated()].unique())
            raise PdcombineError(f"The features {repeated} are in the data more than once. Keep one column for each.")
        self._ids, order = ids.sort_values(return_indexer=True)
        if len(ids) == len(frame) and frame.index.equals(frame.columns) and (values.diagonal().round(6) == 1).all():
            warn("This looks like a matrix of correlations, whose rows would be taken for samples. Give the residuals.")
        self._standard = standardised(values.T[order])
        #: Whether the features vary about 0, as residuals do.
        self.centred = bool(2 * np.count_nonzero((values > 0).any(axis=0) & (values < 0).any(axis=0)) >= len(ids))
        self._varies = np.count_nonzero(~np.isnan(self._standard), axis=1) > 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self._standard.shape

    @property
    def has_names(self) -> bool:
        return True

    def locate(self, rows: Rows, findings: Findings) -> Iterator[Located]:
        positions = self._find(pd.Index(rows.ids))
        findings.id_examples = self._ids[:4].tolist()
        findings.lost = {"are not among the data's features": np.flatnonzero(positions < 0)}
        if rows.decorrelates:
            sizes = rows.grouping.sizes
            too_large = (sizes > 1) & (sizes * _SAMPLES_TO_DECORRELATE > self.shape[1])
            findings.notes.append((notes.FEW_SAMPLES, np.flatnonzero(too_large)))
        signs_matter = rows.directed and not rows.decorrelates
        store = _Store(self._standard, self._varies, signs_matter and self.shape[1] < _SAMPLES_TO_TRUST_SIGNS)
        yield Located(np.arange(len(positions)), positions, store)

    def units(self) -> tuple[pd.Index, Floats]:
        """The features that vary, and a row for each: centred and of unit length, with NaN for a gap."""
        return (
            (self._ids, self._standard)
            if self._varies.all()
            else (self._ids[self._varies], self._standard[self._varies])
        )

    def matrix(self, ids: pd.Index) -> pd.DataFrame:
        check_size(len(ids))
        positions = self._find(ids)
        if (positions < 0).any():
            raise PdcombineError(
                f"The data lacks the features {listing(ids[positions < 0])}. Its ids are like {listing(self._ids)}."
            )
        varying = np.flatnonzero(self._varies[positions])
        matrix = np.full((len(ids), len(ids)), np.nan)
        matrix[np.ix_(varying, varying)] = pairwise_correlations(self._standard[None, positions[varying]])[0]
        return pd.DataFrame(matrix, index=ids, columns=ids)

    def _find(self, ids: pd.Index) -> Ints:
        which, distinct = pd.factorize(ids.to_flat_index())
        return np.append(self._ids.get_indexer(distinct.map(str)), -1)[which]


@dataclass(frozen=True)
class _Store:
    standard: Floats
    varies: Bools
    with_caution: bool

    def loader(self, sets: list[Ints]) -> Loader:
        """Small sets of one size are correlated together, and the rest when they are asked for."""
        varying = [each[self.varies[each]] for each in sets if 1 < len(each) <= _STACKED_UP_TO]
        ready: dict[bytes, Floats] = {}
        for alike in group_items((len(each), each) for each in varying if len(each)):
            for part in chunks(len(alike), len(alike[0]) * self.standard.shape[1]):
                stack = np.array(alike[part])
                ready.update(zip(map(np.ndarray.tobytes, stack), self._matrices(stack), strict=True))
        return partial(self._load, ready)

    def _load(self, ready: dict[bytes, Floats], positions: Ints) -> list[Piece]:
        if len(positions) == 1:  # it needs no correlations, so it need not vary
            return [Piece(np.arange(1), Correlation.without_copies(Measured(np.ones((1, 1)))))]
        check_size(len(positions))
        (places,) = self.varies[positions].nonzero()
        if not len(places):
            return []
        matrix = ready.get(positions[places].tobytes())
        if matrix is None:
            (matrix,) = self._matrices(positions[None, places])
        return [Piece(places, Correlation.without_copies(Measured(matrix)))]

    def _matrices(self, sets: Ints) -> Floats:
        matrices = pairwise_correlations(self.standard[sets])
        return cautious(matrices, self.standard.shape[1]) if self.with_caution else matrices


def _measurements(frame: pd.DataFrame) -> Floats:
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
