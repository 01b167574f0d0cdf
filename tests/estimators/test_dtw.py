import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tslearn.metrics import dtw_path

import kclust_dask as kc


def test_known_distances():
    assert kc.dtw([0, 1, 0, 0], [0, 0, 1, 0], window=0).distance == pytest.approx(2**0.5)
    assert kc.dtw([0, 1, 0, 0], [0, 0, 1, 0], window=1).distance == 0
    assert kc.dtw([0, 1, 2], [0, 0, 1, 2, 2]).distance == 0
    assert kc.dtw([3], [1, np.nan]).distance == 2


@pytest.mark.parametrize("window", [None, 0, 1, 5])
def test_distances_and_paths_match_tslearn(window):
    rng = np.random.default_rng(0)
    band = (
        {} if window is None else {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": window}
    )
    for _ in range(40):
        channels, n = rng.integers(1, 4), rng.integers(1, 60)
        a, b = (
            rng.normal(size=(length, channels))
            for length in (n, rng.choice([n, rng.integers(1, 60)]))
        )
        found, (path, distance) = kc.dtw(a, b, window), dtw_path(a, b, **band)
        assert found.distance == pytest.approx(distance)
        assert_array_equal(found.path, path)


@pytest.mark.parametrize("window", [None, 0, 3])
def test_a_step_averages_the_aligned_values_of_the_nearest_series(window):
    rng = np.random.default_rng(0)
    series = [rng.normal(size=(rng.integers(30, 41), 2)).cumsum(axis=0) for _ in range(40)]
    start = rng.normal(size=(3, max(map(len, series)), 2)).cumsum(axis=1)
    sums, counts = np.zeros_like(start), np.zeros((*start.shape[:2], 1))
    for each in series:
        warps = [kc.dtw(each, centre, window) for centre in start]
        k = np.argmin([warp.distance for warp in warps])
        np.add.at(sums[k], warps[k].path[:, 1], each[warps[k].path[:, 0]])
        np.add.at(counts[k], warps[k].path[:, 1], 1)
    model = kc.DTWKMeans(3, window=window, init=start, max_iter=1).fit(series)
    assert_allclose(model.cluster_centers_, sums / counts)
    distances = np.array(
        [[kc.dtw(s, c, window).distance for c in model.cluster_centers_] for s in series]
    )
    assert_array_equal(model.labels_, distances.argmin(axis=1))
    assert model.objective_ == pytest.approx((distances.min(axis=1) ** 2).sum())
    assert model.predict([series[0]]) == model.labels_[0]


def test_a_known_warp_is_recovered():
    x, y, truth = kc.datasets.warped_pair()
    path = kc.dtw(x, y).path
    assert np.median(np.abs(path[:, 1] - truth[path[:, 0]])) == 0


def test_gaps_and_long_series_are_refused_at_once():
    with pytest.raises(kc.InputError, match="gaps"):
        kc.dtw([0, np.nan, 1], [0, 1])
    with pytest.raises(kc.InputError, match="window"):
        kc.dtw(np.zeros(10**5), np.zeros(10**5))
    assert kc.dtw(np.zeros(10**5), np.ones(10**5), window=10).distance == pytest.approx(10**2.5)
