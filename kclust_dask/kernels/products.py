"""The float32 product of wide rows with centres, from which distances are estimated."""

from typing import NamedTuple

import numpy as np

from kclust_dask.kernels.compiler import tight_kernel
from kclust_dask.kernels.lanes import LANES, fill, load, multiply_add, prefetch, rough_total, store

_FEW_CENTRES = 20  # up to here, lanes along the features waste less than lanes along the centres


class Product(NamedTuple):
    """‖x − c‖² = ‖x − m‖² − 2(x − m)·(c − m) + ‖c − m‖², about a nearby point m, the `middle`.

    `factors` are −2(c − m) / unit, padded with zeros to whole lanes both ways, and `panels`
    (⌈K / LANES⌉, p, LANES) holds them too. The other arrays serve one strip of rows at a time.
    """

    middle: np.ndarray
    unit: float
    factors: np.ndarray
    panels: np.ndarray
    offsets: np.ndarray  # (x − m) / unit, as wide as the factors
    corner: np.ndarray  # scratch (4, LANES)
    norms: np.ndarray  # ‖offsets‖²
    products: np.ndarray  # factors · offsets, for K rounded up to a multiple of 4


@tight_kernel
def multiply(rows: np.ndarray, ahead: np.ndarray, product: Product) -> None:
    """Fill in `product` for a strip. The rows `ahead` come from memory during the arithmetic."""
    offsets = product.offsets[: len(rows)]
    _narrow(rows, product.middle, product.unit, offsets, product.norms)
    if len(product.products) <= _FEW_CENTRES:
        _multiply_few(offsets, ahead, product.factors, product.products)
    else:
        _multiply_many(offsets, ahead, product.panels, product.corner, product.products)


@tight_kernel
def _fetch(rows: np.ndarray, first: int, count: int) -> None:
    p = rows.shape[1]
    for at in range(first * p, (first + count) * p, 64 // rows.itemsize):
        prefetch(rows, at)


@tight_kernel
def _narrow(
    rows: np.ndarray, middle: np.ndarray, unit: float, offsets: np.ndarray, norms: np.ndarray
) -> None:
    """p must be at least LANES."""
    (n, p), width = rows.shape, offsets.shape[1]
    factor = fill(middle, 1 / unit)
    for i in range(n):
        for begin in range(0, p, LANES):
            j = min(begin, p - LANES)
            d = load(middle, rows, i * p + j) - load(middle, middle, j)
            store(offsets, i * width + j, d * factor)
    for i in range(n):
        sums = fill(offsets, 0)
        for j in range(0, width, LANES):
            d = load(offsets, offsets, i * width + j)
            sums = multiply_add(d, d, sums)
        norms[i] = rough_total(sums)


@tight_kernel
def _multiply_few(
    rows: np.ndarray, ahead: np.ndarray, factors: np.ndarray, products: np.ndarray
) -> None:
    n, width = rows.shape
    for i in range(n):
        _fetch(ahead, i, 1)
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
def _multiply_many(
    rows: np.ndarray,
    ahead: np.ndarray,
    panels: np.ndarray,
    scratch: np.ndarray,
    products: np.ndarray,
) -> None:
    """BLAS would first copy the rows, which costs as much as the product for so few factors."""
    n, p, last = len(rows), panels.shape[1], len(rows) - 1
    for panel in range(len(panels)):
        first = panel * LANES
        for i in range(0, n, 4):
            r0, r1 = rows[i], rows[min(i + 1, last)]
            r2, r3 = rows[min(i + 2, last)], rows[min(i + 3, last)]
            if panel == 0:
                _fetch(ahead, i, 4)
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
