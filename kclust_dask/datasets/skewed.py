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


def shifted_normal(
    n_samples: int = 1500, n_features: int = 10, n_clusters: int = 3, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Unit Gaussians (n, p), each 2 further along every axis, and their labels (n,)."""
    rng, labels = np.random.default_rng(seed), np.arange(n_samples) * n_clusters // n_samples
    means = rng.integers(1, 11, n_features) + 2 * labels[:, None]
    return rng.normal(means), labels


def skewed_beta(
    n_samples: int = 1500, n_features: int = 10, n_clusters: int = 3, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Beta samples (n, p) and their labels (n,). Every other cluster is skewed the other way."""
    rng, labels = np.random.default_rng(seed), np.arange(n_samples) * n_clusters // n_samples
    a, b = (rng.uniform(*ends, (n_clusters, n_features))[labels] for ends in ((1, 10), (10, 20)))
    odd = labels[:, None] % 2 == 1
    return rng.beta(np.where(odd, b, a), np.where(odd, a, b)), labels


def skewed_t(
    n_samples: int = 1500, n_features: int = 10, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Three clusters (n, p) of noncentral t samples with 10 degrees of freedom, and labels (n,)."""
    rng, labels = np.random.default_rng(seed), np.arange(n_samples) * 3 // n_samples
    places = np.array([[0, 2], [1, 0], [0.5, 1]])[:, np.arange(n_features) % 2]
    places = places + rng.uniform(-0.5, 0.5, places.shape)
    shape, shifts = (n_samples, n_features), np.array([[3], [-1.5], [2.5]])[labels]
    t = rng.normal(shifts, 1, shape) / np.sqrt(rng.chisquare(10, shape) / 10)
    return places[labels] + 0.5 * t, labels


def skewed_f(
    n_samples: int = 1500, n_features: int = 10, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Three clusters (n, p) of F samples, the first shifted by 1, and their labels (n,)."""
    rng, labels = np.random.default_rng(seed), np.arange(n_samples) * 3 // n_samples
    a = rng.integers([[51], [5], [15]], [[61], [16], [26]], (3, n_features))
    b = rng.integers([[21], [25], [60]], [[31], [36], [71]], (3, n_features))
    first = np.arange(n_features) % 2 == 0
    above = np.where(first, [a[0], b[1], a[2]], [b[0], a[1], b[2]])
    below = np.where(first, [a[0], b[1], b[2]], [b[0], a[1], a[2]])
    return rng.f(above[labels], below[labels]) + (labels[:, None] == 0), labels
