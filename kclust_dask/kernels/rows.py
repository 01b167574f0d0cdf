"""Kernels for wide samples, whose loops run along each row's features."""

import numpy as np

from kclust_dask.kernels.compiler import tight_kernel
from kclust_dask.kernels.lanes import (
    LANES,
    fill,
    load,
    multiply_add,
    prefetch,
    store,
    total,
    where_less,
)
from kclust_dask.kernels.nearest import offer


@tight_kernel
def squared_distance(rows: np.ndarray, i: int, centres: np.ndarray, k: int) -> float:
    """‖rows[i] − centres[k]‖², in the dtype of `centres`."""
    p = rows.shape[1]
    whole, sums = p - p % LANES, fill(centres, 0)
    for j in range(0, whole, LANES):
        d = load(centres, rows, i * p + j) - load(centres, centres, k * p + j)
        sums = multiply_add(d, d, sums)
    rest = 0.0
    for j in range(whole, p):
        rest += (rows[i, j] - centres[k, j]) ** 2
    return total(sums) + rest


@tight_kernel
def measure_rows(
    rows: np.ndarray, centres: np.ndarray, labels: np.ndarray, costs: np.ndarray
) -> None:
    for i in range(len(rows)):
        costs[i] = squared_distance(rows, i, centres, labels[i])


@tight_kernel
def multiply(
    rows: np.ndarray, panels: np.ndarray, scratch: np.ndarray, products: np.ndarray
) -> None:
    """products[k, i] = rows[i] · factor k. `panels` (⌈K / LANES⌉, p, LANES) holds the factors.

    BLAS would first copy the rows, which costs as much as the product for so few factors.
    `scratch` is (4, LANES).
    """
    (n, p), last = rows.shape, len(rows) - 1
    for panel in range(len(panels)):
        first = panel * LANES
        for i in range(0, n, 4):
            r0, r1 = rows[i], rows[min(i + 1, last)]
            r2, r3 = rows[min(i + 2, last)], rows[min(i + 3, last)]
            a = b = c = d = fill(panels, 0)
            for j in range(p):
                factors = load(panels, panels, (panel * p + j) * LANES)
                a = multiply_add(fill(panels, r0[j]), factors, a)
                b = multiply_add(fill(panels, r1[j]), factors, b)
                c = multiply_add(fill(panels, r2[j]), factors, c)
                d = multiply_add(fill(panels, r3[j]), factors, d)
                if j % 4 == 0:
                    prefetch(rows, (i + 8) * p + 4 * j)
            store(scratch, 0, a)
            store(scratch, LANES, b)
            store(scratch, 2 * LANES, c)
            store(scratch, 3 * LANES, d)
            for k in range(min(LANES, len(products) - first)):
                for row in range(4):
                    products[first + k, i + row] = scratch[row, k]


@tight_kernel
def shortlist(
    products: np.ndarray,
    terms: np.ndarray,
    norms: np.ndarray,
    labels: np.ndarray,
    costs: np.ndarray,
    leads: np.ndarray,
) -> None:
    """Estimate each row's cheapest centre, its d², and its lead over the second.

    With `terms` (3, K), d² ≈ norms[i] + products[k, i] + terms[0, k], and the price is
    terms[1, k] · d² + terms[2, k]. Every array along the rows is padded to whole lanes.
    """
    n_clusters, stride = products.shape
    for i in range(0, stride, LANES):
        norm = load(costs, norms, i)
        best = second = fill(costs, np.inf)
        label = cost = fill(costs, 0)
        for k in range(n_clusters):
            distance = norm + (load(costs, products, k * stride + i) + fill(costs, terms[0, k]))
            price = multiply_add(distance, fill(costs, terms[1, k]), fill(costs, terms[2, k]))
            second = where_less(price, best, best, where_less(price, second, price, second))
            label = where_less(price, best, fill(costs, k), label)
            cost = where_less(price, best, distance, cost)
            best = where_less(price, best, price, best)
        store(labels, i, label)
        store(costs, i, cost)
        store(leads, i, second - best)


@tight_kernel
def settle_doubts(
    rows: np.ndarray,
    centres: np.ndarray,
    terms: np.ndarray,
    margins: np.ndarray,
    leads: np.ndarray,
    labels: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Measure directly where the lead is within rounding, and make `costs` upper bounds of d²."""
    steepest = 0.0
    for k in range(len(centres)):
        steepest = max(steepest, terms[1, k])
    for i in range(len(rows)):
        if leads[i] > 2 * steepest * margins[i] and abs(costs[i]) < np.inf:
            costs[i] += margins[i]
            continue
        best = np.inf
        for k in range(len(centres)):
            distance = squared_distance(rows, i, centres, k)
            price = terms[1, k] * distance + terms[2, k]
            if price < best:
                labels[i], costs[i], best = k, distance, price


@tight_kernel
def add_row_moments(
    rows: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    anchors: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """As `add_moments` does for a tile."""
    n_clusters, p = anchors.shape
    whole = p - p % LANES
    for i in range(len(rows)):
        k, weight = labels[i], weights[i]
        counts[k] += weight
        for j in range(0, whole, LANES):
            first, second = k * p + j, (n_clusters + k) * p + j
            d = load(sums, rows, i * p + j) - load(sums, anchors, first)
            weighted = d * fill(sums, weight)
            store(sums, first, load(sums, sums, first) + weighted)
            store(sums, second, multiply_add(weighted, d, load(sums, sums, second)))
        for j in range(whole, p):
            gap = rows[i, j] - anchors[k, j]
            sums[0, k, j] += weight * gap
            sums[1, k, j] += weight * gap * gap


@tight_kernel
def keep_costliest_rows(
    rows: np.ndarray,
    centres: np.ndarray,
    labels: np.ndarray,
    bounds: np.ndarray,
    top_costs: np.ndarray,
    top_points: np.ndarray,
) -> None:
    """As `keep_costliest` does for a tile. Only rows whose upper bound is high are measured."""
    for i in range(len(rows)):
        if bounds[i] >= top_costs[-1]:
            cost = squared_distance(rows, i, centres, labels[i])
            if cost >= top_costs[-1] and cost > 0:
                offer(cost, rows[i], top_costs, top_points)
