"""How often a default fit finds the best known optimum."""

import numpy as np
from sklearn.cluster import KMeans

import kclust_dask as kc
from benchmarks import peers
from benchmarks.harness import data_file, publish

BEST_KNOWN = {
    "s1": (15, 8.91765e12),
    "s4": (15, 1.570557e13),
    "a3": (50, 2.893742e10),
    "unbalance": (8, 2.144921e11),
}


def main():
    table = []
    for name, (k, best) in BEST_KNOWN.items():
        X, row = np.loadtxt(data_file(f"tables/{name}.data.gz")), [name, k]
        for estimator in (kc.KMeans, KMeans):
            fits = (estimator(k, random_state=seed).fit(X) for seed in range(10))
            excess = np.array([peers.objective(X, m.cluster_centers_) / best - 1 for m in fits])
            row.append(f"{(excess <= 0.005).sum()} of 10, at worst {excess.max():+z.2%}")
        table.append(row)
    publish("optimum", ["Data", "K", "kclust-dask", "scikit-learn"], table)


if __name__ == "__main__":
    main()
