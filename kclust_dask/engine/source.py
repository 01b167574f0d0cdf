"""The engine's one description of its input."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kclust_dask.engine.pieces import Decoder
from kclust_dask.methods.block import Scaling

Array = Any  # a NumPy or Dask array


@dataclass(frozen=True)
class Source:
    """`values` is (p, n) or (p, y, x). `weights` and `mask` have its shape without the first axis.

    With Dask `values`, all three are chunked alike, and a chunk holds every feature.
    """

    values: Array
    weights: Array | None = None
    mask: Array | None = None
    decoder: Decoder = field(default_factory=Decoder)

    @classmethod
    def aligned(
        cls, values: Array, weights: Array | None, mask: Array | None, decoder: Decoder
    ) -> "Source":
        """A source from arrays in any chunks, whose sizes must be known."""
        if isinstance(values, np.ndarray):
            weights, mask = (None if a is None else np.asarray(a) for a in (weights, mask))
            return cls(values, weights, mask, decoder)
        import dask.array as da

        if values.numblocks[0] > 1:
            values = values.rechunk({0: -1})
        chunks = values.chunks[1:]

        def align(array: Array | None) -> Array | None:
            if array is None:
                return None
            lazy = isinstance(array, da.Array)
            return array.rechunk(chunks) if lazy else da.from_array(array, chunks=chunks)

        return cls(values, align(weights), align(mask), decoder)

    @property
    def lazy(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    @property
    def n_features(self) -> int:
        return int(self.values.shape[0])

    @property
    def n_positions(self) -> int:
        """The number of samples, missing ones too."""
        return math.prod(int(size) for size in self.values.shape[1:])

    @property
    def nbytes(self) -> int:
        arrays = (self.values, self.weights, self.mask)
        return sum(int(array.nbytes) for array in arrays if array is not None)

    def scaled(self, scaling: Scaling | None) -> "Source":
        """The same samples, with `scaling` applied after the source's own."""
        if scaling is None:
            return self
        decoder = replace(self.decoder, scaling=scaling.after(self.decoder.scaling))
        return replace(self, decoder=decoder)
