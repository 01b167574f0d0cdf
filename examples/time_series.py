"""Cluster series (n, length[, channels]) by shape: python time_series.py [SERIES.npy]"""

import sys

import numpy as np

import kclust_dask as kc

X = np.load(sys.argv[1]) if sys.argv[1:] else kc.datasets.random_walks()[0]
model = kc.DTWKMeans(3, window=10, random_state=0).fit(X)

for k, centre in enumerate(model.cluster_centers_):
    changes = kc.segment_series(centre, 3).boundaries
    print(f"cluster {k}: {model.counts_[k]} series; its centre changes level at steps {changes}")
