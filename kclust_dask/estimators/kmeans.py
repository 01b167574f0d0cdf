"""The k-means estimator."""

from kclust_dask.estimators.base import Clusterer
from kclust_dask.methods.kmeans import Lloyd


class KMeans(Clusterer):
    """K-means: minimise Σ w ‖x − centre‖² over samples X (n, p), in one pass an iteration.

    The parameters and attributes are those of `Clusterer`. `inertia_` is the objective.
    """

    def _method(self, n_features: int) -> Lloyd:
        return Lloyd()

    @property
    def inertia_(self) -> float:
        return self.objective_
