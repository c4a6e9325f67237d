"""Data larger than a local cluster's memory, and a lost worker: python benchmarks/cluster.py"""

import threading
import time

import dask.array as da
import numpy as np
from common import print_table
from distributed import Client, LocalCluster

from skgof import MultivariateSphericalChi2Test, NormalityTest

WORKERS, LIMIT = 2, 600e6
SHAPE, CHUNKS = (200_000_000, 4), (500_000, 4)


def timed(test, X):
    start = time.perf_counter()
    test.fit(X)
    return time.perf_counter() - start, test.pvalue_, test.result_.observed


def rows(client, cluster):
    # Blocks are made on demand from their seeds, as they would be read from files.
    X = da.random.default_rng(0).standard_normal(SHAPE, chunks=CHUNKS)
    print(f"{X.nbytes / 1e9:.1f} GB, {X.nbytes / (WORKERS * LIMIT):.1f} times the workers' limit")
    for test in (NormalityTest(), MultivariateSphericalChi2Test()):
        cluster.scale(WORKERS)
        client.wait_for_workers(WORKERS)
        seconds, pvalue, counts = timed(test, X)
        # Scaling down closes one of the cluster's own workers, here during the first pass.
        closer = threading.Timer(seconds / 4, cluster.scale, [WORKERS - 1])
        closer.start()
        slower, again, recount = timed(test, X)
        assert not closer.is_alive() and len(client.nthreads()) == WORKERS - 1
        same = "yes" if again == pvalue and np.array_equal(counts, recount) else "**no**"
        yield [type(test).__name__, f"{seconds:.0f}", pvalue, f"{slower:.0f}", same]


if __name__ == "__main__":
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=WORKERS, memory_limit=LIMIT, **options) as cluster,
        Client(cluster) as client,
    ):
        header = ["test", "seconds", "p-value", "seconds, one worker closed", "same answer"]
        print_table(header, list(rows(client, cluster)))
