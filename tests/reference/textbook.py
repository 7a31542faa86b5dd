"""The definitions in mpmath: slow, and sharing no code with the library. Each takes and returns ln P."""

import math
from functools import cache

import mpmath as mp

mp.mp.dps = 30


def _sum_of_floats(values):
    """To 30 digits, as the correctly rounded sum plus its remainder. mp.fsum takes seconds for a million terms."""
    rounded = math.fsum(values)
    return mp.mpf(rounded) + math.fsum([*values, -rounded])


def _around(peak, width, low, high):
    """Break points that close in on a peak."""
    points = [peak + sign * width * 3**i for sign in (-1, 1) for i in range(-1, 7)]
    return sorted({low, high, *(point for point in [peak, *points] if low < point < high)})


def _integral(log_f, peak, width, low, high):
    """ln ∫ exp(log_f), for one peak; outside [low, high] the integrand falls from the nearer end."""
    peak = min(max(peak, low), high)
    inner = min(max(peak, low + width * mp.mpf("1e-9")), high - width * mp.mpf("1e-9"))
    width = min(width, 1 / (abs(mp.diff(log_f, inner)) + 1 / width)) if low < inner < high else width
    top = log_f(inner if low < inner < high else (low + high) / 2)
    points = _around(peak, width, low, high)
    return top + mp.log(mp.quad(lambda x: mp.exp(log_f(x) - top), points, method="gauss-legendre", maxdegree=4))


def gamma_tail(a, x, upper=True):
    a, x = mp.mpf(a), mp.mpf(x)
    if x <= 0:
        return mp.mpf(0) if upper else -mp.inf
    if a < 200:
        return mp.log(mp.gammainc(a, x, mp.inf, regularized=True) if upper else mp.gammainc(a, 0, x, regularized=True))
    ends = (x, x + 1e4 * mp.sqrt(a)) if upper else (mp.mpf(0), x)
    return _integral(lambda t: (a - 1) * mp.log(t) - t, a - 1, mp.sqrt(a), *ends) - mp.loggamma(a)


def binomial(j, n, logp):
    log_choose = mp.loggamma(n + 1) - mp.loggamma(j + 1) - mp.loggamma(n - j + 1)
    return log_choose + j * logp + ((n - j) * mp.log(-mp.expm1(logp)) if j < n else 0)


def order_tails(k, n, logp):
    """ln P(the k-th smallest of n uniforms ≤ p), and ln of its complement, as binomial sums."""
    odds = mp.exp(logp) / -mp.expm1(logp)
    upward = k > n * mp.exp(logp)
    j = k if upward else k - 1
    first, term, total = binomial(j, n, logp), mp.mpf(1), mp.mpf(0)
    while 0 <= j <= n and term > total * 1e-25:
        total += term
        term, j = (term * odds * (n - j) / (j + 1), j + 1) if upward else (term / odds * j / (n - j + 1), j - 1)
    summed = first + mp.log(total)
    other = mp.log1p(-mp.exp(summed))
    return (summed, other) if upward else (other, summed)


def gamma_point(a, log_sf, log_cdf):
    upper = log_sf < log_cdf
    target, x = min(log_sf, log_cdf), mp.mpf(a) + (1 if upper else 0)
    for _ in range(200):  # Newton's method, in x above the median and in ln x below
        tail = gamma_tail(a, x, upper)
        step = (tail - target) * mp.exp(tail - (a - 1) * mp.log(x) + x + mp.loggamma(a))
        new = max(x + step, x / 2) if upper else x * mp.exp(-step / x)
        if abs(new - x) < 1e-14 * (x + 1e-10):
            return new
        x = new
    raise ArithmeticError("no convergence")


def art(smallest, n):
    k, last = len(smallest), mp.mpf(smallest[-1])
    if k == 1:
        return sidak(smallest, n)
    shape = (k - 1) * (mp.digamma(n + 1) - mp.digamma(k))
    statistic = (k - 1) * last - _sum_of_floats(smallest[:-1]) + gamma_point(shape, *order_tails(k, n, last))
    return gamma_tail(k - 1 + shape, statistic)


def rtp(smallest, n):
    """The paper's integral over the (k + 1)-th smallest, here as u = -ln of it."""
    k, w = len(smallest), -_sum_of_floats(smallest)
    if k == n:
        return gamma_tail(k, w)

    def log_f(u):
        return gamma_tail(k, w - k * u) + mp.log(n - k) + binomial(k, n, -u) - u - mp.log(-mp.expm1(-u))

    low, high = mp.mpf(0), min(w / k, mp.mpf(100))
    for _ in range(25):
        a, b = low + (high - low) / 3, high - (high - low) / 3
        low, high = (a, high) if log_f(a) < log_f(b) else (low, b)
    inside = _integral(log_f, high, min(1, high + mp.mpf(1) / k) / mp.sqrt(k), mp.mpf(0), w / k)
    return mp.log(mp.exp(inside) + mp.exp(order_tails(k + 1, n, -w / k)[0]))


def inverted(log_mgf, value, pole, vertical=False):
    """ln P(X > value) from X's moment generating function, whose first singularity is at ``pole``.

    The contour leans to the right, unless X is so nearly normal that a short vertical one will do.
    """

    def log_f(s):
        return log_mgf(s) - s * value - mp.log(s)

    low, high = mp.mpf(0), mp.mpf(pole)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if mp.diff(log_f, middle) < 0 else (low, middle)
    width, ray = 1 / mp.sqrt(mp.diff(log_f, low, 2)), mp.expjpi(mp.mpf(4 if vertical else 3) / 8)
    top = log_f(low)
    points = [0]
    for i in range(-2, 6 if vertical else 45):
        points.append(width * 2**i)
        if (log_f(low + ray * points[-1]) - top).real + i * mp.ln2 < -80:  # the rest is below the 30 digits
            break
    integral = mp.quad(lambda t: (mp.exp(log_f(low + ray * t) - top) * ray).imag, points, method="gauss-legendre")
    return top + mp.log(integral / mp.pi)


def rtp_by_exponentials(smallest, n):
    """The second route: -ln W = Gamma(k) + Σ_{j>k} (k / j) E_j."""
    k, scale = len(smallest), mp.loggamma(n + 1) - mp.loggamma(len(smallest) + 1)

    def log_mgf(s):
        return -k * mp.log(1 - s) + scale + mp.loggamma(k + 1 - k * s) - mp.loggamma(n + 1 - k * s)

    return inverted(log_mgf, -_sum_of_floats(smallest), 1)


def weighted_chisq(weights, value):
    return inverted(lambda s: -mp.fsum(mp.log(1 - 2 * s * w) for w in weights) / 2, value, 0.5 / mp.mpf(max(weights)))


def tpm(logp, n, tau):
    log_tau = mp.log(tau)
    w = -mp.fsum(value for value in logp if value <= log_tau)
    if w == 0:
        return mp.mpf(0)

    def term(j):
        return binomial(j, n, log_tau) + gamma_tail(j, w + j * log_tau)

    low, high = 1, n
    while high - low > 200:
        a, b = low + (high - low) // 3, high - (high - low) // 3
        low, high = (a, high) if term(a) < term(b) else (low, b)
    terms = [term(j) for j in range(low, high + 1)]
    for j, step in (low - 1, -1), (high + 1, 1):
        while 1 <= j <= n and (terms.append(term(j)) or terms[-1] > max(terms) - 35):
            j += step
    return mp.log(mp.fsum(map(mp.exp, terms)))


def fisher(logp):
    return gamma_tail(len(logp), -_sum_of_floats(logp))


def normal_point(logp):
    """Φ⁻¹(p)."""
    if logp > -0.69:
        return -normal_point(mp.log(-mp.expm1(logp)))
    return mp.findroot(lambda z: mp.log(mp.ncdf(z)) / logp - 1, -mp.sqrt(-2 * logp) + 1)


def stouffer(logp):
    total = mp.fsum(normal_point(value) * logp.count(value) for value in set(logp))
    return mp.log(mp.ncdf(total / mp.sqrt(len(logp))))


def chisq(logp):
    return gamma_tail(len(logp) / 2, mp.fsum(normal_point(v - mp.log(2)) ** 2 * logp.count(v) for v in set(logp)) / 2)


def sidak(smallest, n):
    return mp.log(-mp.expm1(n * mp.log1p(-mp.exp(smallest[0]))))


def bonferroni(smallest, n):
    return min(0, smallest[0] + mp.log(n))


def simes(smallest, n):
    return min(0, *(value + mp.log(mp.mpf(n) / i) for i, value in enumerate(smallest, 1)))


def weighted_simes(logp, weights):
    pairs = sorted(zip(logp, weights, strict=True))
    total = mp.fsum(weights)
    return min(each + mp.log(total / mp.fsum(w for _, w in pairs[: i + 1])) for i, (each, _) in enumerate(pairs))


def holm_min(logp, r):
    return min(0, max(each + mp.log(len(logp) - i) for i, each in enumerate(sorted(logp)[:r])))


def lancaster(logp, weights):
    def log_point(a, log_sf):
        """By bisection on ln x, since the points of small weights are far below 1e-308."""
        low, high = mp.mpf(-1e7), mp.log(10 * (a - log_sf) + 50)
        for _ in range(90):
            middle = (low + high) / 2
            low, high = (middle, high) if log_tail(a, middle) > log_sf else (low, middle)
        return low

    def log_tail(a, log_x):
        if log_x < 0:
            return mp.log1p(-mp.gammainc(a, 0, mp.exp(log_x), regularized=True))
        return mp.log(mp.gammainc(a, mp.exp(log_x), regularized=True))

    points = [mp.exp(log_point(mp.mpf(w) / 2, each)) for each, w in zip(logp, weights, strict=True)]
    return log_tail(mp.fsum(weights) / 2, mp.log(mp.fsum(points)))


def cauchy(logp):
    mean = mp.fsum(mp.cot(mp.pi * mp.exp(value)) for value in logp) / len(logp)
    return mp.log(mp.atan2(1, mean) / mp.pi)


def pearson(logp):
    return gamma_tail(len(logp), -mp.fsum(mp.log1p(-mp.exp(value)) for value in logp), upper=False)


def mudholkar_george(logp):
    n = len(logp)
    t = mp.fsum(mp.log(mp.expm1(-v)) for v in logp) * mp.sqrt(mp.mpf(3) * (5 * n + 4) / (n * (5 * n + 2))) / mp.pi
    outer = mp.betainc((5 * n + 4) / 2, 0.5, 0, 1 / (1 + t**2 / (5 * n + 4)), regularized=True) / 2
    return mp.log(outer if t > 0 else 1 - outer)


def log_steps(smallest, n):
    """ln Z_i."""
    levels = [0, *(mp.log1p(-mp.exp(value)) for value in smallest)]
    return [(n - i) * (levels[i + 1] - levels[i]) for i in range(len(smallest))]


def rank_gamma(smallest, n, shape):
    total = mp.fsum(gamma_point(shape, mp.log(-mp.expm1(step)), step) for step in log_steps(smallest, n))
    return gamma_tail(len(smallest) * shape, total)


def partial_sums(smallest, n, weights):
    """T_j of ART-A."""
    scores = [-normal_point(s) if s < -1 else normal_point(mp.log(-mp.expm1(s))) for s in log_steps(smallest, n)]
    return [
        mp.fdot(scores[:j], weights[:j]) / mp.sqrt(mp.fdot(weights[:j], weights[:j])) for j in range(1, len(scores) + 1)
    ]


@mp.workdps(15)
def walk_of_three(t, weights, rule):
    """ART-A's null for k = 3, where T_1 and T_3 are independent given T_2."""
    variances = [mp.fdot(weights[:j], weights[:j]) for j in (1, 2, 3)]
    rhos = [mp.sqrt(variances[0] / variances[1]), mp.sqrt(variances[1] / variances[2])]

    def below(x):
        return [mp.ncdf((t - rho * x) / mp.sqrt(1 - rho**2)) for rho in rhos]

    scale = mp.npdf(t)
    if rule == "all":
        scale *= mp.fprod(below(t))
        points = _around(t, 1 / (1 + abs(t)), t - 40, t)
        return mp.log(scale * mp.quad(lambda x: mp.npdf(x) * mp.fprod(below(x)) / scale, points))

    def either(x):
        first, third = below(x)
        return mp.npdf(x) * (first + third - first * third) / scale

    points = sorted(
        {point for centre in [t, *(t * rho for rho in rhos)] for point in _around(centre, 1, t, abs(t) + 40)}
    )
    return mp.log(mp.ncdf(t) + scale * mp.quad(either, points))


def rra(logp, n, tau):
    """For the k smallest of n P-values, ascending: the probability of each count below each bound, in order."""
    choose = cache(mp.binomial)

    def below(j, x):
        """The probability that the j-th smallest of n is below x."""
        if n * x > j:
            return 1 - mp.fsum(choose(n, i) * x**i * (1 - x) ** (n - i) for i in range(j))
        return mp.fsum(choose(n, i) * x**i * (1 - x) ** (n - i) for i in range(j, min(n, j + 80) + 1))

    def quantile(j, probability):
        low, high = mp.log(probability / n) - 1, mp.mpf(0)
        for _ in range(70):
            middle = (low + high) / 2
            low, high = (middle, high) if below(j, mp.exp(middle)) < probability else (low, middle)
        return mp.exp(low)

    with mp.workdps(40):
        p = list(map(mp.exp, logp))
        rho = min((below(j, each) for j, each in enumerate(p, 1) if each <= tau), default=None)
        if rho is None:
            return mp.mpf(0)
        uncrossed, crossed, reached = {0: mp.mpf(1)}, 0, 0
        for j in range(1, len(p) + 1):
            bound = min(quantile(j, rho), tau)
            step, after = (bound - reached) / (1 - reached), dict.fromkeys(range(j), 0)
            for count, probability in uncrossed.items():
                for more in range(min(n - count, j + 80) + 1):
                    weight = probability * choose(n - count, more) * step**more * (1 - step) ** (n - count - more)
                    if count + more < j:
                        after[count + more] += weight
                    else:
                        crossed += weight
            uncrossed, reached = after, bound
        return mp.log(crossed)


def ridge(counts, z, individuals=math.inf):
    """The statistic and ln P, from allele counts, individuals × SNPs. ``individuals`` is a reference panel's size."""
    columns = [
        [each - mp.mpf(sum(column)) / len(column) for each in column] for column in counts.T.astype(int).tolist()
    ]
    units = mp.matrix([[each / mp.norm(column) for each in column] for column in columns])
    values, vectors = mp.eigsy(units * units.T)
    along = vectors.T * mp.matrix(list(z))
    tau = min(mp.mpf(20) / len(z), 1) * min(mp.mpf(individuals) / 350, 1)
    positive = [j for j in range(len(z)) if values[j] > 1e-12]
    statistic = mp.fsum(along[j] ** 2 / (1 + tau * values[j]) for j in positive)
    return statistic, weighted_chisq([values[j] / (1 + tau * values[j]) for j in positive], statistic)
