import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_mutual_info_score

import kclust_dask as kc
from tests.support import blobs, picture

FORMULAS = {
    "kmeans": lambda p, v: p @ v,
    "neyman": lambda p, v: p @ np.sqrt(v),
    "representative": lambda p, v: p**2 @ v,
}


@pytest.mark.parametrize("criterion", FORMULAS)
@pytest.mark.parametrize("p", [2, 45])
def test_the_attributes_are_those_of_the_labels(criterion, p):
    X = blobs(400, p, 5, spread=6)
    model = kc.VarianceClustering(5, criterion=criterion, n_init=4, random_state=0).fit(X)
    members = [X[model.labels_ == k] for k in range(5)]
    variances = np.array([m.var(axis=0).sum() for m in members])
    assert_allclose(model.cluster_centers_, [m.mean(axis=0) for m in members])
    assert_allclose(model.variances_, variances)
    assert model.objective_ == pytest.approx(FORMULAS[criterion](model.counts_ / 400, variances))
    assert (np.diff(model.history_) <= 0).all()


@pytest.mark.parametrize("p", [2, 45])
def test_neyman_follows_its_rule_in_plain_numpy(p):
    X = blobs(500, p, 3, spread=8)
    labels = ((X[:, None] - X[:3]) ** 2).sum(axis=2).argmin(axis=1)
    objectives = []
    for _ in range(4):
        means = np.array([X[labels == k].mean(axis=0) for k in range(3)])
        sigma = np.array([X[labels == k].var(axis=0).sum() ** 0.5 for k in range(3)])
        objectives.append(sigma[labels].mean())
        labels = (sigma / 2 + ((X[:, None] - means) ** 2).sum(axis=2) / (2 * sigma)).argmin(axis=1)
    assert_array_equal(
        kc.VarianceClustering(3, init=X[:3], max_iter=4, tol=0).fit(X).labels_, labels
    )
    assert (np.diff(objectives) <= 0).all()


@pytest.mark.parametrize("p", [1, 40])
@pytest.mark.parametrize("seed", range(3))
def test_no_class_is_below_its_least_size(p, seed):
    X = np.random.default_rng(seed).normal(size=(60, p))
    X[:2] += [[500], [-900]]
    for criterion, least in (("neyman", 2), ("kmeans", 1), ("representative", 1)):
        model = kc.VarianceClustering(8, criterion=criterion, n_init=2, random_state=seed)
        labels = model.fit_predict(da.from_array(X, (25, p))).compute()
        assert np.bincount(labels, minlength=8).min() >= least


def test_too_few_samples_and_unknown_criteria_are_refused():
    with pytest.raises(kc.InputError, match="need 6 samples"):
        kc.VarianceClustering(3).fit(blobs(5))
    with pytest.raises(kc.InputError, match="'neyman'"):
        kc.VarianceClustering(criterion="newman").fit(blobs())


def test_it_works_on_pixels_with_a_saturated_patch():
    image = picture()
    image[:, :10] = 255
    labels = kc.segment(image, kc.VarianceClustering(4, n_init=5, random_state=0)).values
    assert_array_equal(labels == 3, image[0] == 255)


def test_the_three_gaussian_study_ranks_neyman_first():
    errors = dict.fromkeys(FORMULAS, 0)
    for seed in range(4):
        X, truth = kc.datasets.three_gaussians(seed=seed)
        for criterion in errors:
            model = kc.VarianceClustering(3, criterion=criterion, n_init=5, random_state=0)
            errors[criterion] += kc.metrics.occe(truth, model.fit_predict(X)) / 4
    assert min(errors, key=errors.get) == "neyman"
    assert errors["neyman"] == pytest.approx(0.04, abs=0.015)


@pytest.mark.filterwarnings("ignore::kclust_dask.DataWarning")
@pytest.mark.parametrize(
    ("criterion", "reference"),
    [("kmeans", 0.034124), ("neyman", 0.176431), ("representative", 0.002883)],
)
def test_stocks_reach_the_reference_and_follow_the_sectors(data, criterion, reference):
    prices = kc.read_prices(data / "finance/sp500_prices_long.parquet").dropna(axis=1)
    market = kc.read_prices(data / "finance/sp500_index.csv.gz")
    X = kc.market_residuals(kc.returns_from_prices(prices), kc.returns_from_prices(market)).T
    sectors = pd.read_csv(data / "finance/sp500_sectors_2017.csv", index_col=0)["Sector"]
    model = kc.VarianceClustering(11, criterion=criterion, random_state=0).fit(X)
    known = X.index.isin(sectors.index)
    assert X.shape == (486, 252)
    assert model.objective_ <= 1.01 * reference
    assert adjusted_mutual_info_score(sectors[X.index[known]], model.labels_[known]) >= 0.40
