from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import kclust_dask as kc
from tests.support import save_array


@pytest.mark.parametrize("name", ["in.npy", "in.zarr", "rows.csv", "dates.csv", "in.ts"])
def test_series_of_unequal_lengths_in_every_format(kclust, name):
    X = kc.datasets.random_walks(10, 30)[0] + 0.5
    X[::3, 22:] = np.nan
    np.save("in.npy", X), save_array(X, "in.zarr")
    pd.DataFrame(X).add_prefix("t").to_csv("rows.csv")
    pd.DataFrame(X.T, pd.date_range("2024-01-01", periods=30)).add_prefix("s").to_csv("dates.csv")
    lines = (",".join(map(str, row[~np.isnan(row)])) + ":a\n" for row in X)
    Path("in.ts").write_text("# walks\n@classLabel true a\n@data\n" + "".join(lines))
    kclust(
        "series", name, "out.csv", "-k", 3, "--window", 4, "--standardize", "--save-model", "m.json"
    )
    kclust("apply", "m.json", name, "again.csv")
    expected = kc.DTWKMeans(3, window=4, standardize=True, random_state=0).fit_predict(X)
    assert_array_equal(pd.read_csv("out.csv")["cluster"], expected)
    assert_array_equal(pd.read_csv("again.csv")["cluster"], expected)


@pytest.mark.parametrize(
    ("name", "options", "n"),
    [
        ("Trace.npz", ("--variable", "X_train"), 100),
        ("BasicMotions_TRAIN.ts", ("--report", "r.html"), 40),
        ("PickupGestureWiimoteZ_TRAIN.ts", (), 50),
        ("GunPoint_TRAIN.txt", ("--id", 1), 50),
    ],
)
def test_real_series(kclust, data, name, options, n):
    assert kclust("series", data / "series" / name, "out.csv", *options)["n_samples"] == n


def test_split(kclust):
    days, values = pd.date_range("2024-01-01", periods=9), [1, 1, 1, 5, np.nan, 5, 2, 2, 2]
    pd.DataFrame({"date": days, "x": values}).to_csv("in.csv", index=False)
    summary = kclust("split", "in.csv", "out.csv", "-k", 3, "--report", "r.html")
    assert (summary["boundaries"], summary["objective"]) == ([3, 6], 0)
    assert pd.read_csv("out.csv")["segment"].tolist() == [0, 0, 0, 1, -1, 1, 2, 2, 2]
