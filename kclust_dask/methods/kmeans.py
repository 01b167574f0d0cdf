"""Lloyd's iteration for k-means: minimise Σ w ‖x − centre‖²."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kclust_dask.kernels.moments import add_moments
from kclust_dask.kernels.nearest import nearest
from kclust_dask.methods.block import Block, Tile
from kclust_dask.methods.costliest import Costliest
from kclust_dask.methods.method import Method, Score, State, Step, Sums, ratio, squared_shift
from kclust_dask.methods.profile import Profile


@dataclass(frozen=True)
class Anchors:
    """The points (K, p) that sums are taken about. Every block of a pass uses the same."""

    points: np.ndarray

    @classmethod
    def near(cls, centres: np.ndarray, block: Block) -> "Anchors":
        """Whole numbers for small integers: the sums are then exact, in any order."""
        return cls(np.rint(centres) if block.small_integers else centres)

    def __add__(self, other: "Anchors") -> "Anchors":
        return self


@dataclass(frozen=True)
class Moments(Sums):
    """Each cluster's weight (K,), and `sums` (2, K, p): Σwd and Σwd² for d = x − anchor."""

    anchors: Anchors
    counts: np.ndarray
    sums: np.ndarray
    costliest: Costliest

    @classmethod
    def zeros(cls, anchors: Anchors, n_sums: int = 2) -> "Moments":
        shape = anchors.points.shape
        costliest = Costliest.empty(anchors.points)
        return cls(anchors, np.zeros(shape[0]), np.zeros((n_sums, *shape)), costliest)

    def means(self, otherwise: np.ndarray) -> np.ndarray:
        counts = self.counts[:, None]
        return np.where(counts > 0, self.anchors.points + ratio(self.sums[0], counts), otherwise)

    def squares(self, centres: np.ndarray) -> np.ndarray:
        """Σw(x − centre)², shape (K, p)."""
        first, second = self.sums[:2]
        return recentre(self.counts[:, None], first, second, centres - self.anchors.points)[1]


def recentre(
    count: np.ndarray, first: np.ndarray, second: np.ndarray, by: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Turn Σd and Σd² into Σ(d − by) and Σ(d − by)²."""
    return first - count * by, np.maximum(second - by * (2 * first - count * by), 0)


def assigned_tiles(block: Block, centres: np.ndarray) -> Iterator[Tile]:
    """The block's tiles, each with its nearest centres and squared distances filled in."""
    centres = np.array(centres, dtype=block.work_dtype, order="C")
    for tile in block.tiles():
        nearest(tile.buffer, tile.size, centres, tile.labels, tile.costs)
        yield tile


def labels_of(block: Block, tiles: Iterator[Tile]) -> np.ndarray:
    labels = np.empty(len(block), np.int32)
    for tile in tiles:
        labels[tile.span] = tile.labels[: tile.size]
    return labels


def nearest_centres(block: Block, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's nearest centre and its squared distance, both of shape (n,)."""
    labels, costs = np.empty(len(block), np.int32), np.empty(len(block))
    for tile in assigned_tiles(block, centres):
        labels[tile.span], costs[tile.span] = tile.labels[: tile.size], tile.costs[: tile.size]
    return labels, costs


class Lloyd(Method[State, Moments]):
    def start(self, centres: np.ndarray) -> State:
        return State(centres)

    def summarize(self, block: Block, state: State) -> Moments:
        stats = Moments.zeros(Anchors.near(state.centres, block))
        anchors = np.array(stats.anchors.points, order="C")
        for tile in assigned_tiles(block, state.centres):
            add_moments(
                tile.buffer, tile.size, tile.weights, tile.labels, anchors, stats.counts, stats.sums
            )
            stats.costliest.watch(tile)
        return stats

    def update(self, state: State, stats: Moments, profile: Profile) -> Step[State]:
        squares = stats.squares(state.centres)
        centres, moved = stats.costliest.reseed(stats.means(state.centres), stats.counts)
        shift = np.inf if len(moved) else squared_shift(state.centres, centres)
        return Step(Score(float(squares.sum()), stats.counts, squares), State(centres), shift)

    def assign(self, block: Block, state: State) -> np.ndarray:
        return labels_of(block, assigned_tiles(block, state.centres))
