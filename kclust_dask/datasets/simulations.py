"""Small simulations from the literature. Each returns samples and their true labels."""

import numpy as np

from kclust_dask.errors import InputError

Labelled = tuple[np.ndarray, np.ndarray]


def three_gaussians(n_samples: int = 1000, seed: int = 0) -> Labelled:
    """Points (n, 2): a wide class beside two narrow ones, with shares 0.4, 0.2 and 0.4."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(3, n_samples, p=[0.4, 0.2, 0.4])
    means, deviations = np.array([[0, 0], [12, 6], [12, -6]]), np.array([[4.5], [2], [2]])
    return rng.normal(means[labels], deviations[labels], (n_samples, 2)), labels


def wishart(study: int = 1, n_per_cluster: int = 50, seed: int = 0) -> Labelled:
    """Matrices (n, 2, 2) with 4 degrees of freedom.

    Study 1 has the correlations 0, 0.9 and 0.99. Study 2 has ±0.8, each at variances 1 and 5.
    """
    studies = {1: [(1, 0), (1, 0.9), (1, 0.99)], 2: [(1, 0.8), (1, -0.8), (5, 4), (5, -4)]}
    if study not in studies:
        raise InputError(f"study must be 1 or 2, but it is {study!r}.")
    scales = np.array([[[a, b], [b, a]] for a, b in studies[study]])
    labels = np.arange(len(scales)).repeat(n_per_cluster)
    noise = np.random.default_rng(seed).standard_normal((len(labels), 2, 4))
    draws = np.linalg.cholesky(scales)[labels] @ noise
    return draws @ draws.mT, labels


def random_walks(n_per_kind: int = 50, length: int = 100, seed: int = 0) -> Labelled:
    """Walks (n, length) that step right with a chance of 0.5 or 0.6."""
    labels = np.arange(2).repeat(n_per_kind)
    right = np.random.default_rng(seed).random((len(labels), length)) < 0.5 + 0.1 * labels[:, None]
    return np.cumsum(2.0 * right - 1, axis=1), labels


def warped_pair(seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An AR(1) series x (500,), a noisy warp y (460,) of it, and the step of y for each of x.

    The 41 steps of x from index 199 on share one step of y.
    """
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(500)
    for i in range(1, len(x)):
        x[i] = 0.9 * x[i - 1] + np.sqrt(1 - 0.9**2) * x[i]
    path = np.r_[0:200, [199] * 40, 200:460]
    return x, np.bincount(path, x) / np.bincount(path) + rng.normal(0, 0.15, 460), path


def fund_prices(
    n_funds: int = 300, n_days: int = 253, n_styles: int = 6, seed: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Prices (funds, days), the market's level (days,), and each fund's style (funds,)."""
    rng = np.random.default_rng(seed)
    market, styles = rng.normal(3e-4, 0.008, n_days), rng.integers(n_styles, size=n_funds)
    factors, noise = rng.normal(0, 0.003, (n_styles, n_days)), rng.uniform(0.003, 0.008, n_styles)
    returns = rng.uniform(0.5, 1.4, (n_funds, 1)) * market
    returns += rng.uniform(0.3, 1.5, (n_funds, 1)) * factors[styles]
    returns += noise[styles, None] * rng.standard_normal((n_funds, n_days))
    return 100 * np.cumprod(1 + returns, axis=1), 1000 * np.cumprod(1 + market), styles
