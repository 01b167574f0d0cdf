"""Skewed clusters, after the simulations of the K-expectiles paper."""

import numpy as np


def asymmetric_normal(
    n_samples: int = 1500, n_features: int = 10, n_clusters: int = 3, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Samples (n, p) and their true labels (n,). Each cluster and feature has its own skew."""
    rng = np.random.default_rng(seed)
    labels = np.arange(n_samples) * n_clusters // n_samples
    tau = rng.uniform(0.1, 0.9, (n_clusters, n_features))[labels]
    locations = rng.uniform(0, 10, n_features) + 7 * labels[:, None] * (-1) ** np.arange(n_features)
    z = rng.normal(0, 5, (n_samples, n_features))
    odds = np.sqrt(tau / (1 - tau))
    stretch = 2 * np.where(z < 0, odds, 1 / odds) / (np.sqrt(tau) + np.sqrt(1 - tau))
    return locations + stretch * z, labels
