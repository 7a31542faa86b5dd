"""False-positive rates down to 2.5e-6 on dense data with rare SNPs and a separate panel, by importance sampling.

Decorrelation is linear, so its matrix is read off the library once for each region and applied to every draw.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, special
from scipy.interpolate import CubicSpline

import pdcombine
from tests.benchmarks.measure import sized
from tests.calibration.limits import record, verdict
from tests.simulation import coalescent
from tests.simulation import genotypes as simulate

LEVELS = (0.05, 0.001, 2.5e-6)
LENGTHS = sized((25_000, 80_000, 250_000), (25_000,))
REGIONS, DRAWS, COHORTS = sized(40, 2), sized(13_500, 450), 10
PARTS, JOINED = ["cauchy", "ridge"], "cauchy and ridge"
MOST_OVER_OMNIBUS = 1.3  # the false positives of cauchy and ridge, over those of omnibus(k=5) or the level


@cache
def regions(count=REGIONS):
    return [coalescent.region(250_000, seed, sized(coalescent.STUDY, 600)) for seed in range(sized(count, REGIONS))]


def genes_of(region, z, **columns):
    """A gene for each row of z."""
    rows = simulate.as_genes(z).assign(effect_allele="A", other_allele="G")
    return rows.assign(**{name: np.tile(values, len(z)) for name, values in columns.items()}).groupby("gene")


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=pdcombine.PdcombineWarning):
        return function(*arguments, **options)


def gene_tests(groups, **options):
    """The results of art(k=5), omnibus(k=5), and the omnibus of cauchy and ridge, one method after the other."""
    released = quietly(groups.pcomb.combine, ["art", "omnibus"], k=5, **options).sort_values("method", kind="stable")
    return pd.concat([released, quietly(groups.pcomb.omnibus, parts=PARTS, **options).assign(method=JOINED)])


def meta_analysis(region, rng):
    """The root of the z-scores' correlations, and each SNP's N, when each is in 1 to 10 of ten equal cohorts."""
    count = len(region.positions)
    cohorts = np.where(rng.random(count) < 0.5, COHORTS, rng.integers(1, COHORTS + 1, count))
    present = rng.random((count, COHORTS)).argsort(axis=1) < cohorts[:, None]
    shares = present / np.sqrt(cohorts)[:, None]
    values, vectors = np.linalg.eigh(np.corrcoef(region.study.T) * (shares @ shares.T))
    return (vectors * np.sqrt(np.maximum(values, 0))).T[values > 1e-9], 10_000.0 * cohorts


def weighted_draws(root, to_scores, to_ridge, rng):
    """Latent draws e, and their weights. z is e root, and e to_scores and e to_ridge are its two decorrelations.

    Equal shares come from the null, from shifts of one score or one SNP, and from wider spreads.
    """
    left, _, right = np.linalg.svd(to_scores, full_matrices=False)
    basis, rank = left @ right, to_scores.shape[1]  # orthonormal, and nearest to the scores
    variances = np.einsum("ij,ij->i", root, root)  # the LD's eigenvalues

    def shifted(directions, size):
        shifts = size * directions / np.linalg.norm(directions, axis=0)

        def log_ratio(e):
            return np.log(np.cosh(e @ shifts).mean(axis=1)) - size**2 / 2

        return lambda e: e + shifts.T[rng.integers(shifts.shape[1], size=len(e))], log_ratio

    def some_widened(probability, spread):
        def move(e):
            return e + ((e @ basis) * (spread - 1) * (rng.random((len(e), rank)) < probability)) @ basis.T

        def log_ratio(e):
            widened = np.log(probability / spread) + (e @ basis) ** 2 * (1 - spread**-2) / 2
            return np.logaddexp(np.log1p(-probability), widened).sum(axis=1)

        return move, log_ratio

    def tilted(share):
        precision = 1 - share * variances / variances.max()
        return lambda e: e / np.sqrt(precision), lambda e: (e**2 @ (1 - precision) + np.log(precision).sum()) / 2

    def tilted_to_ridge():
        """Exponential tilting of the ridge statistic, to a mean at which its own tail is about 2.5e-6."""
        axes, singular, _ = np.linalg.svd(to_ridge, full_matrices=False)
        relative = singular**2 / singular[0] ** 2

        def divergence(share):
            return np.sum(1 / (1 - share * relative) - 1 + np.log1p(-share * relative)) / 2

        precision = 1 - optimize.brentq(lambda share: divergence(share) - 10.5, 0, 0.999) * relative
        return (
            lambda e: e + (e @ axes * (precision**-0.5 - 1)) @ axes.T,
            lambda e: ((e @ axes) ** 2 @ (1 - precision) + np.log(precision).sum()) / 2,
        )

    families = [tilted_to_ridge(), tilted(0), tilted(0.9), shifted(to_scores, 4.8), shifted(root, 5.2)]
    families += [some_widened(min(3 / rank, 0.9), 3.2), some_widened(min(8 / rank, 0.9), 2.3)]
    families += [some_widened(0.999, np.sqrt(1 + size / np.sqrt(rank) + size**2 / 3 / rank)) for size in (4, 6.5)]
    e = np.vstack([move(rng.standard_normal((DRAWS // len(families), len(root)))) for move, _ in families])
    return e, len(families) * np.exp(-special.logsumexp([log_ratio(e) for _, log_ratio in families], axis=0))


def correlated_chisq(region, panel, varying, totals):
    """-log10 P, interpolated between the library's results for a few of the totals."""
    grid = np.linspace(np.sqrt(totals.min()), np.sqrt(totals.max()), 60)
    z = np.outer(grid, np.ones(len(region.positions))) / np.sqrt(np.count_nonzero(varying))
    result = quietly(genes_of(region, z).pcomb.chisq, ld=panel, decorrelate=False)
    return np.maximum(CubicSpline(grid, result["mlog10p"])(np.sqrt(totals)), 1e-9)


def ridge_results(region, panel, z, statistics, columns):
    """-log10 P, interpolated between the library's results for multiples of the first row of z."""
    grid = np.linspace(np.sqrt(statistics.min()), np.sqrt(statistics.max()), 60)
    result = quietly(genes_of(region, np.outer(grid, z[0]) / np.sqrt(statistics[0]), **columns).pcomb.ridge, ld=panel)
    return np.maximum(CubicSpline(grid, result["mlog10p"])(np.sqrt(statistics)), 1e-9)


def joined(of_cauchy, *others):
    """-log10 P of the omnibus test, from the mean tangent of its cauchy part and the -log10 P of its other parts."""
    best = np.minimum(np.arctan2(1, of_cauchy) / np.pi, 10 ** -np.max(others, axis=0))
    highest = 1 - 0.005 * np.maximum(1 - best / 0.05, 0)
    tangents = [of_cauchy, *(1 / np.tan(np.pi * np.minimum(10**-each, highest)) for each in others)]
    return -np.log10(np.arctan2(1, np.mean(tangents, axis=0)) / np.pi)


def draws_and_results(region, panel, rng, root, sizes=None):
    """The weights of null draws with the correlations rootᵀ root, and each test's -log10 P for them."""
    columns = {} if sizes is None else {"N": sizes}
    rows = genes_of(region, root, **columns).pcomb
    to_scores = quietly(rows.decorrelate, ld=panel)["z"].to_numpy().reshape(root.shape)
    explained = quietly(rows.explain, "ridge", ld=panel)
    to_ridge = explained["z_tested"].to_numpy().reshape(root.shape)
    to_scores, to_ridge = (each[:, ~np.isnan(each[0])] for each in (to_scores, to_ridge))
    e, weights = weighted_draws(root, to_scores, to_ridge, rng)
    z, scores = e @ root, simulate.as_genes(e @ to_scores)[["gene", "z"]].groupby("gene")

    tests = {"art(k=5)": ("art", 5), "art()": ("art", 0.5), "rtp(k=5)": ("rtp", 5), "rtp()": ("rtp", 0.5)}
    tests["chisq"] = "chisq", None
    found = {name: quietly(scores.pcomb.combine, *call)["mlog10p"].to_numpy() for name, call in tests.items()}
    varying = explained["status"][: z.shape[1]].isin(["used", "small sample"]).to_numpy()
    used = z[:, varying]
    found["chisq, correlated"] = correlated_chisq(region, panel, varying, (used**2).sum(axis=1))
    found["ridge"] = ridge_results(region, panel, z, np.sum((e @ to_ridge) ** 2, axis=1), columns)
    of_cauchy = (1 / np.tan(np.pi * special.erfc(np.abs(used) / np.sqrt(2)))).mean(axis=1)
    found["omnibus(k=5)"] = joined(of_cauchy, found["chisq, correlated"], found["art(k=5)"])
    found[JOINED] = joined(of_cauchy, found["ridge"])

    extreme = np.argsort(np.abs(found["omnibus(k=5)"] - 5.6))[:3]  # the short cuts give the library's own results
    whole = gene_tests(genes_of(region, z[extreme], **columns), ld=panel)
    ours = np.concatenate([found[name][extreme] for name in ("art(k=5)", "omnibus(k=5)", JOINED)])
    np.testing.assert_allclose(whole["mlog10p"], ours, rtol=0.01, atol=1e-3)
    return weights, found


def rates(region, panel, rng, root, sizes=None):
    """Each test's rejection rate at each level, over that level, for z-scores with the correlations rootᵀ root."""
    weights, found = draws_and_results(region, panel, rng, root, sizes)
    return pd.DataFrame(
        {level: {name: np.mean(weights * (each >= -np.log10(level))) / level for name, each in found.items()}
         for level in LEVELS}
    )  # fmt: skip


def mean_rates(
    length,
    lowest_frequency,
    count=REGIONS,
    distant=False,
    varying_n=False,
    individuals=coalescent.PANEL,
    every=1,
    as_panel=coalescent.Region.as_panel,
):
    """``every`` thins the SNPs, as on an array, and ``as_panel`` gives a region's LD."""
    rng, tables = np.random.default_rng(length), []
    for whole in regions(count):
        region = whole.part(length, lowest_frequency)
        region = region.where(np.arange(len(region.positions)) % every == 0)
        region = region._replace(panel=(region.distant_panel if distant else region.panel)[:individuals])
        study = meta_analysis(region, rng) if varying_n else [region.root()]
        tables.append(rates(region, as_panel(region), rng, *study))
    return sum(tables) / len(tables)


def is_as_valid_as_omnibus(ratios):
    """Whether cauchy and ridge is so, given rates over their levels with a row for each test."""
    omnibus = ratios.filter(like="omnibus", axis=0).iloc[0]
    return bool((ratios.loc[JOINED] <= MOST_OVER_OMNIBUS * np.maximum(omnibus, 1)).all())


def show(label, table, judged=True, lowest=0.03, highest=2):
    """``highest`` is the limit of cauchy and ridge at 2.5e-6."""
    entries = [
        f"{name} {row.iloc[0] * 0.05:.3f} / {row.iloc[1]:.2f} / {row.iloc[2]:.2f}" for name, row in table.iterrows()
    ]
    met = table[0.05].between(lowest / 0.05, 1.3).all() and (table[0.001] <= 2.5).all() and (table[2.5e-6] <= 2).all()
    met &= is_as_valid_as_omnibus(table) and table.loc[JOINED, 2.5e-6] <= highest
    record(table * table.columns, case=label)
    print(f"{label:<26}", " | ".join(entries), verdict(met) if judged else "", flush=True)


def genome_wide():
    """the rate at 0.05 (limits 0.03 to 0.065), then over nominal at 0.001 (limit 2.5) and 2.5e-6 (limit 2).

    For cauchy and ridge the last limit is 1.3. Here and in the other suites it may also have at most 1.3 times the
    false positives of omnibus(k=5), unless those are below the level.
    """
    for frequency in 0.001, 0.01:
        for length in LENGTHS:
            show(f"{length // 1000} kb, from {frequency:.1%}", mean_rates(length, frequency), highest=1.3)
    show("80 kb, every tenth SNP", mean_rates(sized(80_000, 25_000), 0.01, every=10), highest=1.3)


def misfits():
    """the same when N varies tenfold between SNPs, and with a panel of the wrong ancestry.

    SNPs with different samples are less correlated than the LD says, so the tests are expected to be conservative, and
    the lower limit at 0.05 is 0.01. The wrong ancestry is shown, and not judged.
    """
    for length in LENGTHS:
        show(f"{length // 1000} kb, N varies", mean_rates(length, 0.001, varying_n=True), lowest=0.01)
    for label, length in ("80 kb", sized(80_000, 25_000)), ("25 kb", 25_000):
        show(f"{label}, every tenth SNP, N varies", mean_rates(length, 0.01, varying_n=True, every=10), lowest=0.01)
    for length in LENGTHS:
        show(f"{length // 1000} kb, distant panel", mean_rates(length, 0.001, distant=True), judged=False)


def inflation(factor=1.1):
    """over nominal at 2.5e-6, when every z² is inflated by 1.1, for genes of 80 kb; it is shown, and not judged"""
    rng, parts = np.random.default_rng(0), [each.part(sized(80_000, 25_000)) for each in regions(20)]
    table = sum(rates(each, each.as_panel(), rng, np.sqrt(factor) * each.root()) for each in parts) / len(parts)
    one_snp = special.erfc(special.erfcinv(2.5e-6) / np.sqrt(factor)) / 2.5e-6
    print(table[2.5e-6][["art(k=5)", "omnibus(k=5)", JOINED]].round(1).to_dict(), f"one SNP {one_snp:.1f}")


def imperfect_ld():
    """the same for in-sample LD, for matrices rounded to two digits, and for panels with missing calls or dosages.

    The dosages have errors that the study's genotypes lack, so only cauchy and ridge beside omnibus is judged there.
    """
    rng = np.random.default_rng(0)

    def rounded(region):
        variants = region.variants().assign(frequency=region.panel.mean(axis=0) / 2)
        matrix = region.as_panel().ld(variants["snp"]).round(2)
        return pdcombine.Panel.from_matrix(matrix, variants=variants, sample_size=len(region.panel))

    sources = {
        "in-sample": lambda region: region.as_panel(region.study, in_sample=True),
        "rounded": rounded,
        "dosages": lambda region: region.as_panel(simulate.imputed(region.panel, rng)),
        "2% missing": lambda region: region.as_panel(
            np.where(rng.random(region.panel.shape) < 0.02, np.nan, region.panel)
        ),
    }
    for label, as_panel in sources.items():
        for length, frequency, every in [*sized([(25_000, 0.001, 1), (80_000, 0.001, 1)], []), (80_000, 0.01, 10)]:
            table = mean_rates(length, frequency, every=every, as_panel=as_panel).loc[
                ["art(k=5)", "omnibus(k=5)", JOINED]
            ]
            show(
                f"{label}, {'every tenth SNP' if every > 1 else f'{length // 1000} kb'}",
                table,
                label != "dosages",
                lowest=0.01,
            )
            if label == "dosages":
                print("beside omnibus:", verdict(is_as_valid_as_omnibus(table)))


def mismatch():
    """the share of genes with the mismatch note (limits 0.0005 under the null and 0.01 with signal)"""
    rng, noted = np.random.default_rng(0), {}

    def count(label, region, z, ld, **columns):
        genes = genes_of(region, z, **columns).pcomb
        results = quietly(genes.art, k=5, ld=ld), quietly(genes.ridge, ld=ld)
        noted.setdefault(label, []).append([each["note"].str.contains("contradicts").mean() for each in results])

    for whole in regions():
        for length in LENGTHS:
            region = whole.part(length)
            panel, root, snps = region.as_panel(), region.root(), len(region.positions)
            null = rng.standard_normal((200, len(root))) @ root
            causal = rng.random((200, snps)).argsort(axis=1) < rng.choice([1, 3, 10], (200, 1))
            mean = (causal * rng.standard_normal(causal.shape)) @ root.T @ root
            signal = null + mean / np.abs(mean).max(axis=1, keepdims=True) * rng.uniform(5, 30, (200, 1))
            meta_root, sizes = meta_analysis(region, rng)
            count("null", region, null, panel)
            count("null, N varies", region, rng.standard_normal((200, len(meta_root))) @ meta_root, panel, N=sizes)
            count("signal, z from 5 to 30", region, signal, panel)
            flips = np.where(rng.random((20, snps)) < 0.1, -1, 1)
            count("signal, a tenth of the signs flipped", region, signal[:20] * flips, panel)
            count("null, ld_n forgotten", region, null[:20], panel.ld(region.variants()["snp"]))
    for label, shares in noted.items():
        limit = {"null": 0.0005, "null, N varies": 0.0005, "signal, z from 5 to 30": 0.01}.get(label)
        art, ridge = np.mean(shares, axis=0)
        print(f"{label:<40}art {art:.5f}, ridge {ridge:.5f}", verdict(max(art, ridge) <= limit) if limit else "")
