"""What a fit returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spark_fair.algorithms.outcome import Alternative
from spark_fair.core.model import Model
from spark_fair.core.settings import Settings
from spark_fair.core.stages import Progress, Stage


@dataclass(frozen=True, eq=False)
class ServedRows:
    """A few distinct rows, and how the centers serve them. `points` is (m, d) in the input's units; the rest (m,).

    Under a table of distances the rows have `ids`, and `points` are their coordinates, or else their numbers if they
    have no id column, or else empty.
    """

    points: np.ndarray
    weight: np.ndarray
    cluster: np.ndarray
    distance: np.ndarray
    radius: np.ndarray
    ratio: np.ndarray
    ids: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Outliers:
    """The rows that go unserved. `max_distance` is infinite if one of them reaches no center."""

    rows: int = 0
    weight: float = 0.0
    max_distance: float = 0.0

    def __add__(self, other: "Outliers") -> "Outliers":
        return Outliers(self.rows + other.rows, self.weight + other.weight, max(self.max_distance, other.max_distance))


@dataclass(frozen=True)
class Changes:
    """How the centers differ from the previous ones, by cluster number.

    `moved` maps a number to the distance from its old site to its new one, which is NaN under a table of distances.
    """

    kept: tuple[int, ...]
    moved: dict[int, float]
    added: tuple[int, ...]
    removed: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Survey:
    """How given centers serve the data. The fields mean what those of `FitResult` do.

    `fair_radii` takes any rows, (n, d) in the input's units or as their pairs, and can be sent to executors.
    Its answers are exact if `algorithm` is "exact", and otherwise estimates from the sample.
    """

    model: Model
    rows: int
    algorithm: str
    cost: float
    fairness: float
    fairness_witnessed: float
    dropped: dict[str, int]
    worst: ServedRows
    farthest: ServedRows
    sample: ServedRows
    stages: dict[str, Stage]
    fingerprint: int
    fair_radii: Callable[[Any], np.ndarray]
    warnings: tuple[str, ...]
    mean_distance: float | None = None
    mapped: ServedRows | None = None


@dataclass(frozen=True, eq=False)
class FitResult:
    """Centers, and what is proven about them. `docs/outputs.md` defines each figure.

    `worst` holds the rows of highest ratio that were found, worst first, with exact radii. `farthest` holds the rows
    of highest distance, farthest first. `sample` is drawn in proportion to weight, and its `weight` counts draws.
    The radii of those two are estimates unless `algorithm` is "exact". `mapped` holds the rows that a map shows: all
    of them if they are few, and otherwise a sample that ignores weight. It is None unless the rows are places.

    `proof` holds the priced rows behind `cost_lower_bound`, and `min_alpha_proof` those behind `min_alpha_lower_bound`.
    `objective_proof` and `k_proof` do the same for `objective_bound` and `k_lower_bound`.

    `optimal` speaks of the cost, and `objective_optimal` of `objective_value`. `center_weights` is the weight that is
    nearest to each center. `unreachable_weight` is that of the rows that reach no site, which the mean leaves out.
    Under k="auto", `k_without_alpha` is the number of centers that would do at an infinite α. With previous centers,
    `fresh_mean_distance` is the mean of a fit that ignores them. `time_limit_reached` says that the clock cut the
    search or the proof short.
    """

    model: Model = field(repr=False)
    settings: Settings = field(repr=False)
    rows: int
    algorithm: str
    cost: float
    fairness: float
    fairness_witnessed: float
    alpha_met: bool
    alpha_feasible: bool | None
    cost_lower_bound: float | None
    min_alpha_lower_bound: float | None
    fixed_clusters: tuple[int, ...] = field(repr=False)
    changes: Changes | None = field(repr=False)
    dropped: dict[str, int] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    worst: ServedRows = field(repr=False)
    farthest: ServedRows = field(repr=False)
    sample: ServedRows = field(repr=False)
    stages: dict[str, Stage] = field(repr=False)
    fingerprint: int = field(repr=False)
    optimal: bool = False
    proof: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    min_alpha_proof: pd.DataFrame | None = field(default=None, repr=False)
    trace: tuple[Progress, ...] = field(default=(), repr=False)
    alternative: Alternative | None = field(default=None, repr=False)
    center_ids: tuple[str | None, ...] | None = field(default=None, repr=False)
    center_indices: np.ndarray | None = field(default=None, repr=False)
    outliers: Outliers | None = field(default=None, repr=False)
    within_distance: dict[float, float] = field(default_factory=dict, repr=False)
    groups: pd.DataFrame | None = field(default=None, repr=False)
    mean_distance: float | None = None
    objective: str = "worst"
    objective_value: float | None = None
    objective_bound: float | None = None
    objective_optimal: bool = field(default=False, repr=False)
    objective_proof: pd.DataFrame | None = field(default=None, repr=False)
    slack: float = field(default=0.0, repr=False)
    cost_before_slack: float | None = field(default=None, repr=False)
    limit: float | None = field(default=None, repr=False)
    k_lower_bound: int | None = field(default=None, repr=False)
    k_proof: pd.DataFrame | None = field(default=None, repr=False)
    k_without_alpha: int | None = field(default=None, repr=False)
    fresh_mean_distance: float | None = field(default=None, repr=False)
    unreachable_weight: float = field(default=0.0, repr=False)
    total_weight: float = field(default=0.0, repr=False)
    center_weights: np.ndarray | None = field(default=None, repr=False)
    time_limit_reached: bool = field(default=False, repr=False)
    mapped: ServedRows | None = field(default=None, repr=False)

    @property
    def k(self) -> int:
        """The number of centers that was asked for or, under "auto", chosen. It counts the fixed ones."""
        return int(self.settings.k)

    @property
    def alpha(self) -> float:
        """The α that was asked for or, under "auto", chosen."""
        return float(self.settings.alpha)

    @property
    def centers(self) -> np.ndarray:
        """Shape (centers, d), in the input's units. Under a table of distances, (centers,): the sites' numbers."""
        if self.settings.metric == "precomputed":
            return self.model.centers[:, 0].astype(np.int64)
        return self.model.centers
