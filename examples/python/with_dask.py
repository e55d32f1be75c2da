"""with_dask.py FILE DATASET: each worker of a cluster reads its slabs through the connector.

Local workers inherit the connector from this process. On other machines, start each one with
`h5bypass run -- dask worker SCHEDULER`, and give Client the scheduler's address.
"""

import sys

import h5bypass

h5bypass.enable(nthreads=2)  # for each worker: a machine's cores divided by its workers

import h5py
from distributed import Client, LocalCluster

SLABS = 4


def slab_sum(index: int, path: str, name: str) -> float:
    with h5py.File(path) as file:
        rows = len(file[name])
        return float(file[name][rows * index // SLABS : rows * (index + 1) // SLABS].sum(dtype="f8"))


if __name__ == "__main__":
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        sums = client.map(slab_sum, range(SLABS), path=sys.argv[1], name=sys.argv[2])
        print(sum(client.gather(sums)))
