"""What a fit returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spark_fair.algorithms.outcome import Alternative
from spark_fair.core.model import Model
from spark_fair.core.served_rows import ServedRows
from spark_fair.core.settings import Settings
from spark_fair.core.stages import Progress, Stage
from spark_fair.report.presentation import Presentation, Presented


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
class Baseline:
    """Today's centers as a `model`, measured with the fair radii of a plan. `mapped` holds the rows of its map."""

    model: Model
    cost: float
    fairness: float
    mapped: ServedRows | None = None


@dataclass(frozen=True, eq=False)
class Comparison:
    """A plan against today's centers. `cost`, `mean_distance`, `fairness` and `within_distance` are today's.

    `better_weight` is nearer to a center under the plan and `worse_weight` farther, by up to `largest_increase`.
    `changes` is the table of `changes.csv`. `losers` lists the rows whose distance grows most, and `groups` holds the
    columns that `groups.csv` gains.

    `clusters` gives each of today's centers its cluster in the plan, or -1 if it is closed. `weights_before` is what
    each of them serves today, and `weights_after` what each cluster of the plan serves.
    """

    cost: float
    mean_distance: float | None
    fairness: float
    within_distance: dict[float, float]
    better_weight: float
    worse_weight: float
    largest_increase: float
    total_weight: float = field(repr=False)
    today: Baseline = field(repr=False)
    clusters: np.ndarray = field(repr=False)
    weights_before: np.ndarray = field(repr=False)
    weights_after: np.ndarray = field(repr=False)
    losers: list[dict[str, Any]] = field(repr=False)
    groups: pd.DataFrame | None = field(repr=False)
    changes: pd.DataFrame | None = field(default=None, repr=False)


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
    total_weight: float = 0.0
    mean_distance: float | None = None
    mapped: ServedRows | None = None
    comparison: Comparison | None = None


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Presented):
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
    search or the proof short. `comparison` sets the plan against today's centers, if there are any.
    """

    model: Model
    settings: Settings
    rows: int
    algorithm: str
    cost: float
    fairness: float
    fairness_witnessed: float
    alpha_met: bool
    alpha_feasible: bool | None
    cost_lower_bound: float | None
    min_alpha_lower_bound: float | None
    fixed_clusters: tuple[int, ...]
    changes: Changes | None
    dropped: dict[str, int]
    warnings: tuple[str, ...]
    worst: ServedRows
    farthest: ServedRows
    sample: ServedRows
    stages: dict[str, Stage]
    fingerprint: int
    optimal: bool = False
    proof: pd.DataFrame = field(default_factory=pd.DataFrame)
    min_alpha_proof: pd.DataFrame | None = None
    trace: tuple[Progress, ...] = ()
    alternative: Alternative | None = None
    center_ids: tuple[str | None, ...] | None = None
    center_indices: np.ndarray | None = None
    outliers: Outliers | None = None
    within_distance: dict[float, float] = field(default_factory=dict)
    groups: pd.DataFrame | None = None
    mean_distance: float | None = None
    objective: str = "worst"
    objective_value: float | None = None
    objective_bound: float | None = None
    objective_optimal: bool = False
    objective_proof: pd.DataFrame | None = None
    slack: float = 0.0
    cost_before_slack: float | None = None
    limit: float | None = None
    k_lower_bound: int | None = None
    k_proof: pd.DataFrame | None = None
    k_without_alpha: int | None = None
    fresh_mean_distance: float | None = None
    unreachable_weight: float = 0.0
    total_weight: float = 0.0
    center_weights: np.ndarray | None = None
    time_limit_reached: bool = False
    mapped: ServedRows | None = None
    comparison: Comparison | None = None
    _presentation: Presentation | None = None

    def __repr__(self) -> str:
        return self._described("k", "alpha", "alpha_met", "cost", "cost_lower_bound", "mean_distance", "fairness")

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
