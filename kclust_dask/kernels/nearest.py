"""Find each sample's cheapest centre. Ties go to the lowest label.

`tile` is features × capacity, and its first `size` columns are samples. Every array that runs
along the samples has room for `size` rounded up to twice `LANES`.
"""

import numpy as np

from kclust_dask.kernels.compiler import kernel
from kclust_dask.kernels.lanes import (
    LANES,
    fill,
    load,
    multiply_add,
    store,
    total,
    where_less,
    where_negative,
)


@kernel
def nearest(
    tile: np.ndarray, size: int, centres: np.ndarray, labels: np.ndarray, costs: np.ndarray
) -> None:
    """By squared Euclidean distance. Two vectors at a time hide the latency of the sums."""
    p, stride = tile.shape
    for i in range(0, size, 2 * LANES):
        best_a = best_b = fill(tile, np.inf)
        label_a = label_b = fill(tile, 0)
        for k in range(len(centres)):
            cost_a = cost_b = fill(tile, 0)
            for j in range(p):
                centre = fill(tile, centres[k, j])
                a = load(tile, tile, j * stride + i) - centre
                b = load(tile, tile, j * stride + i + LANES) - centre
                cost_a, cost_b = multiply_add(a, a, cost_a), multiply_add(b, b, cost_b)
            label_a = where_less(cost_a, best_a, fill(tile, k), label_a)
            label_b = where_less(cost_b, best_b, fill(tile, k), label_b)
            best_a = where_less(cost_a, best_a, cost_a, best_a)
            best_b = where_less(cost_b, best_b, cost_b, best_b)
        store(labels, i, label_a)
        store(labels, i + LANES, label_b)
        store(costs, i, best_a)
        store(costs, i + LANES, best_b)


@kernel
def nearest_asymmetric(
    tile: np.ndarray,
    size: int,
    centres: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    bias: np.ndarray,
    squared: bool,
    labels: np.ndarray,
    costs: np.ndarray,
) -> None:
    """By bias[k] + Σ w r², where w is below[k, j] for r < 0 and above[k, j] otherwise.

    Unless `squared`, r takes the place of r².
    """
    p, stride = tile.shape
    zero = fill(tile, 0)
    for i in range(0, size, 2 * LANES):
        best_a = best_b = fill(tile, np.inf)
        label_a = label_b = zero
        for k in range(len(centres)):
            cost_a = cost_b = fill(tile, bias[k])
            for j in range(p):
                centre = fill(tile, centres[k, j])
                low, high = fill(tile, below[k, j]), fill(tile, above[k, j])
                a = load(tile, tile, j * stride + i) - centre
                b = load(tile, tile, j * stride + i + LANES) - centre
                weight_a, weight_b = where_negative(a, low, high), where_negative(b, low, high)
                if squared:
                    a, b = a * a, b * b
                cost_a, cost_b = (
                    multiply_add(a, weight_a, cost_a),
                    multiply_add(b, weight_b, cost_b),
                )
            label_a = where_less(cost_a, best_a, fill(tile, k), label_a)
            label_b = where_less(cost_b, best_b, fill(tile, k), label_b)
            best_a = where_less(cost_a, best_a, cost_a, best_a)
            best_b = where_less(cost_b, best_b, cost_b, best_b)
        store(labels, i, label_a)
        store(labels, i + LANES, label_b)
        store(costs, i, best_a)
        store(costs, i + LANES, best_b)


@kernel
def keep_costliest(
    tile: np.ndarray, size: int, costs: np.ndarray, top_costs: np.ndarray, top_points: np.ndarray
) -> None:
    """Merge the samples into a descending list of distinct positive costs and their points."""
    zero, one = fill(costs, 0), fill(costs, 1)
    run = 8 * LANES
    for begin in range(0, size, run):
        end = min(begin + run, size)
        floor, reached = fill(costs, top_costs[-1]), zero
        for i in range(begin, end, LANES):
            reached = where_less(load(costs, costs, i), floor, reached, one)
        if total(reached) > 0:
            for i in range(begin, end):
                if costs[i] >= top_costs[-1] and costs[i] > 0:
                    offer(np.float64(costs[i]), tile[:, i], top_costs, top_points)


@kernel
def offer(cost: float, point: np.ndarray, top_costs: np.ndarray, top_points: np.ndarray) -> None:
    """Insert one point. Among equal costs the lexicographically least wins, whatever the order."""
    slot = 0
    while top_costs[slot] > cost:
        slot += 1
    if top_costs[slot] == cost:
        j = 0
        while j < len(point) - 1 and point[j] == top_points[slot, j]:
            j += 1
        if point[j] >= top_points[slot, j]:
            return
    else:
        for later in range(len(top_costs) - 1, slot, -1):
            top_costs[later] = top_costs[later - 1]
            for j in range(len(point)):
                top_points[later, j] = top_points[later - 1, j]
    top_costs[slot] = cost
    for j in range(len(point)):
        top_points[slot, j] = point[j]


@kernel
def take_largest(scores: np.ndarray, labels: np.ndarray, largest: np.ndarray) -> None:
    """Each column's largest score and its row. `scores` (K, n) is left with the largest as 0."""
    largest[:], labels[:] = -np.inf, 0
    for k in range(len(scores)):
        row = scores[k]
        for i in range(len(row)):
            labels[i] = k if row[i] > largest[i] else labels[i]
            largest[i] = max(row[i], largest[i])
    for k in range(len(scores)):
        row = scores[k]
        for i in range(len(row)):
            row[i] -= largest[i]
