"""Train a discriminant on the labelled part of an image, and classify all of it."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from kclust_dask.analysis.segmentation import Segmentation
from kclust_dask.engine.events import Listener, Started
from kclust_dask.engine.source import Array
from kclust_dask.errors import InputError, listing
from kclust_dask.estimators.checks import MOST_CLUSTERS
from kclust_dask.io.rasters.image import Image
from kclust_dask.workflows.maps import MapJob, MapOutputs


def classify_image(
    image: Image,
    training: Image,
    unlabelled: float | None,
    model: Any,
    outputs: MapOutputs,
    progress: Listener,
    cluster: AbstractContextManager[Any],
) -> Segmentation:
    """Costs one pass to train, and one to classify and write."""
    job = MapJob(image, model, outputs)
    labels, known = _training_labels(image, training, unlabelled)
    with cluster:
        progress(Started("training"))
        model._fit_source(image.source().labelled(labels, known), progress)
        classes = model.classes_
        if (wrong := (classes % 1 != 0) | (classes < 0) | (classes >= MOST_CLUSTERS)).any():
            raise InputError(
                f"Classes must be whole numbers from 0 to {MOST_CLUSTERS - 1:,}, but there is "
                f"{listing(classes[wrong], 3)}. If that marks unlabelled pixels, say --unlabelled."
            )
        model.classes_, model.bands_ = classes.astype(np.int64), image.labels
        return job.run(progress, nullcontext())


def _training_labels(
    image: Image, training: Image, unlabelled: float | None
) -> tuple[Array, Array]:
    """The labels (y, x), and where they are known: by default not at nodata, or else not at 0."""
    ours, theirs = image.grid, training.grid
    if len(training.bands) != 1 or theirs.shape != ours.shape:
        raise InputError(
            f"The training labels must be one band of {ours.shape} pixels, as the image is, but "
            f"they are {len(training.bands)} of {theirs.shape}."
        )
    if ours.transform and theirs.transform:
        drift = ~ours.transform @ theirs.transform
        corners = np.array([(0, 0), ours.shape[::-1]])
        if np.abs([drift @ tuple(corner) for corner in corners] - corners).max() > 0.25:
            raise InputError(
                "The training labels lie on another grid. Resample them onto the image's."
            )
    labels, nodata = training.values[0], training.bands[0].nodata
    known = ~np.isnan(labels) if training.valid is None else training.valid & ~np.isnan(labels)
    for mark in {nodata, unlabelled} - {None} or {0}:
        known &= labels != mark
    return labels, known
