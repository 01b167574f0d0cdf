import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

import kclust_dask as kc
from tests import oracles
from tests.support import blobs

TAUS = [0.3, [0.2, 0.5, 0.7], [[0.3], [0.5], [0.6]], np.linspace(0.2, 0.8, 9).reshape(3, 3)]


def test_tau_of_one_half_is_kmeans():
    X = blobs(2000, spread=6)
    means = kc.KMeans(4, init=X[:4], tol=0).fit(X)
    halves = kc.KExpectiles(4, tau=0.5, init=X[:4], tol=0).fit(X)
    assert_allclose(halves.cluster_centers_, means.cluster_centers_, rtol=1e-10)
    assert_array_equal(halves.labels_, means.labels_)
    assert halves.objective_ == pytest.approx(means.inertia_ / 2)


@pytest.mark.parametrize("dtype", [np.float64, np.uint8])
@pytest.mark.parametrize("tau", TAUS)
def test_fixed_tau_matches_plain_numpy(tau, dtype):
    X = (blobs(3000, spread=3) * 3).astype(dtype)
    start = kc.KMeans(3, random_state=0).fit(X).cluster_centers_
    model = kc.KExpectiles(3, tau=tau, init=start, max_iter=2, tol=0).fit(X)
    assert_allclose(model.cluster_centers_, oracles.laws(X, start, np.array(tau), 2), rtol=1e-10)
    distances = oracles.tau_distances(X, model.cluster_centers_, np.array(tau))
    assert_array_equal(model.labels_, distances.argmin(axis=1))
    assert model.objective_ == pytest.approx(distances.min(axis=1).sum())
    assert model.tau_.shape == (3, 3)


@pytest.mark.parametrize("tau", [0.001, 0.1, 0.5, 0.95])
def test_expectile_solves_its_equation(tau):
    x = np.random.default_rng(0).lognormal(size=2000)
    assert kc.expectile(x, tau) == pytest.approx(oracles.expectile(x, tau), rel=1e-8)


def test_adaptive_centres_are_medians_and_expectiles():
    X = blobs(3000)
    model = kc.KExpectiles(3, tol=1e-12, random_state=0).fit(X)
    assert model.converged_
    for k, j in np.ndindex(3, 3):
        values, centre = X[model.labels_ == k, j], model.cluster_centers_[k, j]
        assert abs((values < centre).sum() - len(values) / 2) <= 1
        assert centre == pytest.approx(oracles.expectile(values, model.tau_[k, j]), abs=0.01)


def test_adaptive_tau_converges_on_integers_and_keeps_a_constant_band_at_one_half():
    X = np.column_stack([blobs(20_000, 2) * 2, np.full(20_000, 7)]).astype(np.uint8)
    model = kc.KExpectiles(3, tol=1e-10, random_state=0).fit(X)
    assert model.converged_
    assert_array_equal(model.tau_[:, 2], 0.5)


@pytest.mark.parametrize("tau", ["likelihood", 0.002, 0.999])
@pytest.mark.parametrize("seed", range(6))
def test_objective_never_rises(seed, tau):
    X = blobs(800, 2, 4, seed, spread=4)
    X = np.minimum(X, 40).astype(np.uint8) if seed % 2 else X
    history = kc.KExpectiles(4, tau=tau, init=X[:4], tol=0, max_iter=60).fit(X).history_
    assert len(history) > 1
    assert (np.diff(history) <= 0).all()


def test_likelihood_objective_and_labels_follow_the_split_normal():
    X = blobs(spread=3)
    model = kc.KExpectiles(3, tau="likelihood", tol=1e-10, random_state=0).fit(X)
    below, above = model.sigma_below_, model.sigma_above_
    costs = oracles.split_normal_costs(X, model.cluster_centers_, below, above)
    assert_array_equal(model.labels_, costs.argmin(axis=1))
    assert model.objective_ == pytest.approx(costs.min(axis=1).sum())
    assert_allclose(model.tau_, below**2 / (below**2 + above**2))


def test_learnt_tau_beats_kmeans_on_skewed_clusters():
    models = [kc.KMeans(3), kc.KExpectiles(3), kc.KExpectiles(3, tau="likelihood")]
    draws = [kc.datasets.asymmetric_normal(1500, 10, seed=seed) for seed in range(20)]
    means, adaptive, likelihood = (
        np.mean(
            [adjusted_rand_score(y, m.set_params(random_state=0).fit_predict(X)) for X, y in draws]
        )
        for m in models
    )
    assert adaptive > means + 0.08
    assert likelihood > adaptive


@pytest.mark.parametrize("tau", [0, 1, -0.1, np.nan, [0.5, 0.5], "mean", None])
def test_bad_tau_is_refused(tau):
    with pytest.raises(ValueError, match="tau"):
        kc.KExpectiles(3, tau=tau).fit(blobs())
