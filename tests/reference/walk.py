"""ART-A's null for long walks: the plain recursion, for one threshold, on the log scale."""

import numpy as np
from scipy.special import log_ndtr, logsumexp
from scipy.stats import norm


def _rule(width, reach):
    """Gauss-Legendre panels over the distance from the threshold, finer close to it."""
    edges = np.concatenate([[0], width * 0.3 ** np.arange(7, 0, -1), np.arange(width, reach + width, width)])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), np.log((half * weights).ravel())


def log_null(t, weights, rule):
    """ln P(all T_j ≤ t), or for "best" ln P(some T_j ≤ t) as the sum of the first passages."""
    sigma = np.sqrt(np.cumsum(np.square(weights)))
    side = -1 if rule == "all" else 1  # of the threshold, on which the surviving paths lie
    distance, log_weights = _rule(3 * (weights / sigma).min(), 7 + max(0, -side * t))
    x = t + side * distance
    density, passages = norm.logpdf(x), [log_ndtr(t)]
    for j in range(1, len(weights)):
        rho, s = sigma[j - 1] / sigma[j], weights[j] / sigma[j]
        mass = density + log_weights
        passages.append(logsumexp(mass + log_ndtr((t - rho * x) / s)))
        terms = mass - 0.5 * ((x[:, None] - rho * x) / s) ** 2
        top = terms.max(axis=1)
        density = top + np.log(np.exp(np.maximum(terms - top[:, None], -50)).sum(axis=1) / (s * np.sqrt(2 * np.pi)))
    return logsumexp(density + log_weights) if rule == "all" else logsumexp(passages)
