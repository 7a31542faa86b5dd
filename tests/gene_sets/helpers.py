"""Simulated gene results with gene sets, and the textbook regression for them."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

COUNT = 600


class Study:
    """Genes on three chromosomes, each correlated with its neighbours, and some almost perfectly so."""

    def __init__(self):
        self.rng = rng = np.random.default_rng(0)
        positions = np.cumsum(rng.exponential(1, (3, COUNT // 3)), axis=1)
        self.c = linalg.block_diag(*(np.exp(-np.abs(each - each[:, None])) for each in positions))
        self.c[self.c < 1e-6] = 0
        ids = np.array([f"ENSG{i:011}" for i in range(COUNT)], dtype=object)
        one, other = np.nonzero(np.triu(self.c, 1))
        self.correlation = pd.DataFrame({"gene": ids[one], "neighbour": ids[other], "r": self.c[one, other]})
        z = rng.multivariate_normal(np.zeros(COUNT), self.c**1.1, method="eigh")
        z[[5, 300]] = 30, -5  # beyond where scores are clipped
        n, start = rng.integers(5, 300, COUNT), (positions.ravel() * 200_000).astype(int)
        self.genes = pd.DataFrame({"gene": ids, "chrom": np.repeat([1, 2, 3], COUNT // 3), "start": start})
        self.genes = self.genes.assign(end=start + 20_000, n=n, n_eff=rng.integers(1, n), pvalue=stats.norm.sf(z))
        members = [rng.choice(ids, size, replace=False) for size in (10, 40, 150)] + [ids[100:115]]
        self.sets = pd.DataFrame({"pathway": list("abcd"), "gene": members}).explode("gene", ignore_index=True)
        self.properties = pd.DataFrame(rng.lognormal(size=(COUNT, 3)), index=ids, columns=list("xyw"))

    def indicator(self, name):
        return self.genes["gene"].isin(self.sets["gene"][self.sets["pathway"] == name]).set_axis(self.genes["gene"])

    def textbook(self, s, covariates):
        """beta, se and the upper tail, by ordinary least squares on whitened data."""
        values, vectors = np.linalg.eigh(self.c**1.1)
        white = (vectors[:, values > 0.1] / np.sqrt(values[values > 0.1])).T
        assert len(white) < COUNT
        z = np.maximum(stats.norm.isf(self.genes["pvalue"]), -3)
        z = np.minimum(z, z.mean() + 6 * z.std(ddof=1))
        sizes = self.genes[["n", "n_eff"]]
        sizes = np.column_stack([np.ones(COUNT), winsorised(sizes), winsorised(np.log(sizes))])
        y = white @ (z - sizes @ np.linalg.lstsq(white @ sizes, white @ z, rcond=None)[0])
        design = white @ np.column_stack([s, np.ones(COUNT), winsorised(covariates)])
        beta, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
        df = len(y) - design.shape[1]
        se = np.sqrt(squares / df * np.linalg.inv(design.T @ design)[0, 0])
        return beta[0], se, stats.t.sf(beta[0] / se, df)


def winsorised(frame):
    return frame.clip(frame.mean() - 5 * frame.std(), frame.mean() + 5 * frame.std(), axis=1)
