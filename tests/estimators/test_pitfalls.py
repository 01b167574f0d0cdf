"""Small inputs on which similar tools have gone wrong."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

import kclust_dask as kc
from tests.support import blobs


@pytest.fixture(params=["kmeans", "expectile"])
def make(request):
    """Both give the same centres here. `inertia` undoes the expectiles' factor of ½."""
    return kc.KMeans if request.param == "kmeans" else partial(kc.KExpectiles, tau=0.5)


def inertia(model):
    return model.objective_ * (2 if hasattr(model, "tau_") else 1)


def column(values, dtype=float):
    return np.array(values, dtype)[:, None]


def test_empty_blocks_of_unknown_size(make):
    X = da.from_array(column([-1, 0, 1, 10, -1, 11]), chunks=((1, 3, 1, 1), 1))
    model = make(2).fit(X[X[:, 0] >= 0])
    assert_allclose(model.cluster_centers_.ravel(), [0.5, 10.5])
    assert inertia(model) == pytest.approx(1)
    assert_array_equal(model.labels_.compute(), [0, 0, 1, 1])


def test_blocks_count_by_their_size(make):
    model = make(1).fit(da.from_array(column([0, 0, 0, 8]), chunks=((3, 1), 1)))
    assert (model.cluster_centers_.item(), inertia(model)) == (2, 48)


def test_float32_far_from_zero(make):
    model = make(2).fit(column([10000, 10001, 10010, 10011], np.float32))
    assert_array_equal(model.cluster_centers_.ravel(), [10000.5, 10010.5])
    assert inertia(model) == 1


def test_uint8_does_not_wrap_and_counts_pass_32_bits(make):
    assert make(1).fit(column([254, 255], np.uint8)).cluster_centers_.item() == 254.5
    pairs = np.tile(column([254, 255], np.uint8), (2**23, 1))
    X = da.map_blocks(lambda: pairs, chunks=((2**24,) * 129, (1,)), meta=pairs[:0])
    model = make(1).fit(X)
    assert model.counts_.item() == 129 * 2**24 > 2**31
    assert model.cluster_centers_.item() == 254.5


@pytest.mark.parametrize("model", [kc.KMeans(3), kc.KExpectiles(3), kc.KExpectiles(3, tau=0.2)])
def test_fewer_distinct_values_than_clusters(model):
    with pytest.warns(ConvergenceWarning, match="2 distinct"):
        model.fit(column([0, 0, 0, 5, 5, 5]))
    assert (model.objective_, model.converged_) == (0, True)


def test_an_empty_cluster_is_reseeded(make):
    model = make(3, init=column([100, 110, 500])).fit(column([100, 101, 110, 111]))
    assert model.counts_.all()
    assert inertia(model) == pytest.approx(0.5)


def test_a_weight_of_zero_draws_no_centre(make):
    model = make(2).fit(column([0, 10, 1000]), sample_weight=[1, 1, 0])
    assert_array_equal(model.cluster_centers_.ravel(), [0, 10])


def test_cost_never_rises_with_more_clusters(make):
    X = blobs(k=5, spread=3)
    costs = [make(k, random_state=0).fit(X).objective_ for k in range(1, 13)]
    assert (np.diff(costs) < 0).all()


@pytest.mark.parametrize(
    ("X", "options", "cause"),
    [
        (column([1, 2]), {"n_clusters": 3}, "more than the number of valid"),
        (column([1, 2, np.nan]), {"n_clusters": 3}, "1 are missing"),
        (column([1, 2, np.inf]), {"n_clusters": 1}, "infinity"),
        (column([1, 1e200]), {"n_clusters": 1}, "overflow"),
        (column([1, 2]), {"n_clusters": 0}, "n_clusters"),
        (column([1, 2]), {"n_clusters": 2, "init": [[1, 2]]}, "shape"),
        (column([1, 2]), {"n_clusters": 2, "init": "best"}, "k-means"),
        (column([1, 2]), {"n_clusters": 2, "tol": -1}, "tol"),
    ],
)
@pytest.mark.parametrize("wrap", [np.asarray, da.asarray])
def test_bad_input_names_its_cause(make, wrap, X, options, cause):
    with pytest.raises(kc.InputError, match=cause):
        make(**options).fit(wrap(X))
