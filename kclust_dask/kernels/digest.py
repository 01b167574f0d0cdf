"""A checksum that costs far less than reading the data does."""

import numpy as np

from kclust_dask.kernels.compiler import kernel


@kernel
def digest(words: np.ndarray, seed: np.uint64) -> np.uint64:
    """Σ mix(word, position) modulo 2⁶⁴. It notices a change, and is no defence against forgery."""
    total = np.uint64(0)
    for i in range(len(words)):
        x = words[i] + (seed + np.uint64(i)) * np.uint64(0x9E3779B97F4A7C15)
        x = (x ^ (x >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
        total += x ^ (x >> np.uint64(29))
    return total
