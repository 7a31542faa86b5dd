"""Dask, on simulated data. Run with: python -m tests.benchmarks.cluster

It writes about 2 GB of Parquet to the temporary folder, and Dask's shuffle spills as much again.
"""

import logging
import tempfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import pdcombine.dask  # noqa: F401  (registers .pcomb)
from tests.benchmarks.measure import main, report, seconds, sized

PART, GENES, FILES = sized((2_000_000, 20_000, 10), (2000, 20, 1))  # the rows in a file, and the files in a trait


def parquet():
    """art(k=5) and adjust, 200 million rows over 20 million, on two workers of 2 GB; every group spans files"""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="2GB", silence_logs=logging.ERROR, **local)
    with tempfile.TemporaryDirectory() as folder, cluster, Client(cluster) as client:
        rng, names = np.random.default_rng(0), pd.Index([f"GENE{i}" for i in range(GENES)])
        files = [f"{folder}/{i}.parquet" for i in range(10 * FILES)]
        for i, file in enumerate(files):
            columns = {"trait": i // FILES, "gene": names.take(rng.integers(GENES, size=PART)), "p": rng.random(PART)}
            pd.DataFrame(columns).to_parquet(file)

        def run(count):
            genes = dd.read_parquet(files[:count]).groupby(["trait", "gene"]).pcomb.art(k=5).pcomb.adjust().compute()
            assert (len(genes), genes["n"].sum()) == (GENES * count // FILES, PART * count)

        workers = client.run(lambda dask_worker: dask_worker.id)
        (small,), (large,) = seconds(lambda: run(FILES)), seconds(lambda: run(10 * FILES), repeats=1)
        assert client.run(lambda dask_worker: dask_worker.id) == workers, "a worker was restarted"
    report("time", large / small, 12, detail=f"{small:.1f} s and {large:.0f} s")


if __name__ == "__main__":
    main(parquet)
