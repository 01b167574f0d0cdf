"""Seeded generators of data to try the methods on."""

from kclust_dask.datasets.scene import aerial_scene
from kclust_dask.datasets.skewed import asymmetric_normal

__all__ = ["aerial_scene", "asymmetric_normal"]
