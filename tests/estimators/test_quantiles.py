import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kclust_dask as kc
from tests.support import blobs


def samples(kind):
    X = blobs(1001, 3, 3, spread=3)
    heavy = X + 0.1 * np.random.default_rng(0).standard_t(2, X.shape)
    return {"floats": X, "pixels": (3 * X).astype("u1"), "heavy": heavy, "far": X + 1e9}[kind]


@pytest.mark.parametrize("kind", ["floats", "pixels", "heavy", "far"])
@pytest.mark.parametrize("tol", [0, 1e-4])
def test_medians_match_numpy_within_the_bound(kind, tol):
    X = samples(kind)
    model = kc.KMedians(3, tol=tol, random_state=0).fit(X)
    distances = np.abs(X[:, None] - model.cluster_centers_).sum(axis=2)
    medians = [np.median(X[model.labels_ == k], axis=0) for k in range(3)]
    assert model.converged_
    assert_array_equal(model.labels_, distances.argmin(axis=1))
    assert model.objective_ == pytest.approx(distances.min(axis=1).sum())
    assert (
        np.abs(model.cluster_centers_ - medians).max() <= np.sqrt(tol * X.var(axis=0).mean()) / 10
    )


@pytest.mark.parametrize("level", ["common", "per-feature"])
@pytest.mark.parametrize("scale", [False, True])
def test_quantiles_levels_and_scales_solve_their_equations(level, scale):
    X = samples("floats")
    model = kc.KQuantiles(3, level=level, scale=scale, tol=1e-16, random_state=0).fit(X)
    theta, lam, n = model.level_, model.scale_, len(X)
    for k, j in np.ndindex(3, 3):
        expected = np.quantile(X[model.labels_ == k, j], theta[j], method="averaged_inverted_cdf")
        assert model.cluster_centers_[k, j] == pytest.approx(expected)
    r = X - model.cluster_centers_[model.labels_]
    losses = ((theta + (1 - 2 * theta) * (r < 0)) * np.abs(r)).sum(axis=0)
    pull = lam * r.sum(axis=0)
    pull = pull.mean() if level == "common" else pull
    assert_allclose(lam, n / losses if scale else 1, rtol=1e-6)
    assert_allclose(pull * theta**2 - (2 * n + pull) * theta + n, 0, atol=1e-3)
    assert model.objective_ == pytest.approx(
        lam @ losses - n * np.log(lam * theta * (1 - theta)).sum()
    )
    assert (theta < 0.5).all()  # the clusters trail off upwards


@pytest.mark.parametrize("power", [2, 2 + 1e-9])
def test_bregman_with_power_2_is_kmeans(power):
    X = blobs(spread=4) - 12
    ours, theirs = (
        kc.BregmanKMeans(4, power=power, init=X[:4]).fit(X),
        kc.KMeans(4, init=X[:4]).fit(X),
    )
    assert_array_equal(ours.labels_, theirs.labels_)
    assert ours.objective_ == pytest.approx(theirs.objective_)


@pytest.mark.parametrize("p", [1.3, 3])
def test_bregman_follows_its_definition(p):
    X = blobs(spread=4) - 12
    model, g = (
        kc.BregmanKMeans(4, power=p, tol=0, random_state=0).fit(X),
        np.sign(X) * abs(X) ** (p - 1),
    )
    c, x = model.cluster_centers_, X[:, None]
    costs = (abs(c) ** p - abs(x) ** p - p * (c - x) * g[:, None]).sum(axis=2)
    assert_array_equal(model.labels_, costs.argmin(axis=1))
    assert model.objective_ == pytest.approx(costs.min(axis=1).sum())
    assert_allclose(
        np.sign(c) * abs(c) ** (p - 1), [g[model.labels_ == k].mean(0) for k in range(4)]
    )
    with pytest.raises(kc.InputError, match="greater than 1"):
        kc.BregmanKMeans(power=1).fit(X)
