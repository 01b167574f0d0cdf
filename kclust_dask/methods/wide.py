"""Nearest centres for rows with many features, where a matrix product beats a loop."""

import math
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
_FEW_CENTRES = 20  # up to here, lanes along the features waste less than lanes along the centres
_RUN_BYTES = 2**20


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

    def add_to(self, stats: Moments) -> None:
        links = np.empty(len(self.rows) + len(self.centres), np.int32)
        samples = self.rows, self.weights, self.labels
        kernels.add_row_moments(*samples, stats.anchors, stats.counts, stats.sums, links)


def assigned_runs(
    block: Block, all_centres: Sequence[np.ndarray], prices: Sequence[np.ndarray] | None = None
) -> Iterator[Run]:
    """One product serves every state, and its rounding decides no label.

    A state's `prices` (2, K) make the cost of a cluster prices[0] · d² + prices[1].
    """
    stacked = np.ascontiguousarray(np.vstack(all_centres), dtype=np.float64)
    frame = Frame.of(block, stacked)
    dtype = frame.dtype if frame.scaling is None else np.dtype(np.float64)
    product = _Product(stacked, dtype)
    terms = np.ones((3, len(stacked)))
    terms[0] = product.squares
    terms[1:] = [[1], [0]] if prices is None else np.hstack(prices)
    edges = pairwise(np.cumsum([0, *map(len, all_centres)]).tolist())
    states = [(a, b, stacked[a:b], np.ascontiguousarray(terms[:, a:b])) for a, b in edges]
    for span, rows, weights in block.rows(
        _RUN_BYTES // (4 * block.n_features + len(stacked)), dtype
    ):
        products, norms, margins = product(rows)
        n, padded = len(rows), len(norms)
        for state, (first, end, centres, own) in enumerate(states):
            labels, bounds, leads = np.empty(padded, np.int32), np.empty(padded), np.empty(padded)
            kernels.shortlist(products[first:end], own, norms, product.unit, labels, bounds, leads)
            kernels.settle_doubts(rows, centres, own, margins, leads, labels, bounds)
            yield Run(state, centres, span, rows, weights, labels[:n], bounds[:n])


class _Product:
    """‖x − c‖² = ‖x − m‖² − 2(x − m)·(c − m) + ‖c − m‖², in float32 about a nearby point m."""

    def __init__(self, centres: np.ndarray, dtype: np.dtype) -> None:
        (self.n_centres, p), self.middle = centres.shape, centres.mean(axis=0).astype(dtype)
        offsets = centres - self.middle
        self.squares = np.einsum("kp,kp->k", offsets, offsets)
        self.unit = 2.0 ** int(np.frexp(np.sqrt(self.squares.max()))[1])
        self.factors = _zeros(_padded(len(centres)), _padded(p))
        self.factors[: len(centres), :p] = offsets * (-2 / self.unit)
        self.panels = _zeros(len(self.factors) // LANES, p, LANES)
        self.panels[:] = self.factors[:, :p].reshape(-1, LANES, p).transpose(0, 2, 1)
        self.offsets = _zeros(0, _padded(p))

    def __call__(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In units squared, the products (K, n) and norms (n,). Then bounds on the error of d²."""
        n, padded = len(rows), _padded(len(rows))
        if len(self.offsets) < n:
            self.offsets = _zeros(n, self.offsets.shape[1])
        # An odd number of lanes keeps the rows of the products from sharing cache sets.
        padded |= LANES
        products, norms = np.empty((-(-self.n_centres // 4) * 4, padded), "f4"), np.zeros(padded)
        products[:, n:] = 0
        kernels.narrow(rows, self.middle, self.unit, self.offsets, norms)
        if self.n_centres <= _FEW_CENTRES:
            kernels.multiply_few(self.offsets[:n], self.factors, products)
        else:
            kernels.multiply(self.offsets[:n], self.panels, np.empty((4, LANES), "f4"), products)
        rounding = 2 * float(np.finfo(np.float32).eps) * (2 + np.sqrt(rows.shape[1]))
        return products, norms, (norms + 1) * (rounding * self.unit**2)


def _zeros(*shape: int) -> np.ndarray:
    array = aligned(math.prod(shape), np.dtype(np.float32)).reshape(shape)
    array[:] = 0
    return array


def moments(block: Block, all_centres: Sequence[np.ndarray]) -> list[Moments]:
    found = blank_moments(block, all_centres)
    for run in assigned_runs(block, all_centres):
        run.add_to(found[run.state])
        costs, points = found[run.state].costliest.costs, found[run.state].costliest.points
        kernels.keep_costliest_rows(run.rows, run.centres, run.labels, run.bounds, costs, points)
    return found


def blank_moments(block: Block, all_centres: Sequence[np.ndarray]) -> list[Moments]:
    frame = Frame(block, None, block.work_dtype)
    return [Moments.zeros(frame.anchors(centres)) for centres in all_centres]


def _padded(length: int) -> int:
    return -(-length // LANES) * LANES
