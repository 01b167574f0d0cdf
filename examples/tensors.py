"""Cluster positive definite matrices (..., m, m): python tensors.py [MATRICES.npy]"""

import sys

import numpy as np

import kclust_dask as kc

X = np.load(sys.argv[1]) if sys.argv[1:] else kc.datasets.wishart(study=2)[0]
X = X.reshape(-1, *X.shape[-2:])
model = kc.GeodesicKMeans(4, on_invalid="mask", random_state=0).fit(X)

for k, centre in enumerate(model.cluster_centers_):
    radius = kc.geodesic_distance(X[model.labels_ == k], centre).mean()
    print(f"cluster {k}: {model.counts_[k]} matrices, on average {radius:.2f} from\n{centre}")
