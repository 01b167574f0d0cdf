"""Add labelled samples to per-cluster sums of d = x − anchor.

Each cluster sweeps a strip of samples with the weights of non-members zeroed. That is several
times the arithmetic of a scatter, but it vectorises and has no chain of dependent stores.

Lanes add in the dtype of `weights` and are totalled in float64. A float32 lane sees only
STRIP / LANES values, so sums of unweighted 16-bit integers about an integer anchor are exact.
"""

import numpy as np

from kclust_dask.kernels.compiler import kernel
from kclust_dask.kernels.lanes import LANES, fill, load, multiply_add, store, total, where_less

STRIP = 2048


@kernel
def _select(
    weights: np.ndarray, labels: np.ndarray, k: int, begin: int, length: int, members: np.ndarray
) -> float:
    """Fill `members` with the strip's weights in cluster k, and return their sum."""
    zero, half, label = fill(members, 0), fill(members, 0.5), fill(members, k)
    count = zero
    for i in range(0, length, LANES):
        gap = load(members, labels, begin + i) - label
        weight = where_less(gap * gap, half, load(members, weights, begin + i), zero)
        store(members, i, weight)
        count = count + weight
    return total(count)


@kernel
def add_moments(
    tile: np.ndarray,
    size: int,
    weights: np.ndarray,
    labels: np.ndarray,
    anchors: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """counts[k] += Σw and sums[:, k, j] += (Σwd, Σwd²)."""
    p, stride = tile.shape
    members = np.empty(STRIP, weights.dtype)
    for begin in range(0, size, STRIP):
        length = min(STRIP, size - begin)
        for k in range(len(anchors)):
            count = _select(weights, labels, k, begin, length, members)
            if count == 0:
                continue
            counts[k] += count
            for j in range(p):
                anchor = fill(members, anchors[k, j])
                first = second = fill(members, 0)
                for i in range(0, length, LANES):
                    d = load(members, tile, j * stride + begin + i) - anchor
                    weighted = load(members, members, i) * d
                    first, second = first + weighted, multiply_add(weighted, d, second)
                sums[0, k, j] += total(first)
                sums[1, k, j] += total(second)


@kernel
def add_sided_moments(
    tile: np.ndarray,
    size: int,
    weights: np.ndarray,
    labels: np.ndarray,
    anchors: np.ndarray,
    splits: np.ndarray,
    reach: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """As `add_moments`, then (Σw, Σwd, Σwd²) where d ≥ splits[k, j], and Σw where |d| < reach."""
    p, stride = tile.shape
    members = np.empty(STRIP, weights.dtype)
    zero = fill(members, 0)
    for begin in range(0, size, STRIP):
        length = min(STRIP, size - begin)
        for k in range(len(anchors)):
            count = _select(weights, labels, k, begin, length, members)
            if count == 0:
                continue
            counts[k] += count
            for j in range(p):
                anchor, split = fill(members, anchors[k, j]), fill(members, splits[k, j])
                limit = fill(members, reach[j] * reach[j])
                first = second = n_above = first_above = second_above = n_near = zero
                for i in range(0, length, LANES):
                    d = load(members, tile, j * stride + begin + i) - anchor
                    square, weight = d * d, load(members, members, i)
                    above = where_less(d, split, zero, weight)
                    first = multiply_add(weight, d, first)
                    second = multiply_add(weight, square, second)
                    n_above = n_above + above
                    first_above = multiply_add(above, d, first_above)
                    second_above = multiply_add(above, square, second_above)
                    n_near = where_less(square, limit, n_near + weight, n_near)
                sums[0, k, j] += total(first)
                sums[1, k, j] += total(second)
                sums[2, k, j] += total(n_above)
                sums[3, k, j] += total(first_above)
                sums[4, k, j] += total(second_above)
                sums[5, k, j] += total(n_near)
