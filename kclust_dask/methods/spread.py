"""The mean and the spread of all samples, in a form that merges without loss."""

from dataclasses import dataclass

import numpy as np

from kclust_dask.methods.block import Block
from kclust_dask.methods.kmeans import Lloyd
from kclust_dask.methods.method import State


@dataclass(frozen=True)
class Spread:
    """The weight, the mean (p,), and Σw(x − mean)² as (p,), or with all products as (p, p)."""

    weight: float
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def by_feature(cls, block: Block) -> "Spread":
        if len(block) == 0:
            return cls(0.0, np.zeros(block.n_features), np.zeros(block.n_features))
        first = block.take(slice(1)).points()
        stats = Lloyd().summarize(block, State(first))
        mean = stats.means(first)
        return cls(float(stats.counts[0]), mean[0], stats.squares(mean)[0])

    def __add__(self, other: "Spread") -> "Spread":
        if self.weight == 0 or other.weight == 0:
            return self if other.weight == 0 else other
        weight, gap = self.weight + other.weight, other.mean - self.mean
        between = gap * gap if self.scatter.ndim == 1 else np.outer(gap, gap)
        scatter = self.scatter + other.scatter + between * (self.weight * other.weight / weight)
        return Spread(weight, self.mean + gap * (other.weight / weight), scatter)
