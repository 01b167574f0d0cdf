"""Segment an image on a Dask cluster: python imagery_cluster.py [IMAGE OUT.zarr]

It joins DASK_SCHEDULER_ADDRESS if that is set. Both paths, such as s3:// URLs, must then be in
reach of the workers. If it is stopped, run it again: it resumes.
"""

import sys

import dask
from distributed import Client

import kclust_dask as kc

if __name__ == "__main__":
    image, out = sys.argv[1:] or (kc.datasets.aerial_scene(768), "labels.zarr")
    local = {"host": "127.0.0.1", "n_workers": 2, "dashboard_address": "127.0.0.1:0"}
    with Client() if dask.config.get("scheduler-address", None) else Client(**local):
        model = kc.KMeans(n_clusters=7, random_state=0)
        kc.segment(image, model, out, resume=True, overwrite=True, progress=print)
    print(f"Wrote {out}. The clusters have {model.counts_.tolist()} pixels.")
