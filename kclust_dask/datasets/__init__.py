"""Seeded generators of data to try the methods on."""

from kclust_dask.datasets.scene import aerial_scene
from kclust_dask.datasets.simulations import (
    fund_prices,
    random_walks,
    three_gaussians,
    warped_pair,
    wishart,
)
from kclust_dask.datasets.skewed import (
    asymmetric_normal,
    shifted_normal,
    skewed_beta,
    skewed_f,
    skewed_t,
)

__all__ = [
    "aerial_scene",
    "asymmetric_normal",
    "fund_prices",
    "random_walks",
    "shifted_normal",
    "skewed_beta",
    "skewed_f",
    "skewed_t",
    "three_gaussians",
    "warped_pair",
    "wishart",
]
