"""The strategies that `init` can name."""

from collections.abc import Callable

import numpy as np

from kclust_dask.methods import search, seeding
from kclust_dask.methods.block import Block
from kclust_dask.methods.method import dark_to_bright

Strategy = Callable[[Block, int, np.random.Generator], np.ndarray]

SEARCH = "search"
STRATEGIES: dict[str, Strategy] = {
    SEARCH: search.local_search,
    "k-means++": seeding.kmeans_plus_plus,
    "random": seeding.random_points,
    "random-partition": seeding.random_partition,
}


def starting_centres(
    init: str, sample: Block, n_clusters: int, n_starts: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """`n_starts` sets of centres (K, p), each ordered from dark to bright."""
    condensed = search.condense(sample, max(2**14, 16 * n_clusters), rng)
    starts = [STRATEGIES[init](condensed, n_clusters, rng) for _ in range(n_starts)]
    return [centres[dark_to_bright(centres)] for centres in starts]
