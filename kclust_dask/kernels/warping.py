"""Dynamic time warping along anti-diagonals, whose cells are independent and so vectorise.

Series are channels × steps. The second is stored backwards, so that both advance together.
"""

import numpy as np

from kclust_dask.kernels.compiler import kernel, tight_kernel


@tight_kernel
def _cells(d: int, n: int, m: int, window: int) -> tuple[int, int]:
    """The first i of the cells (i, d − i) within the window, and their number."""
    first = max(0, d - m + 1, (d - window - max(m - n, 0) + 1) // 2)
    return first, max(min(n - 1, d, (d + window + max(n - m, 0)) // 2) - first + 1, 0)


@tight_kernel
def fill_table(
    a: np.ndarray, n: int, back: np.ndarray, window: int, limit: float, table: np.ndarray
) -> float:
    """The least cost of a[:, :n] against `back`, or infinity as soon as it must exceed `limit`.

    Diagonal d goes into row d modulo the length of `table`, between two infinite cells.
    """
    m, n_rows = back.shape[1], len(table)
    first_1 = first_2 = 0
    table[-1, :3], table[-2, :3] = np.inf, np.inf
    table[-2, 0] = 0
    row, above_1, above_2 = 0, n_rows - 1, n_rows - 2
    for d in range(n + m - 1):
        first, count = _cells(d, n, m, window)
        cells, start = table[row, 1:], m - 1 - d + first
        up, left = table[above_1, first - first_1 :], table[above_1, first - first_1 + 1 :]
        corner, x, y = table[above_2, first - first_2 :], a[0, first:], back[0, start:]
        for i in range(count):
            side = up[i] if up[i] < left[i] else left[i]
            cells[i] = (corner[i] if corner[i] < side else side) + (x[i] - y[i]) ** 2
        for channel in range(1, len(a)):
            x, y = a[channel, first:], back[channel, start:]
            for i in range(count):
                cells[i] += (x[i] - y[i]) ** 2
        table[row, 0] = cells[count] = cells[count + 1] = np.inf
        if d % 16 == 15 and limit < np.inf:  # every path crosses one of two adjacent diagonals
            hopes = 0
            for i in range(count):
                hopes += (cells[i] <= limit) | (up[i] <= limit) | (left[i] <= limit)
            if count and not hopes:
                return np.inf
        first_1, first_2 = first, first_1
        row, above_1, above_2 = row + 1 if row + 1 < n_rows else 0, row, above_1
    return table[above_1, 1]


@tight_kernel
def _cost_at(table: np.ndarray, i: int, j: int, n: int, m: int, window: int) -> float:
    if i < 0 or j < 0:
        return np.inf
    first, count = _cells(i + j, n, m, window)
    return table[i + j, i - first + 1] if first <= i < first + count else np.inf


@tight_kernel
def trace_path(table: np.ndarray, n: int, m: int, window: int, path: np.ndarray) -> int:
    """Write the path from its end into `path`, and return its length. `table` must be whole."""
    i, j, length = n - 1, m - 1, 0
    while True:
        path[length, 0], path[length, 1], length = i, j, length + 1
        if i == 0 and j == 0:
            return length
        corner = _cost_at(table, i - 1, j - 1, n, m, window)
        up, left = _cost_at(table, i - 1, j, n, m, window), _cost_at(table, i, j - 1, n, m, window)
        if i > 0 and j > 0 and corner <= up and corner <= left:
            i, j = i - 1, j - 1
        elif j == 0 or (i > 0 and up <= left):
            i -= 1
        else:
            j -= 1


@kernel
def nearest_series(
    series: np.ndarray,
    lengths: np.ndarray,
    weights: np.ndarray,
    backs: np.ndarray,
    window: int,
    tables: np.ndarray,
    labels: np.ndarray,
    costs: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Each series' nearest centre. `tables` has room for two fillings, of which one is the best.

    Unless it is empty, `sums` (K, steps, channels + 1) gets the values aligned with each step of
    a centre, and then their weight.
    """
    n_centres, n_channels, m = backs.shape
    path, guesses = np.empty((series.shape[2] + m, 2), np.intp), np.empty(n_centres)
    for s in range(len(series)):
        a, n = series[s], lengths[s]
        for k in range(n_centres):  # the sooner the best is found, the sooner the rest is abandoned
            guesses[k] = 0
            for j in range(0, m, 4):
                guesses[k] += (a[0, j * n // m] - backs[k, 0, m - 1 - j]) ** 2
        costs[s], labels[s], best = np.inf, 0, 0
        for _ in range(n_centres):
            k = int(np.argmin(guesses))
            guesses[k] = np.inf
            cost = fill_table(a, n, backs[k], window, costs[s], tables[1 - best])
            if cost < costs[s] or (cost == costs[s] < np.inf and k < labels[s]):
                costs[s], labels[s], best = cost, k, 1 - best
        if len(sums) and costs[s] < np.inf:
            for step in range(trace_path(tables[best], n, m, window, path)):
                i, j = path[step, 0], path[step, 1]
                for channel in range(n_channels):
                    sums[labels[s], j, channel] += weights[s] * a[channel, i]
                sums[labels[s], j, n_channels] += weights[s]
