"""K-means' sums for unweighted integers of up to 16 bits, at a quarter of the usual arithmetic.

Their plain sums are exact, so no anchor need be subtracted sample by sample, and the squares can
be added up once for all clusters.
"""

import numpy as np

from kclust_dask.kernels.compiler import tight_kernel
from kclust_dask.kernels.lanes import LANES, fill, load, multiply_add, total, where_equal

MOST_CLUSTERS = 2 * LANES  # with more, sorting the samples by cluster is cheaper
_STRIP = 128 * LANES  # a float32 lane holds the sum of this many / LANES values exactly


@tight_kernel
def add_pooled_moments(
    tile: np.ndarray,
    size: int,
    labels: np.ndarray,
    anchors: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """As `add_moments`, but every cluster's Σd² goes into row 0. Padding must have label -1."""
    (p, stride), zero, one = tile.shape, fill(tile, 0), fill(tile, 1)
    for begin in range(0, size, _STRIP):
        end = min(begin + _STRIP, size)
        for k in range(len(anchors)):
            label, count = fill(tile, k), 0.0
            for j in range(0, p, 4):
                at_a, at_b = j * stride, min(j + 1, p - 1) * stride
                at_c, at_d = min(j + 2, p - 1) * stride, min(j + 3, p - 1) * stride
                members = a = b = c = d = zero
                for i in range(begin, end, LANES):
                    member = where_equal(load(tile, labels, i), label, one, zero)
                    members = members + member
                    a = multiply_add(member, load(tile, tile, at_a + i), a)
                    b = multiply_add(member, load(tile, tile, at_b + i), b)
                    c = multiply_add(member, load(tile, tile, at_c + i), c)
                    d = multiply_add(member, load(tile, tile, at_d + i), d)
                count = total(members)
                if count == 0:
                    break
                found = total(a), total(b), total(c), total(d)
                for step in range(min(4, p - j)):
                    anchor = anchors[k, j + step]
                    sums[0, k, j + step] += found[step] - count * anchor
                    sums[1, 0, j + step] -= anchor * (2 * found[step] - count * anchor)
            counts[k] += count
        whole = end - (end - begin) % LANES
        for j in range(p):
            squares = fill(sums, 0)
            for i in range(begin, whole, LANES):
                x = load(sums, tile, j * stride + i)
                squares = multiply_add(x, x, squares)
            sums[1, 0, j] += total(squares)
            for i in range(whole, end):
                sums[1, 0, j] += np.float64(tile[j, i]) ** 2
