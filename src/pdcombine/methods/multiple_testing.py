"""Single-step, step-down and step-up corrections for multiple testing, on P and on ln P, for all families at once."""

import numpy as np
import scipy

from ..numerics import LN2, Bools, Floats, Ints
from ..numerics.ragged import Groups, running
from ..numerics.tails import log_hazard, logp_from_hazard

WEIGHTED = ("bonferroni", "holm", "fdr_bh", "fdr_by")
PROCEDURES = (*WEIGHTED, "hochberg", "qvalue", "sidak", "holm-sidak")
STAGE_WISE = (*WEIGHTED, "hochberg")  # for the rows within a group; q-values need many tests
_WITHOUT_SIDAK = {"sidak": "bonferroni", "holm-sidak": "holm"}
_TINY_WEIGHT = 1e-200
_AT_ALPHA = 1 + 1e-14  # so that rounding cannot keep an adjusted P equal to alpha from being rejected


def is_rejected(adjusted: Floats, alpha: float) -> Bools:
    return adjusted <= alpha * _AT_ALPHA


def adjusted_p(
    procedure: str,
    p: Floats,
    logp: Floats,
    family: Ints,
    weights: Floats | None = None,
    n_tests: Ints | None = None,
    *,
    screened: bool = False,
) -> tuple[Floats, Floats]:
    """Adjusted P-values and their ln, each (tests,), as are ``p``, ``logp``, ``weights`` and the ``family`` numbers.

    The i-th smallest of a family's m P-values is multiplied by a factor, and the products are then made monotone:

        bonferroni  m
        holm        m - i + 1, then a running maximum from the smallest (step-down)
        hochberg    m - i + 1, then a running minimum from the largest (step-up, as are those below)
        fdr_bh      m / i
        fdr_by      (m / i) Σ_{j≤m} 1 / j
        qvalue      (m / i) π₀, with Storey's π₀ = min(1, (1 + #{p > ½}) / (m / 2))

    Šidák's procedures are Bonferroni's and Holm's with 1 - (1 - p)^factor in place of the product.

    With weights, scaled to a mean of 1 in each family, the procedure runs on P / w. ``n_tests``, (families,), is
    each family's whole size, if its larger P-values are absent.

    A ``screened`` family has passed a test that it has some effect. At most m - 1 of its hypotheses are then true, so
    Holm's first factor is m - 1 (Shaffer's modification). With weights it is their sum without the smallest.
    """
    by_sidak = procedure in _WITHOUT_SIDAK
    procedure = _WITHOUT_SIDAK.get(procedure, procedure)
    sizes = np.bincount(family)
    w = np.ones(len(p))
    if weights is not None and len(p):
        w = weights / weights.max()
        w = w * (sizes / np.bincount(family, w))[family]
    # A weight of 0 means that a test is never rejected. With P set to 1, a tiny weight does no harm in the arithmetic.
    excluded = w == 0
    p, logp = np.where(excluded, 1.0, p), np.where(excluded, 0.0, logp)
    w = np.where(excluded, _TINY_WEIGHT, w)
    order = np.lexsort((logp - np.log(w), family))
    family, w = family[order], w[order]
    ends = np.cumsum(sizes)
    m = (sizes if n_tests is None else n_tests)[family]
    rank = np.arange(1, len(p) + 1) - (ends - sizes)[family]
    after = sizes[family] - rank

    factor: Floats | Ints = m / rank
    if procedure == "bonferroni":
        factor = m
    elif procedure == "holm" and weights is not None:
        factor = _accumulate_backwards(np.add, w, after)  # the weight that remains
    elif procedure in ("holm", "hochberg"):
        factor = m - rank + 1
    elif procedure == "fdr_by":
        factor = factor * (scipy.special.digamma(m + 1) + np.euler_gamma)
    elif procedure == "qvalue":
        above_half = np.bincount(family, logp[order] > -LN2)
        factor = factor * np.minimum(1, (1 + above_half) / (0.5 * sizes))[family]  # Storey's share of true nulls
    if procedure == "holm" and screened:
        lightest = Groups(family, sizes).min(w)[family]
        factor = np.where(m > 1, np.minimum(factor, np.maximum(m - lightest, w)), factor)

    both = np.minimum(p[order] * (factor / w), 1.0), np.minimum(logp[order] + np.log(factor / w), 0.0)
    if by_sidak:
        with np.errstate(divide="ignore"):  # at P = 1
            plain = -np.expm1(factor * np.log1p(-p[order]))
        both = plain, logp_from_hazard(log_hazard(logp[order]) + np.log(factor))
    results = np.empty((2, len(p)))
    for result, values in zip(results, both, strict=True):
        if procedure == "holm":  # it steps down
            values = running(np.maximum, values, rank - 1)
        elif procedure != "bonferroni":  # these step up
            values = _accumulate_backwards(np.minimum, values, after)
        result[order] = values
    return results[0], results[1]


def _accumulate_backwards(operation: np.ufunc, values: Floats, after: Ints) -> Floats:
    """A running sum or minimum from each family's last test. ``after`` counts the later tests in each test's family."""
    return running(operation, values[::-1], after[::-1])[::-1]
