"""The best split of ordered data into runs, by dynamic programming with exact pruning."""

import numpy as np

from kclust_dask.kernels.compiler import kernel, tight_kernel

_LEVELS = 10  # of blocks, with 4, 16, 64, ... starts


@tight_kernel
def _cost(sums: np.ndarray, squares: np.ndarray, start: int, end: int) -> float:
    """The squared error of the run start:end, from running sums."""
    explained = 0.0
    for channel in range(sums.shape[1]):
        explained += (sums[end, channel] - sums[start, channel]) ** 2
    return squares[end] - squares[start] - explained / max(end - start, 1)


@tight_kernel
def _best_start(
    sums: np.ndarray,
    squares: np.ndarray,
    before: np.ndarray,
    bounds: np.ndarray,
    guess: int,
    end: int,
) -> tuple[float, int]:
    """Walk back from `end`, over the largest block that cannot hold a better start."""
    best, best_start, edge = before[guess] + _cost(sums, squares, guess, end), guess, end
    while edge > 0:
        tail, level, skip = _cost(sums, squares, edge, end), 0, 0
        if before[edge] + tail < best and edge < end:
            best, best_start = before[edge] + tail, edge
        while level < _LEVELS and edge & ((4 << 2 * level) - 1) == 0:
            if bounds[level, edge >> 2 * level + 2] + tail < best:
                break
            skip, level = 4 << 2 * level, level + 1
        edge -= max(skip, 1)
    return best, best_start


@kernel
def best_starts(sums: np.ndarray, squares: np.ndarray, starts: np.ndarray) -> None:
    """starts[k, end] is where the last of k + 1 runs begins in the best split of data[:end].

    `sums` (n + 1, channels) and `squares` (n + 1,) are running sums from 0. A run costs at least
    its two parts do. So the best start in a block, judged at the block's end, bounds all of that
    block's starts for every later end, and most blocks are skipped.
    """
    n = len(squares) - 1
    before, now = np.full(n + 1, np.inf), np.full(n + 1, np.inf)
    bounds = np.empty((_LEVELS, n // 4 + 2))
    for end in range(1, n + 1):
        before[end] = _cost(sums, squares, 0, end)
    for k in range(1, len(starts)):
        bounds[:] = np.inf
        for level in range(_LEVELS):
            shift = 2 * level + 2
            for start in range(n >> shift << shift):
                block = (start >> shift) + 1
                cost = before[start] + _cost(sums, squares, start, block << shift)
                bounds[level, block] = min(bounds[level, block], cost)
        now[:], start = np.inf, k
        for end in range(n if k == len(starts) - 1 else k + 1, n + 1):
            now[end], start = _best_start(sums, squares, before, bounds, start, end)
            starts[k, end] = start
        before, now = now, before
