"""Kernels for wide samples, whose loops run along each row's features."""

import numpy as np

from kclust_dask.kernels.compiler import tight_kernel
from kclust_dask.kernels.lanes import (
    LANES,
    fill,
    load,
    multiply_add,
    prefetch,
    rough_total,
    store,
    total,
    where_less,
)
from kclust_dask.kernels.nearest import offer

_LANE_NUMBERS = np.arange(LANES, dtype=np.float64)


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
def narrow(
    rows: np.ndarray, middle: np.ndarray, unit: float, offsets: np.ndarray, norms: np.ndarray
) -> None:
    """offsets[i, :p] = (rows[i] − middle) / unit in float32, and norms[i] their sum of squares.

    `offsets` is padded with zeros to whole lanes, and p is at least LANES.
    """
    (n, p), width = rows.shape, offsets.shape[1]
    factor = fill(middle, 1 / unit)
    for i in range(n):
        for begin in range(0, p, LANES):
            j = min(begin, p - LANES)
            d = load(middle, rows, i * p + j) - load(middle, middle, j)
            store(offsets, i * width + j, d * factor)
            prefetch(rows, (i + 4) * p + j)
            prefetch(rows, (i + 4) * p + j + LANES // 2)
    for i in range(n):
        sums = fill(offsets, 0)
        for j in range(0, width, LANES):
            d = load(offsets, offsets, i * width + j)
            sums = multiply_add(d, d, sums)
        norms[i] = rough_total(sums)


@tight_kernel
def multiply_few(rows: np.ndarray, factors: np.ndarray, products: np.ndarray) -> None:
    """products[k, i] = rows[i] · factors[k]. Both have whole lanes, and there are 4m factors."""
    n, width = rows.shape
    for i in range(n):
        for k in range(0, len(products), 4):
            a = b = c = d = fill(rows, 0)
            for j in range(0, width, LANES):
                x = load(rows, rows, i * width + j)
                a = multiply_add(x, load(rows, factors, k * width + j), a)
                b = multiply_add(x, load(rows, factors, (k + 1) * width + j), b)
                c = multiply_add(x, load(rows, factors, (k + 2) * width + j), c)
                d = multiply_add(x, load(rows, factors, (k + 3) * width + j), d)
            products[k, i], products[k + 1, i] = rough_total(a), rough_total(b)
            products[k + 2, i], products[k + 3, i] = rough_total(c), rough_total(d)


@tight_kernel
def multiply(
    rows: np.ndarray, panels: np.ndarray, scratch: np.ndarray, products: np.ndarray
) -> None:
    """products[k, i] = rows[i] · factor k. `panels` (⌈K / LANES⌉, p, LANES) holds the factors.

    BLAS would first copy the rows, which costs as much as the product for so few factors.
    `scratch` is (4, LANES).
    """
    n, p, last = len(rows), panels.shape[1], len(rows) - 1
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
    unit: float,
    labels: np.ndarray,
    costs: np.ndarray,
    leads: np.ndarray,
) -> None:
    """Estimate each row's cheapest centre, its d², and its lead over the second.

    With `terms` (3, K), d² ≈ unit² (norms[i] + products[k, i]) + terms[0, k], and the price is
    terms[1, k] · d² + terms[2, k]. Every array along the rows is padded to whole lanes.
    """
    n_clusters, stride = products.shape
    for i in range(0, stride, LANES):
        norm = load(costs, norms, i)
        best = second = fill(costs, np.inf)
        label = cost = fill(costs, 0)
        for k in range(n_clusters):
            narrowed = norm + load(costs, products, k * stride + i)
            distance = multiply_add(narrowed, fill(costs, unit * unit), fill(costs, terms[0, k]))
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
    links: np.ndarray,
) -> None:
    """As `add_moments` does for a tile. `links` is scratch, with a place for each row and cluster.

    Walking each cluster's members keeps its sums in registers.
    """
    n, (n_clusters, p) = len(rows), anchors.shape
    links[n:] = -1
    for i in range(n - 1, -1, -1):
        links[i], links[n + labels[i]] = links[n + labels[i]], i
        counts[labels[i]] += weights[i]
    zero = fill(sums, 0)
    for k in range(n_clusters):
        for begin in range(0, p if links[n + k] >= 0 else 0, LANES):
            j = min(begin, p - LANES)
            anchor, first, second, i = load(sums, anchors, k * p + j), zero, zero, links[n + k]
            while i >= 0:
                d = load(sums, rows, i * p + j) - anchor
                weighted = d * fill(sums, weights[i])
                first, second, i = first + weighted, multiply_add(weighted, d, second), links[i]
            lanes, overlap = load(sums, _LANE_NUMBERS, 0), fill(sums, begin - j)
            one, two = k * p + j, (n_clusters + k) * p + j
            store(sums, one, load(sums, sums, one) + where_less(lanes, overlap, zero, first))
            store(sums, two, load(sums, sums, two) + where_less(lanes, overlap, zero, second))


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
