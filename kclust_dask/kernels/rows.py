"""Kernels for wide samples, whose loops run along each row's features."""

from typing import NamedTuple

import numpy as np

from kclust_dask.kernels.compiler import tight_kernel
from kclust_dask.kernels.lanes import LANES, fill, load, multiply_add, store, total, where_less
from kclust_dask.kernels.nearest import offer
from kclust_dask.kernels.products import Product, multiply

_LANE_NUMBERS = np.arange(LANES, dtype=np.float64)
_EPSILON = float(np.finfo(np.float32).eps)


class Rivals(NamedTuple):
    """The centres (K, p) of several states, each from one of the `edges` to the next.

    With `terms` (3, K), d² ≈ unit² (norm + product) + terms[0], and a cluster's price is
    terms[1] · d² + terms[2].
    """

    centres: np.ndarray
    edges: np.ndarray
    terms: np.ndarray


class Scratch(NamedTuple):
    """Room for a strip in whole lanes, and in `links` for every cluster besides."""

    labels: np.ndarray
    costs: np.ndarray
    leads: np.ndarray
    links: np.ndarray


class Totals(NamedTuple):
    """The moments of all K clusters, and each state's costliest points."""

    anchors: np.ndarray
    counts: np.ndarray
    sums: np.ndarray
    top_costs: np.ndarray
    top_points: np.ndarray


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
def _shortlist(product: Product, rivals: Rivals, state: int, n: int, scratch: Scratch) -> None:
    """Estimate each row's cheapest centre, its d², and its lead over the second."""
    (_, edges, terms), (labels, costs, leads, _) = rivals, scratch
    stride, scale = product.products.shape[1], fill(costs, product.unit**2)
    for i in range(0, n, LANES):
        norm = load(costs, product.norms, i)
        best = second = fill(costs, np.inf)
        label = cost = fill(costs, edges[state])
        for k in range(edges[state], edges[state + 1]):
            narrowed = norm + load(costs, product.products, k * stride + i)
            distance = multiply_add(narrowed, scale, fill(costs, terms[0, k]))
            price = multiply_add(distance, fill(costs, terms[1, k]), fill(costs, terms[2, k]))
            second = where_less(price, best, best, where_less(price, second, price, second))
            label = where_less(price, best, fill(costs, k), label)
            cost = where_less(price, best, distance, cost)
            best = where_less(price, best, price, best)
        store(labels, i, label)
        store(costs, i, cost)
        store(leads, i, second - best)


@tight_kernel
def _settle_doubts(
    rows: np.ndarray, product: Product, rivals: Rivals, state: int, scratch: Scratch
) -> None:
    """Measure directly where the lead is within rounding, and make the costs upper bounds of d²."""
    (centres, edges, terms), (labels, costs, leads, _) = rivals, scratch
    rounding = 2 * _EPSILON * (2 + np.sqrt(rows.shape[1])) * product.unit**2
    steepest = 0.0
    for k in range(edges[state], edges[state + 1]):
        steepest = max(steepest, terms[1, k])
    for i in range(len(rows)):
        margin = (product.norms[i] + 1) * rounding
        if leads[i] > 2 * steepest * margin and abs(costs[i]) < np.inf:
            costs[i] += margin
            continue
        best = np.inf
        for k in range(edges[state], edges[state + 1]):
            distance = squared_distance(rows, i, centres, k)
            price = terms[1, k] * distance + terms[2, k]
            if price < best:
                labels[i], costs[i], best = k, distance, price


@tight_kernel
def _add_moments(
    rows: np.ndarray, weights: np.ndarray, clusters: range, scratch: Scratch, totals: Totals
) -> None:
    """As `add_moments` does for a tile. Walking each cluster's members keeps sums in registers."""
    (labels, _, _, links), (anchors, counts, sums, _, _) = scratch, totals
    n, (n_clusters, p) = len(rows), anchors.shape
    for k in clusters:
        links[n + k] = -1
    for i in range(n - 1, -1, -1):
        links[i], links[n + labels[i]] = links[n + labels[i]], i
        counts[labels[i]] += weights[i]
    zero = fill(sums, 0)
    for k in clusters:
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
def _keep_costliest(
    rows: np.ndarray,
    centres: np.ndarray,
    scratch: Scratch,
    top_costs: np.ndarray,
    top_points: np.ndarray,
) -> None:
    """As `keep_costliest` does for a tile. Only rows whose upper bound is high are measured."""
    for i in range(len(rows)):
        if scratch.costs[i] >= top_costs[-1]:
            cost = squared_distance(rows, i, centres, scratch.labels[i])
            if cost >= top_costs[-1] and cost > 0:
                offer(cost, rows[i], top_costs, top_points)


@tight_kernel
def assign_rows(
    rows: np.ndarray,
    weights: np.ndarray,
    product: Product,
    rivals: Rivals,
    scratch: Scratch,
    labels: np.ndarray,
    totals: Totals,
) -> None:
    """Fill in the `labels` (states, n) that are negative, and add to `totals` unless it is empty.

    Each strip of rows goes through every step while it is in cache.
    """
    length = len(product.offsets)
    for begin in range(0, len(rows), length):
        end = begin + length
        strip = rows[begin:end]
        multiply(strip, rows[end:], product)
        for state in range(len(labels)):
            _shortlist(product, rivals, state, len(strip), scratch)
            _settle_doubts(strip, product, rivals, state, scratch)
            first, own = rivals.edges[state], labels[state, begin:end]
            for i in range(len(own)):
                own[i] = scratch.labels[i] - first if own[i] < 0 else own[i]
                scratch.labels[i] = first + own[i]
            if len(totals.counts):
                clusters = range(first, rivals.edges[state + 1])
                _add_moments(strip, weights[begin:end], clusters, scratch, totals)
            if len(totals.top_costs):
                top = totals.top_costs[state], totals.top_points[state]
                _keep_costliest(strip, rivals.centres, scratch, *top)
