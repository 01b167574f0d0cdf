"""kclust apply"""

from typing import Annotated

from kclust_dask.cli import options as o
from kclust_dask.cli.running import running


def apply(
    model: Annotated[str, o.argument("MODEL", "A model file, or an earlier output.")],
    image: Annotated[str, o.argument("INPUT", "The image to label.")],
    out: Annotated[str, o.argument("OUT", "The labels: .zarr, or .tif for a COG.")],
    variable: o.Variable = None,
    bands: o.Bands = None,
    sel: o.Sel = None,
    band_dim: o.BandDim = None,
    nodata: o.Nodata = None,
    missing: o.Missing = None,
    alpha: o.Alpha = "auto",
    quantized: o.Quantized = None,
    zarr_format: o.ZarrFormat = 3,
    report: o.Report = None,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    memory_limit: o.MemoryLimit = None,
    wait: o.Wait = None,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Label an image with a fitted model, matching bands by name."""
    with running(quiet) as run:
        from kclust_dask.cli.printing import show
        from kclust_dask.engine.cluster import ClusterChoice
        from kclust_dask.io.models import load_model
        from kclust_dask.workflows.bands import load_for_model
        from kclust_dask.workflows.extras import Extras
        from kclust_dask.workflows.maps import MapJob, MapOutputs
        from kclust_dask.workflows.results import Result

        fitted = load_model(model)
        cluster = ClusterChoice(scheduler, workers, memory_limit, wait)
        rules = {"nodata": nodata, "missing": missing, "alpha": alpha}
        choices = o.reading(bands, sel, variable=variable, band_dim=band_dim, **rules)
        extras = Extras(report, None, overwrite, inputs=(image, model))
        outputs = MapOutputs(out, quantized, zarr_format, extras)
        job = MapJob(load_for_model(image, choices, fitted), fitted, outputs)
        result = job.run(run.progress, cluster.connect())
    show(Result.of_image(result), [out, quantized, report], run, as_json, quiet)
