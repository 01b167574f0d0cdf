"""Segment an image on this machine: python imagery_laptop.py [IMAGE]"""

import sys

import kclust_dask as kc

image = kc.open_image(sys.argv[1]) if sys.argv[1:] else kc.datasets.aerial_scene(768)
model = kc.KExpectiles(n_clusters=7, random_state=0)
kc.segment(image, model, "labels.tif", report="report.html", overwrite=True)

for k, (count, centre) in enumerate(zip(model.counts_, model.cluster_centers_, strict=True)):
    print(f"cluster {k}: {count:,} pixels around {centre.round(1)}")
print("Wrote labels.tif and report.html.")
