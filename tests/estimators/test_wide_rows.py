"""Every kernel path against plain NumPy: narrow and wide, few and many centres, each dtype."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kclust_dask as kc
from tests import oracles


@pytest.mark.parametrize("dtype", ["u2", "f4", "f8"])
@pytest.mark.parametrize(("p", "k"), [(3, 3), (3, 40), (11, 70), (32, 5), (45, 21), (100, 50)])
def test_one_step_matches_numpy(dtype, p, k):
    X = np.random.default_rng(p).integers(1000, 1040, (2500, p)).astype(dtype)
    model = kc.KMeans(k, init=X[:k] + 0.25, max_iter=1).fit(X)
    assert_allclose(model.cluster_centers_, oracles.lloyd(X, X[:k] + 0.25, 1), rtol=1e-12)
    assert model.inertia_ == pytest.approx(oracles.inertia(X, model.cluster_centers_), rel=1e-6)


@pytest.mark.parametrize(("offset", "scale"), [(0, 1e-30), (0, 1e30), (1e9, 1)])
def test_float32_products_decide_no_near_tie(offset, scale):
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(2, 64))
    shares = 0.5 + rng.choice([-1e-6 if offset else -1e-10, 1e-6 if offset else 1e-10], (300, 1))
    X = (centres[0] + shares * (centres[1] - centres[0])) * scale + offset
    model = kc.KMeans(2, init=centres * scale + offset).fit(centres * scale + offset)
    assert_array_equal(model.predict(X), shares[:, 0] > 0.5)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2"])
@pytest.mark.parametrize("p", [1, 6])
def test_sums_of_integers_are_exact_at_the_ends_of_their_range(dtype, p):
    limits, rng = np.iinfo(dtype), np.random.default_rng(0)
    noise = rng.integers(3, size=(70_001, p))
    X = np.where(np.arange(70_001)[:, None] < 9, limits.min + noise, limits.max - noise).astype(
        dtype
    )
    model = kc.KMeans(2, init=X[[0, -1]]).fit(X)
    assert_allclose(model.cluster_centers_, [X[:9].mean(axis=0), X[9:].mean(axis=0)], rtol=1e-15)
    assert model.inertia_ == pytest.approx(oracles.inertia(X, model.cluster_centers_), rel=1e-12)
