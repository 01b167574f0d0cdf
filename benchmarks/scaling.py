"""A default fit against one read of the store, by size and by cores."""

import os
import subprocess
import sys

import dask.array as da
import numpy as np

import kclust_dask as kc
from benchmarks import scenes
from benchmarks.harness import duration, local_client, publish, timed, times

TENTH, FULL = 5184, 16384  # 26.9 and 268 million pixels


def read(path):
    """The best of the plain ways to touch every pixel once."""
    stored = da.from_zarr(path)
    ways = (stored, da.from_zarr(path, chunks=(3, 2048, 2048)))
    return min(timed(lambda a=a: a.map_blocks(_corner).max().compute(), 2)[0] for a in ways)


def _corner(block):
    return np.array(block[:1, :1, :1])


def fit(path, estimator):
    return timed(lambda: kc.segment(path, estimator(8, random_state=0)))[0]


def on_cores(n_cores):
    """In a process that may use no others: Zarr decodes on threads of its own."""
    cores = sorted(os.sched_getaffinity(0))[:n_cores]
    command = [sys.executable, "-m", "benchmarks.scaling", "--once"]
    printed = subprocess.check_output(command, preexec_fn=lambda: os.sched_setaffinity(0, cores))
    return [float(seconds) for seconds in printed.split()]


def main():
    table = []
    with local_client():
        for side in (TENTH, FULL):
            path = scenes.zarr_scene(side)
            reading, fits = read(path), [fit(path, e) for e in (kc.KMeans, kc.KExpectiles)]
            cells = (f"{duration(s)}, {s / reading:.2f} reads" for s in fits)
            table.append([f"{side**2 / 1e6:.0f} M", duration(reading), *cells])
    publish("scaling", ["Pixels", "One read", "K-means", "Adaptive expectiles"], table)
    rows = zip(("The fit", "One read"), on_cores(1), on_cores(2), strict=True)
    table = [[name, duration(one), duration(two), times(one / two)] for name, one, two in rows]
    publish("cores", ["Work", "One core", "Two cores", "Gain"], table)


if __name__ == "__main__":
    if "--once" in sys.argv:
        with local_client():
            print(fit(scenes.zarr_scene(FULL), kc.KMeans), read(scenes.zarr_scene(FULL)))
    else:
        main()
