"""Each method's statistic, rebuilt with SciPy from one group's rows of ``explain`` and the method's arguments."""

import numpy as np
from scipy import special, stats


def statistic_from(rows, method, options, correlated=False):
    """``correlated`` says that the null was that of correlated tests."""
    used = rows[rows["status"] == "used"].sort_values("rank")
    chosen = used[used["in_statistic"]]
    n, k = len(used), len(chosen)
    p, z = chosen["pvalue_tested"].to_numpy(), chosen["z_tested"].to_numpy()
    w = chosen["weight"].to_numpy() if "weights" in options else np.full(k, 2.0)
    rank = np.arange(1, k + 1)
    match method:
        case "art":
            shape = (k - 1) * (special.digamma(n + 1) - special.digamma(k)) if k > 1 else 1
            return np.log(p[-1] / p).sum() + stats.gamma.isf(stats.beta.cdf(p[-1], k, n - k + 1), shape)
        case "tpm" if options.get("adaptive"):  # the best threshold is one that takes in exactly these rows
            taus = [tau for tau in options["tau"] if np.count_nonzero(used["pvalue_tested"] <= tau) == k]
            return min(_tpm(-np.log(p).sum(), tau, n) for tau in taus)
        case "rtp" | "tpm":
            return -np.log(p).sum()
        case "artp":
            return _rtp(-np.log(p).sum(), k, n)
        case "arta":
            if options.get("rule") != "best":  # the largest partial sum, of all k, and not that at k_best
                p = used["pvalue_tested"].to_numpy()[: max(round(n / 2), 1)]
            weights = np.arange(1.0, len(p) + 1) ** (-0.5 if "rank_weights" in options else 0)
            sums = np.cumsum(weights * stats.norm.isf(_spacings(p, n, correlated))) / np.sqrt(np.cumsum(weights**2))
            return sums[-1] if options.get("rule") == "best" else sums.max()
        case "rank_gamma":
            return stats.gamma.ppf(_spacings(p, n, correlated), options.get("shape", 1)).sum()
        case "rra":
            return stats.beta.cdf(p[-1], k, n - k + 1) if k else 1
        case "fisher":
            return -2 * np.log(p).sum()
        case "lancaster":
            return stats.chi2.isf(p, w).sum()
        case "stouffer":
            return w @ (z if options.get("signed") else stats.norm.isf(p)) / np.linalg.norm(w)
        case "chisq" | "ridge":
            return stats.chi2.isf(p, 1).sum()
        case "pearson":
            return 2 * np.log1p(-p).sum()
        case "mudholkar_george":
            return -special.logit(p).sum()
        case "cauchy":
            return w @ np.tan(np.pi * (0.5 - p)) / w.sum()
        case "harmonic":
            return w.sum() / (w / p).sum()
        case "simes":
            return min(1, p[-1] * (used["weight"].sum() / w.sum() if "weights" in options else n / k))
        case "holm_min":
            return min(1, ((n - rank + 1) * p).max())
        case "sidak" | "tippett" | "bonferroni" | "wilkinson" | "berger":
            return p[-1]
    raise NotImplementedError(f"add {method} here")


def _spacings(p, n, correlated):
    hazard, rank = -np.log1p(-p), np.arange(1, len(p) + 1)
    steps = np.diff(hazard, prepend=0)
    if correlated:
        steps = np.maximum(steps, hazard / rank)
    return np.where(steps > 0, np.exp(-(n - rank + 1) * steps), 0.5)


def _tpm(w, tau, n):
    j = np.arange(1, n + 1)
    return stats.binom.pmf(j, n, tau) @ stats.gamma.sf(w + j * np.log(tau), j) if w else 1


def _rtp(w, k, n):
    if k == n:
        return stats.gamma.sf(w, k)
    # The gamma tail is 1 where the (k + 1)th smallest P-value is below exp(-w / k).
    nodes, weights = special.roots_legendre(200)
    u = (nodes + 1) / 2 * w / k
    density = stats.beta.pdf(np.exp(-u), k + 1, n - k) * np.exp(-u)
    return weights @ (stats.gamma.sf(w - k * u, k) * density) * w / (2 * k) + stats.beta.cdf(
        np.exp(-w / k), k + 1, n - k
    )
