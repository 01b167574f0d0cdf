"""Open a file with GDAL, from a path or through fsspec."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rasterio

from kclust_dask.storage import Location

_OPENING = threading.Lock()  # `catch_warnings` is not safe in threads


@contextmanager
def open_dataset(location: Location) -> Iterator[Any]:
    """Closing the file after each read also empties GDAL's cache of it."""
    fs, path = location.filesystem()
    with rasterio.Env(GDAL_ERROR_ON_LIBJPEG_WARNING=True, GDAL_PNG_WHOLE_IMAGE_OPTIM=False):
        with _OPENING, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            dataset = rasterio.open(path, opener=None if location.local else fs, sharing=False)
        with dataset:
            yield dataset
