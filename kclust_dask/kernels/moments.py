"""Add labelled samples to per-cluster sums of d = x − anchor.

A scatter does not vectorise, so each cluster sweeps a run of samples instead. With few clusters
the run is a whole strip, with the weights of non-members zeroed. With more, the strip is first
sorted by cluster.

Lanes add in the dtype of `weights` and are totalled in float64. A float32 lane sees only
STRIP / LANES values, so sums of unweighted 16-bit integers about an integer anchor are exact.
"""

from typing import Any

import numpy as np

from kclust_dask.kernels.compiler import kernel, tight_kernel
from kclust_dask.kernels.lanes import (
    LANES,
    fill,
    load,
    multiply_add,
    store,
    total,
    where_equal,
    where_less,
)

STRIP = 2048
_STEP = 2 * LANES


@tight_kernel
def _select(
    weights: np.ndarray, labels: np.ndarray, k: int, begin: int, length: int, members: np.ndarray
) -> None:
    """Fill `members` with the strip's weights in cluster k."""
    zero, label = fill(members, 0), fill(members, k)
    for i in range(0, (length + _STEP - 1) // _STEP * _STEP, LANES):
        own, weight = load(members, labels, begin + i), load(members, weights, begin + i)
        store(members, i, where_equal(own, label, weight, zero))


@tight_kernel
def _sort(labels: np.ndarray, starts: np.ndarray, ends: np.ndarray, places: np.ndarray) -> None:
    """Give each sample a place, so that cluster k fills starts[k]:ends[k], from a whole step on."""
    ends[:] = 0
    for i in range(len(labels)):
        own = np.uint32(labels[i])
        places[i] = ends[own]
        ends[own] += 1
    start = 0
    for k in range(len(starts)):
        starts[k], ends[k] = start, start + ends[k]
        start = (ends[k] + _STEP - 1) // _STEP * _STEP
    for i in range(len(labels)):
        places[i] += starts[np.uint32(labels[i])]


@tight_kernel
def _move(values: np.ndarray, places: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(values)):
        target[places[i]] = values[i]


@tight_kernel
def _weigh(members: np.ndarray, start: int, end: int) -> float:
    count = fill(members, 0)
    for i in range(start, end, _STEP):
        count = count + (load(members, members, i) + load(members, members, i + LANES))
    return total(count)


@tight_kernel
def _sweep(
    values: np.ndarray, members: np.ndarray, start: int, end: int, anchor: float, sums: np.ndarray
) -> None:
    """Two vectors at a time hide the latency of the sums."""
    origin = fill(members, anchor)
    first_a = first_b = second_a = second_b = fill(members, 0)
    for i in range(np.intp(start), np.intp(end), _STEP):
        a, b = load(members, values, i) - origin, load(members, values, i + LANES) - origin
        weighted_a, weighted_b = (
            load(members, members, i) * a,
            load(members, members, i + LANES) * b,
        )
        first_a, second_a = first_a + weighted_a, multiply_add(weighted_a, a, second_a)
        first_b, second_b = first_b + weighted_b, multiply_add(weighted_b, b, second_b)
    sums[0] += total(first_a + first_b)
    sums[1] += total(second_a + second_b)


@tight_kernel
def _sweep_sides(
    values: np.ndarray,
    members: np.ndarray,
    start: int,
    end: int,
    anchor: float,
    split: float,
    reach: float,
    sums: np.ndarray,
) -> None:
    origin, edge, limit = fill(members, anchor), fill(members, split), fill(members, reach * reach)
    n_above = first_above = second_above = n_near = zero = fill(members, 0)
    for i in range(start, end, LANES):
        d = load(members, values, i) - origin
        square, weight = d * d, load(members, members, i)
        above = where_less(d, edge, zero, weight)
        n_above = n_above + above
        first_above = multiply_add(above, d, first_above)
        second_above = multiply_add(above, square, second_above)
        n_near = n_near + where_less(square, limit, weight, zero)
    sums[2] += total(n_above)
    sums[3] += total(first_above)
    sums[4] += total(second_above)
    sums[5] += total(n_near)


@tight_kernel
def _add_strip(
    strip: tuple[Any, ...],
    sorting: bool,
    scratch: tuple[np.ndarray, ...],
    anchors: np.ndarray,
    splits: np.ndarray,
    reach: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    (tile, begin, length, weights, labels), (members, moved, starts, ends, places) = strip, scratch
    for sweep in range(1 if sorting else len(anchors)):
        if sorting:
            clusters = range(len(anchors))
            _sort(labels[begin : begin + length], starts, ends, places)
            members[:] = 0
            _move(weights[begin : begin + length], places, members)
        else:
            clusters, ends[sweep] = range(sweep, sweep + 1), length
            _select(weights, labels, sweep, begin, length, members)
        weight = 0.0
        for k in clusters:
            count = _weigh(members, starts[k], ends[k])
            counts[k], weight = counts[k] + count, weight + count
        for j in range(len(tile) if weight > 0 else 0):
            values = tile[j, begin : begin + length]
            if sorting:
                _move(values, places, moved)
                values = moved
            for k in clusters:
                run, own = (values, members, starts[k], ends[k], anchors[k, j]), sums[:, k, j]
                if ends[k] > starts[k]:
                    _sweep(*run, own)
                    if len(sums) == 6:
                        _sweep_sides(*run, splits[k, j], reach[j], own)


@kernel
def add_moments(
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
    """counts[k] += Σw and sums[:2, k, j] += (Σwd, Σwd²).

    If `sums` has six planes, (Σw, Σwd, Σwd²) where d ≥ splits[k, j] follow, then Σw where
    |d| < reach[j]. Otherwise those two arrays are not read.
    """
    n_clusters, sided = len(anchors), len(sums) == 6
    # Sweeps of float64 cost twice as much, and those for both sides three times.
    sorting = n_clusters * weights.itemsize * (3 if sided else 1) > 3 * LANES
    room = STRIP + _STEP * min(n_clusters, STRIP)
    members, moved = np.zeros(room, weights.dtype), np.zeros(room, tile.dtype)
    starts, ends = np.zeros(n_clusters, np.uint32), np.zeros(n_clusters, np.uint32)
    places = np.empty(STRIP, np.uint32)
    scratch = members, moved, starts, ends, places
    for begin in range(0, size, STRIP):
        strip = tile, begin, min(STRIP, size - begin), weights, labels
        _add_strip(strip, sorting, scratch, anchors, splits, reach, counts, sums)
