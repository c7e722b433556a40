"""What a fit, an audit and a run return."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spark_fair.assignment import ServedRows
from spark_fair.core.stages import Progress, Stage
from spark_fair.data.numbering import Changes
from spark_fair.data.rises import Rise
from spark_fair.model import Model
from spark_fair.passes.measures import Alternative
from spark_fair.report.scene import Presentation, Presented, Scene
from spark_fair.settings import Settings

IF_LOST = ("cost_if_lost", "mean_distance_if_lost")  # The figures of a `Backup` that `centers.csv` holds.
OF_LOADS = ("load", "capacity", "min_load")  # Those of `Loads` that it holds.

_SAME_LOAD = 1e-9  # Sums of the same demands in another order differ by less than this share.


@dataclass(frozen=True)
class Outliers:
    """The rows that go unserved. `max_distance` is infinite if one of them reaches no center."""

    rows: int = 0
    weight: float = 0.0
    max_distance: float = 0.0

    def __add__(self, other: "Outliers") -> "Outliers":
        return Outliers(self.rows + other.rows, self.weight + other.weight, max(self.max_distance, other.max_distance))


class Center(NamedTuple):
    """A center as a summary names it, with the weight that it serves. One that a plan closes has no `cluster`."""

    cluster: int | None
    name: str | None
    point: list[float]
    weight: float


class IdColumn(NamedTuple):
    """The `heading` of a column that gives each row the id of its center in a `model`, and those `ids` by cluster."""

    heading: str
    model: Model
    ids: list[str | None]


@dataclass(frozen=True, eq=False)
class Backup:
    """The figures of the whole plan if one center is lost and its rows go to their nearest other one, by cluster.

    A figure is infinite if some of its rows would reach no center, and `stranded_weight` is the weight of those. The
    outliers stay those of the plan. `worst` is the center whose loss hurts most.
    """

    cost_if_lost: np.ndarray
    mean_distance_if_lost: np.ndarray
    stranded_weight: np.ndarray
    within_distance_twice: dict[float, float]
    worst: Center | None = None

    @property
    def worst_cluster(self) -> int:
        """The cluster of the highest cost if lost, then of the most stranded weight, then of the highest mean."""
        return int(np.lexsort([-self.mean_distance_if_lost, -self.stranded_weight, -self.cost_if_lost])[0])


@dataclass(frozen=True, eq=False)
class Loads:
    """The `load` of each center against its `capacity` and its `min_load`, which are infinite and 0 for no limit.

    A row is *diverted* if it passes a nearer center. By cluster, `sent` is the diverted weight that has it as the
    nearest, and `received` the diverted weight that it serves. A *detour* is what that adds to a row's distance, and
    `total_detour` is their weighted sum.
    """

    load: np.ndarray
    capacity: np.ndarray
    min_load: np.ndarray
    sent: np.ndarray
    received: np.ndarray
    total_detour: float
    longest_detour: float

    @property
    def is_over(self) -> np.ndarray:
        """Whether each load is above its capacity, by more than rounding."""
        return self.load > self.capacity * (1 + _SAME_LOAD)

    @property
    def is_under(self) -> np.ndarray:
        """Whether each load is below its least, by more than rounding."""
        return self.load < self.min_load * (1 - _SAME_LOAD)

    @property
    def by_cluster(self) -> dict[str, np.ndarray]:
        """The arrays that tables show. `min_load` is among them only if some center has one."""
        names = ["load", "capacity", *(["min_load"] if self.min_load.any() else []), "sent", "received"]
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, eq=False)
class Baseline:
    """Today's centers as a `model`, measured with the fair radii of a plan. `mapped` holds the rows of its map.

    `audited` is the fairness of today's centers and of the plan's, with fair radii that ignore any list of sites.
    `rise` is the largest one in a row's ratio, with the same radii.
    """

    model: Model
    cost: float
    fairness: float
    mapped: ServedRows | None = None
    audited: tuple[float, float] | None = None
    rise: Rise | None = None


@dataclass(frozen=True, eq=False)
class Comparison:
    """A plan against today's centers. `cost`, `mean_distance`, `fairness` and `within_distance` are today's.

    `better_weight` is nearer to a center under the plan and `worse_weight` farther, by up to `largest_increase`.
    `fairness_before` and `fairness_after` are today's and the plan's as an audit measures them. `changes` is the table
    of `changes.csv`, and `opened_centers` and `closed_centers` name its changes. `losers` lists the rows whose distance
    grows most, and `groups` holds the columns that `groups.csv` gains.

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
    fairness_before: float | None = None
    fairness_after: float | None = None
    changes: pd.DataFrame | None = field(default=None, repr=False)
    opened_centers: Sequence[Center] = field(default=(), repr=False)
    closed_centers: Sequence[Center] = field(default=(), repr=False)

    @property
    def largest_ratio_increase(self) -> Rise | None:
        """The ratio `before` and `after` of the row whose ratio, as an audit measures it, rises most, if any does."""
        return self.today.rise


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Presented):
    """How some centers serve the rows. `docs/outputs.md` defines each figure.

    `worst` holds the rows of highest ratio that were found, worst first, with exact radii. `farthest` holds the rows
    of highest distance, farthest first. `sample` is drawn in proportion to weight, and its `weight` counts draws.
    The radii of those two are estimates unless `algorithm` is "exact". `mapped` holds the rows that a map shows: all
    of them if they are few, and otherwise a sample that ignores weight. It is None unless the rows are places.

    `center_weights` is the weight that each center serves. `comparison` sets the centers against today's, if there are
    any, and `backup` says what the loss of each would do, if that was asked for. A run into a folder has the
    `center_table` of `centers.csv` and the `id_columns` of its exports, and checks the rows that it writes against the
    `fingerprint` of the input and the `label_digest`.

    Under capacities, `loads` holds those of the centers, and `loads_before` those of today's, to the nearest of which
    each row goes. `mapped_is_diverted` marks the `mapped` rows that pass a nearer center.
    """

    model: Model
    k: int
    rows: int
    total_weight: float
    algorithm: str
    cost: float
    mean_distance: float | None
    fairness: float
    fairness_witnessed: float
    center_weights: np.ndarray
    dropped: dict[str, int]
    warnings: tuple[str, ...]
    worst: ServedRows
    farthest: ServedRows
    sample: ServedRows
    mapped: ServedRows | None
    stages: dict[str, Stage]
    fingerprint: int
    fixed_clusters: tuple[int, ...] = ()
    outliers: Outliers | None = None
    within_distance: dict[float, float] = field(default_factory=dict)
    groups: pd.DataFrame | None = None
    comparison: Comparison | None = None
    backup: Backup | None = None
    loads: Loads | None = None
    loads_before: Loads | None = None
    mapped_is_diverted: np.ndarray | None = None
    center_table: pd.DataFrame | None = None
    id_columns: Sequence[IdColumn] = ()
    label_digest: int = 0
    presentation: Presentation | None = None

    @property
    def within_distance_twice(self) -> dict[float, float]:
        """Under `backup`, the share of the weight that has two centers within each distance of `within`."""
        return self.backup.within_distance_twice if self.backup else {}

    @property
    def largest_load(self) -> float | None:
        """The largest load of a center, under capacities."""
        return float(self.loads.load.max()) if self.loads else None

    @property
    def least_load(self) -> float | None:
        """The least load of a center, under capacities."""
        return float(self.loads.load.min()) if self.loads else None

    @property
    def diverted_weight(self) -> float | None:
        """The weight that passes a nearer center, under capacities."""
        return float(self.loads.sent.sum()) if self.loads else None

    @property
    def scene(self) -> Scene:
        """What the report of a completed result draws."""
        assert self.presentation is not None and self.presentation.scene is not None
        return self.presentation.scene


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AuditResult(Result):
    """How given centers serve the rows. The manual says which figures are exact, bounds or estimates.

    `within` maps 1, 1.5 and 2 to the share of the weight that has a center within so many fair radii. `assignments` is
    the data with each row's cluster, distance, fair radius and ratio: a lazy Spark DataFrame for one, and otherwise a
    pandas frame.
    """

    within: dict[float, float] = field(default_factory=dict)
    assignments: Any = None

    def __repr__(self) -> str:
        return self._described("rows", "k", "cost", "mean_distance", "fairness")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult(Result):
    """Centers, and what is proven about them. `k` is the number that was asked for or chosen, with the fixed ones.

    `proof` holds the priced rows behind `cost_lower_bound`, and `min_alpha_proof` those behind `min_alpha_lower_bound`.
    `objective_proof` and `k_proof` do the same for `objective_bound` and `k_lower_bound`.

    `optimal` speaks of the cost, and `objective_optimal` of `objective_value`. `unreachable_weight` is that of the rows
    that reach no site, which the mean leaves out. Under k="auto", `k_without_alpha` is the number of centers that would
    do at an infinite α. With previous centers, `fresh_mean_distance` is the mean of a fit that ignores them.
    `time_limit_reached` says that the clock cut the search or the proof short.
    """

    settings: Settings
    alpha_met: bool
    alpha_feasible: bool | None
    alternative: Alternative | None
    min_alpha_lower_bound: float | None
    min_alpha_proof: pd.DataFrame | None
    cost_lower_bound: float | None
    optimal: bool
    proof: pd.DataFrame
    slack: float
    cost_before_slack: float | None
    limit: float | None
    objective: str
    objective_value: float | None
    objective_bound: float | None
    objective_optimal: bool
    objective_proof: pd.DataFrame | None
    k_lower_bound: int | None
    k_proof: pd.DataFrame | None
    k_without_alpha: int | None
    changes: Changes | None
    fresh_mean_distance: float | None
    unreachable_weight: float
    trace: tuple[Progress, ...]
    time_limit_reached: bool
    center_ids: tuple[str | None, ...] | None = None
    center_indices: np.ndarray | None = None

    def __repr__(self) -> str:
        return self._described("k", "alpha", "alpha_met", "cost", "cost_lower_bound", "mean_distance", "fairness")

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


@dataclass(frozen=True, eq=False)
class RunResult:
    """A published run. `summary` is the content of its summary.json, and `was_done` says that this call was a retry."""

    folder: str
    was_done: bool
    summary: dict[str, Any] = field(repr=False)
    model: Model = field(repr=False)
