"""What a model does to its input before it clusters, and keeps for later input."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kclust_dask.engine.events import Listener, Started
from kclust_dask.engine.pieces import Piece
from kclust_dask.engine.source import Source
from kclust_dask.engine.survey import open_dataset
from kclust_dask.methods.block import Scaling
from kclust_dask.methods.spread import Spread


@dataclass(frozen=True)
class Preparation:
    """x ↦ (x − mean) / scale, both of shape (p,). Without them, x stays as it is."""

    mean: np.ndarray | None = None
    scale: np.ndarray | None = None

    @classmethod
    def learn(cls, source: Source, standardize: bool, progress: Listener) -> "Preparation":
        """Costs one pass, if there is anything to learn."""
        if not standardize:
            return cls()
        progress(Started("measuring the spread"))
        spread = open_dataset(source, reused=False).reduce(_spread, progress)
        deviation = np.sqrt(spread.scatter / (spread.weight or 1))
        constant = deviation <= 8 * np.finfo(np.float64).eps * np.abs(spread.mean)
        return cls(spread.mean, np.where(constant, 1.0, deviation))

    @classmethod
    def of(cls, model: Any) -> "Preparation":
        return cls(**{name: getattr(model, f"input_{name}_", None) for name in vars(cls())})

    def attributes(self) -> dict[str, np.ndarray]:
        return {f"input_{name}_": value for name, value in vars(self).items() if value is not None}

    def apply(self, source: Source) -> Source:
        if self.mean is None or self.scale is None:
            return source
        return source.scaled(Scaling(1 / self.scale, -self.mean / self.scale))

    def restore(self, points: np.ndarray) -> np.ndarray:
        """Prepared points (m, p) in the units of the input."""
        return points if self.scale is None else points * self.scale + self.mean

    def restore_squares(self, squares: np.ndarray | None) -> np.ndarray | None:
        return squares if squares is None or self.scale is None else squares * self.scale**2


def _spread(piece: Piece) -> Spread:
    return Spread.by_feature(piece.block)
