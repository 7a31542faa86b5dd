"""The correlated null: each method's observed score against those of z ~ N(0, LD)."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import scipy

from .. import notes
from ..methods.base import SUGGESTIVE, Method, Resampling
from ..numerics import LN2, Array, Floats, Ints
from ..numerics.caching import cached_property
from .correlation import Correlation, check_size
from .model import Model
from .precision import Estimate
from .root import LINKED, cholesky_root
from .scores import Scores
from .trust import Safeguard

_NEGLIGIBLE = 1e-9  # an eigenvalue that adds nothing to any score
_MOSTLY_CANCELLING = 4  # times the digits that independent rows would give


@dataclass(frozen=True)
class CorrelatedNull:
    """That of a group's pieces, with their SNPs laid end to end."""

    pieces: list[Correlation]
    safeguard: Safeguard

    @cached_property
    def eigenvalues(self) -> Floats:
        values = np.concatenate([piece.eigenvalues for piece in self.pieces])
        return values[values > _NEGLIGIBLE]

    @property
    def repaired(self) -> bool:
        return any(piece.kinds.is_repaired(piece.eigenvalues) for piece in self.pieces)

    @property
    def linked(self) -> bool:
        """Whether any two SNPs are correlated."""
        return bool(self.eigenvalues.max() > 1 + _NEGLIGIBLE)

    def without_simulation(self, method: Method, scores: Scores, cell: int, resampling: Resampling) -> Estimate | None:
        """A method's result for one cell, if there is a formula for it."""
        if scores.snps == 1:
            return Estimate(float(scores.sample(cell).min_logp[0]))
        if method.exact_under_ld(scores.alternative):
            sample = scores.sample(cell)
            observed = float(method.statistic(sample).value[0])
            return Estimate(method.log_tail_under_ld(observed, sample, _ForTheRowsAlleles(self, scores.flips[cell])))
        if method.uses_spacings and not self.linked:  # near ties then count, and no proposal would find them
            return Estimate(float(method.test(scores.sample(cell), resampling).logp[0]))
        return None

    def without_cancelling(
        self, found: Estimate, method: Method, scores: Scores, cell: int, resampling: Resampling
    ) -> Estimate:
        """Where r is near -1 some statistics have almost no spread, and any error in r or z then looks extreme.

        So with the safeguard they are never more significant than they would be for independent rows.
        """
        signs_count = scores.alternative != "two-sided" or method.needs_signs
        if not (method.cancels and signs_count and scores.snps > 1):
            return found
        independent = min(float(method.test(scores.sample(cell), resampling).logp[0]), -LN2)
        if self.safeguard.guarded is not None:
            return found if found.logp >= independent else Estimate(independent)
        owed_to_cancelling = found.logp < min(SUGGESTIVE, _MOSTLY_CANCELLING * independent)
        return found._replace(note=notes.WEAK_DIRECTIONS) if owed_to_cancelling else found

    def by_piece(self, values: Array) -> list[Array]:
        """A value for each SNP, split by piece."""
        edges = accumulate(map(len, self.pieces), initial=0)
        return [values[start:end] for start, end in pairwise(edges)]

    def model(self, scores: Scores, cell: int) -> Model:
        """The simulation sees the SNPs in the order of their P-values, which the input's own cannot change."""
        order = scores.values[cell].argsort(kind="stable")
        root = self._root(order.argsort())
        two_sided = scores.alternative == "two-sided"
        if not two_sided:
            root *= scores.flips[cell, :, None]
        root = root.take(order, axis=0)
        # What is left of the alleles' signs: for two-sided P that of each row, and otherwise that of the whole.
        leading = root[np.arange(len(root)), (np.abs(root) > LINKED).argmax(axis=1)]
        root *= np.sign(leading)[:, None] if two_sided else np.sign(leading[0])
        weights = None if scores.weights is None else scores.weights[cell, order]
        observed = np.sort(np.abs(scores.z[cell])).astype(np.float32)
        return Model(root.T.astype(np.float32), two_sided, weights, observed)

    def _root(self, ranks: Ints) -> Floats:
        if len(self.pieces) == 1:
            return cholesky_root(self.pieces[0], ranks)
        roots = list(map(cholesky_root, self.pieces, (each.argsort().argsort() for each in self.by_piece(ranks))))
        check_size(int(np.sqrt(len(ranks) * sum(each.shape[1] for each in roots))))
        return scipy.linalg.block_diag(*roots)


@dataclass(frozen=True)
class _ForTheRowsAlleles:
    """The null as a method with an exact tail sees it."""

    null: CorrelatedNull
    flips: Floats

    @property
    def eigenvalues(self) -> Floats:
        return self.null.eigenvalues

    def variance_of_sum(self, weights: Floats) -> float:
        parts = zip(self.null.pieces, self.null.by_piece(weights * self.flips), strict=True)
        return sum(piece.variance_of_sum(each) for piece, each in parts) * self.null.safeguard.small_panel_inflation
