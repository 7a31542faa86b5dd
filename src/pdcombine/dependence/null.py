"""The correlated null: each method's observed score against those of z ~ N(0, LD)."""

from collections.abc import Sequence
from dataclasses import dataclass
from threading import Event

import numpy as np
import scipy

from .. import notes
from ..methods.base import SUGGESTIVE, Method, Resampling
from ..methods.sample import Sample
from ..numerics import LN2, Array, Floats
from ..numerics.caching import cached_property
from .correlation import Correlation, check_size
from .model import Model
from .root import cholesky_root
from .scores import Scores
from .simulate import Estimate, simulate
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

    def tails(
        self, methods: Sequence[Method], scores: Scores, cell: int, resampling: Resampling, stop: Event
    ) -> list[Estimate]:
        """Each method's result for one cell: exact where the method has a formula, and otherwise simulated."""
        sample = scores.sample(cell)
        if sample.n[0] == 1:
            return [Estimate(float(sample.min_logp[0]))] * len(methods)
        linked = any(method.uses_gaps for method in methods) and self.linked
        sample.linked = np.array([linked])

        ld = _ForTheRowsAlleles(self, scores.flips[cell])
        results: dict[int, Estimate] = {}
        to_simulate: dict[int, tuple[Method, float]] = {}
        for i, method in enumerate(methods):
            observed = float(method.score(sample).value[0])
            if method.exact_under_ld(scores.alternative):
                results[i] = Estimate(method.log_tail_under_ld(observed, sample, ld))
            elif method.uses_gaps and not linked:  # near ties then count, and no proposal would find them
                results[i] = Estimate(float(method.test(sample, resampling).logp[0]))
            else:
                to_simulate[i] = method, observed
        if to_simulate:
            model = self._model(sample, scores.flips[cell])
            estimates = simulate(list(to_simulate.values()), model, scores.z[cell], resampling, stop)
            results.update(zip(to_simulate, estimates, strict=True))
        return [self._without_cancelling(results[i], method, sample, resampling) for i, method in enumerate(methods)]

    def _without_cancelling(self, found: Estimate, method: Method, sample: Sample, resampling: Resampling) -> Estimate:
        """Where r is near -1 some statistics have almost no spread, and any error in r or z then looks extreme.

        So with the safeguard they are never more significant than they would be for independent rows.
        """
        signs_count = sample.alternative != "two-sided" or method.needs_signs
        if not (method.cancels and signs_count):
            return found
        independent = min(float(method.test(sample, resampling).logp[0]), -LN2)
        if self.safeguard.guarded is not None:
            return found if found.logp >= independent else Estimate(independent)
        owed_to_cancelling = found.logp < min(SUGGESTIVE, _MOSTLY_CANCELLING * independent)
        return found._replace(note=notes.WEAK_DIRECTIONS) if owed_to_cancelling else found

    def by_piece(self, values: Array) -> list[Array]:
        """A value for each SNP, split by piece."""
        return np.split(values, np.cumsum([len(piece) for piece in self.pieces[:-1]], dtype=np.intp))

    def _model(self, sample: Sample, flips: Floats) -> Model:
        """The simulation sees the SNPs in the order of their P-values, which the input's own cannot change."""
        order = np.argsort(sample.values[0], kind="stable")
        ranks = self.by_piece(np.argsort(order))
        ranks_within = [each.argsort().argsort() for each in ranks]
        roots = list(map(cholesky_root, self.pieces, ranks_within))
        if len(roots) > 1:
            check_size(int(np.sqrt(len(order) * sum(each.shape[1] for each in roots))))
        root = roots[0] if len(roots) == 1 else scipy.linalg.block_diag(*roots)
        two_sided = sample.alternative == "two-sided"
        if not two_sided:
            root = root * flips[:, None]
        root = root[order]
        # What is left of the alleles' signs: for two-sided P that of each row, and otherwise that of the whole.
        leading = root[np.arange(len(root)), np.abs(root).round(9).argmax(axis=1)]
        root *= np.sign(leading)[:, None] if two_sided else np.sign(leading[0])
        weights = None if sample.weights is None else sample.weights[order]
        return Model(root.T.astype(np.float32), two_sided, weights)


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
