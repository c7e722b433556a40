"""`FairKCenter` for scikit-learn, which `pip install 'spark-fair[sklearn]'` brings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from spark_fair.api import fit
from spark_fair.core.notes import taking_notes
from spark_fair.doubts.coordinates import count_far, far_rows
from spark_fair.request import accepted_names
from spark_fair.settings import Settings

__all__ = ["FairKCenter"]

_SEEDS = 2**31


class FairKCenter(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """Chooses `n_clusters` rows as centers, so that each row has one within `alpha` fair radii.

    `n_clusters` is the `k` of `spark_fair.fit` and `random_state` its `seed`. The other parameters have the names and
    meanings that they have there. No JVM is started.

    After a fit, `cluster_centers_`, (k, features), holds the centers and `medoid_indices_`, (k,), their rows in X.
    `labels_`, (rows,), holds each row's center, and `result_` the `FitResult` with the figures and the proof.
    `inertia_` is the weighted sum of the distances to those centers, or of their squares under `objective="squares"`.
    """

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        alpha: float | str | None = None,
        objective: str = Settings.objective,
        slack: float = Settings.slack,
        distance_limit: float | None = Settings.distance_limit,
        within: float | None = None,
        outliers: float = Settings.outliers,
        metric: str = Settings.metric,
        effort: int = Settings.effort,
        time_limit: float | None = Settings.time_limit,
        random_state: int | np.random.RandomState | None = Settings.seed,
        accept: Sequence[str] | str | None = None,
        backup: bool = False,
        capacity: float | None = Settings.capacity,
        balance: float | None = Settings.balance,
        min_load: float | None = Settings.min_load,
    ) -> None:
        self.n_clusters = n_clusters
        self.alpha = alpha
        self.objective = objective
        self.slack = slack
        self.distance_limit = distance_limit
        self.within = within
        self.outliers = outliers
        self.metric = metric
        self.effort = effort
        self.time_limit = time_limit
        self.random_state = random_state
        self.accept = accept
        self.backup = backup
        self.capacity = capacity
        self.balance = balance
        self.min_load = min_load

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, demand: Any = None) -> "FairKCenter":
        """Choose the centers among the rows of X, (rows, features). A row of weight 0 is neither served nor chosen.

        `demand`, (rows,), is what each row takes of a capacity, and by default its weight.
        """
        X = validate_data(self, X, dtype=[np.float64, np.float32])
        settings = self.get_params()
        k = settings.pop("n_clusters")
        seed = settings.pop("random_state")
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(_SEEDS)
        weight = None if sample_weight is None else np.asarray(sample_weight)
        if weight is not None and not weight.any():
            raise ValueError("Every sample weight is zero, so there is nothing to fit.")
        data = X
        if self.metric == "precomputed":
            if weight is not None and X.shape == weight.shape * 2 and not weight.all():
                settings["sites"] = weight > 0
        elif hasattr(self, "feature_names_in_"):  # whose names may show what the coordinates are
            data = pd.DataFrame(X, columns=self.feature_names_in_, copy=False)
            settings["features"] = list(self.feature_names_in_)
        demand = None if demand is None else np.asarray(demand)
        self.result_ = fit(data, k, weight=weight, demand=demand, seed=int(seed), engine="local", **settings)
        self.medoid_indices_ = self.result_.center_indices
        self.cluster_centers_ = self.result_.centers if self.metric != "precomputed" else None
        self.labels_, distances = self._nearest(X)
        self.inertia_ = self._total(distances, weight)
        self._n_features_out = len(self.result_.centers)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return each row's nearest center or, under capacities, that of the fit or of least distance plus toll."""
        check_is_fitted(self)
        labels, distances = self._nearest(validate_data(self, X, reset=False))
        cost = self.result_.model.cost
        with taking_notes(accepted_names(self.accept)):
            far_rows.ask(count_far(distances, cost), len(distances), cost)
        return labels

    def transform(self, X: Any) -> np.ndarray:
        """Return the distance from each row to each center, in shape (rows, k)."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False)
        model = self.result_.model
        return (
            model.geometry.distances(X, model.centers) if model.has_coordinates else _whole(X)[:, self.result_.centers]
        )

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return what `inertia_` would be for these rows, negated so that a higher score is better."""
        check_is_fitted(self)
        return -self._total(self._nearest(validate_data(self, X, reset=False))[1], sample_weight)

    def _nearest(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.result_.model.nearest(_whole(X) if self.metric == "precomputed" else X)

    def _total(self, distances: np.ndarray, weight: Any) -> float:
        terms = distances**2 if self.objective == "squares" else distances
        return float(terms.sum() if weight is None else terms @ np.asarray(weight, np.float64))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.metric == "precomputed"
        return tags


def _whole(distances: np.ndarray) -> np.ndarray:
    """Mirror a square matrix that holds one triangle and is padded with zeros, as the fit does."""
    is_square = len(distances) == distances.shape[1] > 2
    is_half = is_square and not (np.tril(distances).any() and np.triu(distances).any())
    return np.maximum(distances, distances.T) if is_half else distances
