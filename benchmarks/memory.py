"""Peak memory of whole commands, summed over all their processes."""

import tempfile
from pathlib import Path

from benchmarks import scenes
from benchmarks.harness import KCLUST, duration, peak_memory, publish

SMALL_WORKER = ("--method", "expectile", "--workers", "1", "--memory-limit", "1GB")


def main():
    jobs = [
        ("Zarr to Zarr", scenes.zarr_scene, 10362, "a.zarr", SMALL_WORKER),
        ("Zarr to Zarr", scenes.zarr_scene, 32768, "b.zarr", SMALL_WORKER),
        ("Tiled GeoTIFF to COG", scenes.tiff_scene, 16384, "c.tif", ()),
    ]
    table = []
    with tempfile.TemporaryDirectory() as folder:
        for name, scene, side, out, options in jobs:
            command = [*KCLUST, "segment", scene(side), Path(folder, out), "--quiet", *options]
            peak, seconds = peak_memory(command)
            shown = f"`{' '.join(options)}`" if options else "none"
            size = f"{side:,}², {3 * side**2 / 1e9:.2f} GB"
            table.append([name, size, shown, f"{peak / 1e9:.2f} GB", duration(seconds)])
    publish("memory", ["Job", "RGB scene", "Options", "Peak", "Time"], table)


if __name__ == "__main__":
    main()
