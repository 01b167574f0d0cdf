"""Nearest centres for rows with many features, where a matrix product beats a loop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from kclust_dask.kernels import rows as kernels
from kclust_dask.kernels.lanes import LANES
from kclust_dask.methods.block import Block, aligned
from kclust_dask.methods.frames import Frame
from kclust_dask.methods.moments import Moments

_LEAST_FEATURES = 32


def suits(block: Block) -> bool:
    return block.n_features >= _LEAST_FEATURES


def layout_for(block: Block) -> Literal["C", "F"]:
    """The order in which values (p, n) that will be read many times are best kept."""
    return "F" if suits(block) else "C"


@dataclass(frozen=True)
class Run:
    """Consecutive samples, assigned to one state's centres. `bounds` are at least their d²."""

    state: int
    centres: np.ndarray
    span: slice
    rows: np.ndarray
    weights: np.ndarray
    labels: np.ndarray
    bounds: np.ndarray

    def costs(self) -> np.ndarray:
        costs = np.empty(len(self.rows))
        kernels.measure_rows(self.rows, self.centres, self.labels, costs)
        return costs


def assigned_runs(
    block: Block, all_centres: Sequence[np.ndarray], prices: Sequence[np.ndarray] | None = None
) -> Iterator[Run]:
    """One product serves every state, and its rounding decides no label.

    A state's `prices` (2, K) make the cost of a cluster prices[0] · d² + prices[1].
    """
    stacked = np.ascontiguousarray(np.vstack(all_centres), dtype=np.float64)
    frame = Frame.of(block, stacked)
    dtype = frame.dtype if frame.scaling is None else np.dtype(np.float64)
    # ‖x − c‖² = ‖x − m‖² − 2x·(c − m) + (c + m)·(c − m). A nearby m keeps the products small.
    middle = stacked.mean(axis=0, keepdims=True).astype(dtype)
    factors = np.zeros((_padded(len(stacked)), block.n_features))
    factors[: len(stacked)] = -2 * (stacked - middle)
    panels = aligned(factors.size, dtype).reshape(-1, block.n_features, LANES)
    panels[:] = factors.reshape(-1, LANES, block.n_features).transpose(0, 2, 1)
    terms = np.ones((3, len(stacked)))
    terms[0] = ((stacked + middle) * (stacked - middle)).sum(axis=1)
    terms[1:] = [[1], [0]] if prices is None else np.hstack(prices)
    longest = np.linalg.norm(factors, axis=1).max()
    rounding = 2 * np.finfo(dtype).eps * np.sqrt(block.n_features) * longest
    reach = np.linalg.norm(stacked, axis=1).max()
    edges = pairwise(np.cumsum([0, *map(len, all_centres)]).tolist())
    states = [(a, b, stacked[a:b], np.ascontiguousarray(terms[:, a:b])) for a, b in edges]

    for span, rows, weights in block.rows(len(stacked) // 8, dtype):
        n, padded = len(rows), _padded(len(rows))
        products, norms = np.empty((len(stacked), padded), dtype), np.zeros(padded)
        products[:, n:] = 0
        kernels.multiply(rows, panels, np.empty((4, LANES), dtype), products)
        kernels.measure_rows(rows, middle, np.zeros(n, np.int32), norms)
        margins = rounding * (reach + np.sqrt(norms))
        for state, (first, end, centres, own) in enumerate(states):
            labels, bounds, leads = np.empty(padded, np.int32), np.empty(padded), np.empty(padded)
            kernels.shortlist(products[first:end], own, norms, labels, bounds, leads)
            kernels.settle_doubts(rows, centres, own, margins, leads, labels, bounds)
            yield Run(state, centres, span, rows, weights, labels[:n], bounds[:n])


def moments(
    block: Block, all_centres: Sequence[np.ndarray], prices: Sequence[np.ndarray] | None = None
) -> list[Moments]:
    frame = Frame(block, None, block.work_dtype)
    found = [Moments.zeros(frame.anchors(centres)) for centres in all_centres]
    for run in assigned_runs(block, all_centres, prices):
        stats, rows, labels = found[run.state], run.rows, run.labels
        kernels.add_row_moments(rows, run.weights, labels, stats.anchors, stats.counts, stats.sums)
        top = stats.costliest
        kernels.keep_costliest_rows(rows, run.centres, labels, run.bounds, top.costs, top.points)
    return found


def _padded(length: int) -> int:
    return -(-length // LANES) * LANES
