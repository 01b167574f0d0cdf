"""The methods in plain NumPy, written from their definitions, to check the kernels against."""

import numpy as np
from scipy.optimize import brentq


def squared_distances(X, centres):
    return ((X[:, None, :].astype(float) - centres) ** 2).sum(axis=2)


def nearest(X, centres):
    return squared_distances(X, centres).argmin(axis=1)


def inertia(X, centres, weights=None):
    costs = squared_distances(X, centres).min(axis=1)
    return costs.sum() if weights is None else weights @ costs


def lloyd(X, centres, n_iter, weights=None):
    weights = np.ones(len(X)) if weights is None else weights
    for _ in range(n_iter):
        labels = nearest(X, centres)
        members = [labels == k for k in range(len(centres))]
        centres = np.array([np.average(X[m].astype(float), 0, weights[m]) for m in members])
    return centres


def tau_distances(X, centres, tau):
    r = X[:, None, :].astype(float) - centres
    return (np.where(r >= 0, tau, 1 - tau) * r**2).sum(axis=2)


def laws(X, centres, tau, n_iter):
    tau = np.broadcast_to(tau, centres.shape)
    for _ in range(n_iter):
        labels, centres = tau_distances(X, centres, tau).argmin(axis=1), centres.copy()
        for k in range(len(centres)):
            members = X[labels == k].astype(float)
            w = np.where(members >= centres[k], tau[k], 1 - tau[k])
            centres[k] = (w * members).sum(axis=0) / w.sum(axis=0)
    return centres


def expectile(x, tau):
    def pull(theta):
        return (np.where(x >= theta, tau, 1 - tau) * (x - theta)).sum()

    return brentq(pull, x.min(), x.max(), xtol=1e-13)


def split_normal_costs(X, centres, below, above):
    r = X[:, None, :] - centres
    return (0.5 * (r / np.where(r >= 0, above, below)) ** 2 + np.log(below + above)).sum(axis=2)
