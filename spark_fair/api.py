"""The public functions. Each builds a request from its arguments, and hands it to the job of its name."""

import inspect
import os
import warnings
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

from spark_fair.context import CallersContext
from spark_fair.core.notes import notes
from spark_fair.errors import SparkFairWarning
from spark_fair.gates import raise_if_rejected
from spark_fair.inputs.earlier import Earlier, model_of
from spark_fair.inputs.opening import open_job
from spark_fair.inputs.places.earlier_centers import as_previous
from spark_fair.job import assign as assigning
from spark_fair.job import audit as auditing
from spark_fair.job import fit as fitting
from spark_fair.job import sweep as sweeping
from spark_fair.request import request_of
from spark_fair.results.cases import SweepResult
from spark_fair.results.result import AuditResult, FitResult, RunResult
from spark_fair.settings import DECLARED, Settings, taken_by
from spark_fair.storage.model_format import read_model
from spark_fair.verification import verify as verifying
from spark_fair.verification.claims import VerifyResult


def fit(
    data: Any,
    k: int | str,
    alpha: float | str | None = None,
    *,
    features: Sequence[str] | str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    weight: Any = None,
    metric: str | None = None,
    scale: str = Settings.scale,
    algorithm: str = Settings.algorithm,
    epsilon: float = Settings.epsilon,
    delta: float = Settings.delta,
    seed: int = Settings.seed,
    effort: int = Settings.effort,
    engine: str = Settings.engine,
    on_invalid: str = Settings.on_invalid,
    working_set: int | None = Settings.working_set,
    fixed_centers: Any = None,
    previous: "Earlier | None" = None,
    stability: float = Settings.stability,
    point: str | None = None,
    id: str | None = None,
    sites: Any = None,
    site_id: str | None = None,
    distances: Any = None,
    pair_columns: Sequence[str] | None = None,
    outliers: float = Settings.outliers,
    within: float | Sequence[float] | None = None,
    group: str | None = None,
    scratch: str | None = Settings.scratch,
    sample: str = Settings.sample,
    objective: str = Settings.objective,
    slack: float = Settings.slack,
    distance_limit: float | None = Settings.distance_limit,
    unreachable: float | None = None,
    site_coordinates: Sequence[str] | str | None = None,
    time_limit: float | None = Settings.time_limit,
    previous_as_sites: bool = False,
    compare: Any = None,
    unit: str | None = None,
    accept: Sequence[str] | str | None = None,
    name_rows: bool = False,
    backup: bool = False,
    roads: str | os.PathLike[str] | None = None,
    mode: str | None = None,
    max_snap: float | None = None,
    capacity: float | None = Settings.capacity,
    capacity_column: str | None = Settings.capacity_column,
    balance: float | None = Settings.balance,
    min_load: float | None = Settings.min_load,
    min_load_column: str | None = Settings.min_load_column,
    demand: Any = None,
    max_opened: int | None = Settings.max_opened,
) -> FitResult:
    """Choose k rows as centers, so that each row has one within `alpha` fair radii and the largest distance is small.

    `data` is a Spark, pandas, Polars or Arrow frame, or an array of shape (rows, features); only the first starts a
    JVM. With `metric="precomputed"`, its features are the distances to the sites.

    Among centers with that largest distance it makes the mean distance small, and `slack` lets the largest grow by
    that share for a smaller mean. `objective` may instead be "mean", "squares", or "within" for the share of the
    weight within the smallest distance of `within`. `distance_limit` is a hard limit under any objective, and with it
    `k="auto"` takes the fewest centers that are found to meet it. `docs/goals.md` says which to use when.
    After `time_limit` seconds the search stops, and the result is the best that it has found.

    Without `alpha`, or with "auto", it chooses an α that weighs fairness against distance, and meets it; at `effort=0`
    the default is 1. The result's `alpha` and `k` are the numbers that were used.

    `features` names the columns that hold the coordinates, or one column of vectors. It defaults to the column
    "features", or else to all but the weight and the id. `lat` and `lon`, or `point`, take its place for great-circle
    kilometres. `weight` is a column's name, or an array with a number for each row. `id` names the rows.

    `sites` lists where a center may stand, and `fixed_centers` where one must: each is a frame with the feature
    columns, an array of coordinates, or a list of ids. `site_coordinates` names their columns if those differ.
    `distances` is a frame of from, to and value, or a wide one with the ids first, and `unreachable` is its code for no
    route. `previous` is an earlier result, its model, a fitted estimator or pipeline, the folder of any of those or a
    folder of dated runs, and `previous_as_sites` lets a center stay at a place whose row is gone. `within` lists
    distances for which to give the share of the weight, by `group` too. `compare` holds today's centers, in any form
    that `audit` takes, and defaults to the fixed ones. `unit` labels the distances. `accept` names doubts about
    the input to let pass, and `name_rows` lets the report show rows by their ids. With `backup`, the result says what
    the loss of each center would do. `docs/settings.md` has the rest.

    With `max_opened`, at most so many centers are not among those of `compare`, whose places are then sites too.

    `roads` is the path of an extract of OpenStreetMap. Distances are then minutes by `mode`: "car", the default, "walk"
    or "bike". A row more than `max_snap` km from a road, 2 by default, is unusable.

    A center's load is the total `demand` of its rows, which is a column or an array, and by default the weight. The
    most load is `capacity`, a site's value in `capacity_column`, or `balance` times an even share. The least is
    `min_load`, or its value in `min_load_column`. A row may then be given another center than its nearest.

    Raises InputError for unusable data or settings, and InfeasibleError if no centers can be found for `alpha`, or
    its subclass LimitError if none meet `distance_limit` and the capacities.
    """
    with open_job(request_of("fit", **locals()), CallersContext(data)) as job:
        earlier = None if previous is None else as_previous(model_of(previous), job.inputs, job.siting.sites)
        result = fitting.fit(job, earlier)
    _warn(result.warnings)
    return result


def assign(
    data: Any,
    model: Earlier,
    *,
    features: Sequence[str] | str | None = None,
    cluster_column: str = "cluster",
    distance_column: str = "distance",
    on_invalid: str = Settings.on_invalid,
    point: str | None = None,
    id: str | None = None,
    distances: Any = None,
    pair_columns: Sequence[str] | None = None,
    outlier_column: str = "outlier",
    unreachable: float | None = None,
    accept: Sequence[str] | str | None = None,
    roads: str | os.PathLike[str] | None = None,
    mode: str | None = None,
    max_snap: float | None = None,
) -> Any:
    """`data` with two more columns: each row's nearest center and the distance to it. Ties go to the lower cluster.

    A model with capacities gives each fitted row the center that the fit gave it, and any other row the one whose
    distance plus toll is least. It adds a column `nearest_distance`.

    `model` is a result, its model, a `FairKCenterModel`, a `PipelineModel` that holds one, or the path of any of them.
    A Spark DataFrame gives a lazy Spark DataFrame; anything else gives a pandas frame. `features` defaults to the
    columns that the model was fitted on, and to all columns of an array. A model with outliers adds a column that
    marks them, and one that was fitted on `distances` needs those of the new rows. One that was fitted on `roads`
    needs them again, and knows its `mode`.
    """
    request = request_of("assign", **locals())
    model = model_of(model)
    with open_job(request, CallersContext(data), model) as job:
        rows = assigning.assign(job, model)
        _warn(notes().assumed)
    return rows.native()


def audit(
    data: Any,
    centers: Any,
    k: int | None = None,
    *,
    features: Sequence[str] | str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    weight: Any = None,
    group: str | None = None,
    metric: str | None = None,
    scale: str | None = None,
    algorithm: str = Settings.algorithm,
    delta: float = Settings.delta,
    seed: int = Settings.seed,
    engine: str = Settings.engine,
    on_invalid: str = Settings.on_invalid,
    cluster_column: str = "cluster",
    distance_column: str = "distance",
    radius_column: str = "fair_radius",
    ratio_column: str = "ratio",
    working_set: int | None = Settings.working_set,
    point: str | None = None,
    id: str | None = None,
    sites: Any = None,
    site_id: str | None = None,
    distances: Any = None,
    pair_columns: Sequence[str] | None = None,
    outliers: float = Settings.outliers,
    outlier_column: str = "outlier",
    within: float | Sequence[float] | None = None,
    scratch: str | None = Settings.scratch,
    sample: str = Settings.sample,
    unreachable: float | None = None,
    site_coordinates: Sequence[str] | str | None = None,
    compare: Any = None,
    unit: str | None = None,
    accept: Sequence[str] | str | None = None,
    name_rows: bool = False,
    backup: bool = False,
    roads: str | os.PathLike[str] | None = None,
    mode: str | None = None,
    max_snap: float | None = None,
    capacity: float | None = Settings.capacity,
    capacity_column: str | None = Settings.capacity_column,
    balance: float | None = Settings.balance,
    min_load: float | None = Settings.min_load,
    min_load_column: str | None = Settings.min_load_column,
    demand: Any = None,
    objective: str | None = None,
) -> AuditResult:
    """Measure the cost and fairness of `centers`, which need not be rows of `data`.

    `centers` is a frame with the feature columns, an array of coordinates, a list of ids, or a fit: its result, its
    model, a fitted estimator or pipeline, or a folder.
    A fit supplies the defaults of `features`, `metric` and `scale`. A fair radius holds 1/k of
    the weight, and `k` defaults to the number of centers. `group` names a column by which to break the figures down.
    With capacities, it draws the catchments that keep them, by the `objective`, which defaults to "mean".
    The other arguments are those of `fit` and `assign`.
    """
    request = request_of("audit", **locals())
    context = CallersContext(data)
    with open_job(request, context, auditing.audited_model(request, context)) as job:
        result = auditing.audit_for_caller(job)
    _warn(result.warnings)
    return result


def sweep(
    data: Any,
    k: int | str | Iterable[int | str],
    alpha: float | str | Iterable[float | str] | None = None,
    *,
    features: Sequence[str] | str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    weight: Any = None,
    metric: str | None = None,
    fixed_centers: Any = None,
    point: str | None = None,
    id: str | None = None,
    sites: Any = None,
    site_id: str | None = None,
    distances: Any = None,
    pair_columns: Sequence[str] | None = None,
    within: float | Sequence[float] | None = None,
    slack: float | Iterable[float] = Settings.slack,
    unreachable: float | None = None,
    site_coordinates: Sequence[str] | str | None = None,
    compare: Any = None,
    unit: str | None = None,
    accept: Sequence[str] | str | None = None,
    name_rows: bool = False,
    roads: str | os.PathLike[str] | None = None,
    mode: str | None = None,
    max_snap: float | None = None,
    demand: Any = None,
    max_opened: int | Iterable[int] | None = Settings.max_opened,
    **settings: Any,
) -> SweepResult:
    """Fit each `k` with each `alpha`, `slack` and `max_opened`, from one read of the data.

    A case with no solution is a row too. The other arguments are those of `fit`, without `previous`, `stability`,
    `group` and `backup`.
    """
    if settings.keys() - taken_by("sweep"):
        raise TypeError(f"sweep() got an unexpected keyword argument {min(settings.keys() - taken_by('sweep'))!r}")
    with open_job(request_of("sweep", **locals(), **settings), CallersContext(data)) as job:
        result = sweeping.sweep(job)
    _warn(result.to_dict()["warnings"])
    return result


def run(
    data: Any,
    k: int | str,
    alpha: float | str | None = None,
    *,
    output: str | os.PathLike[str],
    run_date: date | str | None = None,
    overwrite: bool = False,
    previous: str | os.PathLike[str] | None = None,
    table: str | os.PathLike[str] | None = None,
    keep_columns: Sequence[str] | str | None = None,
    export: Sequence[str] | str | None = None,
    max_cost: float | None = None,
    max_fairness: float | None = None,
    min_rows: int | None = None,
    max_dropped: float | None = None,
    max_moved: int | None = None,
    max_weight_change: float | None = None,
    cluster_column: str = "cluster",
    distance_column: str = "distance",
    outlier_column: str = "outlier",
    **arguments: Any,
) -> RunResult:
    """Fit `data`, label its rows and publish the folder `output`, as the command `spark-fair fit` does for a file.

    `output` may hold `{date}`, which `run_date` fills, and `previous` may be a folder of such runs. Each argument
    means what the flag of its name does in `docs/nightly.md`, and the further `arguments` are those of `fit`. A Spark
    DataFrame is persisted for the length of the call.

    A retry of a finished date does no fit if the settings, and the rows' coordinates, weights and ids, are the same.
    Raises GateError if a gate fails, after the evidence is written, and otherwise what `fit` raises.
    """
    inspect.signature(fit).bind(data, k, alpha, **arguments)  # which refuses an unknown argument
    published = fitting.publish_fit(request_of("fit", **locals(), **arguments), CallersContext(data))
    _warn(published.summary["warnings"])
    raise_if_rejected(published.summary)
    return RunResult(str(published.place), published.was_done, published.summary, read_model(published.place))


def verify(
    data: Any,
    result: str | os.PathLike[str] | FitResult,
    *,
    sites: Any = None,
    distances: Any = None,
    fixed_centers: Any = None,
    compare: Any = None,
    engine: str = Settings.engine,
    weight: Any = None,
    accept: Sequence[str] | str | None = None,
    roads: str | os.PathLike[str] | None = None,
    mode: str | None = None,
    max_snap: float | None = None,
    demand: Any = None,
) -> VerifyResult:
    """Compute the figures and tables of a result again from `data`, check its proofs, and say which claims hold.

    `result` is the output folder of a fit or a sweep, or what `fit` returned. `data` is its input, as a frame, an
    array or a path. The lists of places and the distances are read from the paths in the summary, unless they are
    given here. `weight` and `demand` are needed if the fit's were arrays. The doubts that the run accepted pass again,
    and so do those in `accept`. A folder's trips by road are read from it, unless `roads` is given to find them anew.

    A false claim raises nothing: look at `holds`. Raises InputError if something cannot be read.
    """
    given = {"sites": sites, "distances": distances, "fixed_centers": fixed_centers, "compare": compare}
    given |= {"roads": roads, "mode": mode, "max_snap": max_snap}
    given |= {"weight": weight, "demand": demand}
    given |= {"accept": accept, "engine": DECLARED["engine"].domain.checked("engine", engine)}
    return verifying.verify(data, result, given, CallersContext(data))


def _warn(messages: Iterable[str]) -> None:
    """Issue warnings from a public function, pointing at the line that called it."""
    for message in messages:
        warnings.warn(message, SparkFairWarning, stacklevel=3)
