"""Histograms around each centre, from which quantiles are found."""

import numpy as np

from kclust_dask.kernels.compiler import tight_kernel

N_INNER = 32  # bins within reach of the centre; two more hold all below and all above


@tight_kernel
def add_histograms(
    tile: np.ndarray,
    size: int,
    weights: np.ndarray,
    labels: np.ndarray,
    centres: np.ndarray,
    densities: np.ndarray,
    bins: np.ndarray,
) -> None:
    """`bins` (K, p, N_INNER + 2, 4) holds Σw, Σw|x − centre|, and the least and the largest x.

    `densities` (K, p) are the bins to a unit of x. The upper half of the bins has x ≥ centre.
    """
    half = N_INNER // 2
    for i in range(size):
        k, weight = labels[i], weights[i]
        for j in range(len(tile)):
            x = np.float64(tile[j, i])
            r = x - centres[k, j]
            steps = int(min(abs(r) * densities[k, j], half)) if r != 0 else 0
            b = half + 1 + steps if r >= 0 else half - steps
            bins[k, j, b, 0] += weight
            bins[k, j, b, 1] += weight * abs(r)
            bins[k, j, b, 2] = min(bins[k, j, b, 2], x)
            bins[k, j, b, 3] = max(bins[k, j, b, 3], x)
