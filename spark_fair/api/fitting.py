"""Fitting and labelling from Python."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from spark_fair.api.arguments import job_from
from spark_fair.api.catchments import catchment_warning
from spark_fair.api.completing import completed
from spark_fair.api.job import Job, check_names
from spark_fair.api.places.centers import Earlier, as_previous, model_of
from spark_fair.api.places.previous_sites import with_previous_sites
from spark_fair.api.request import request_of
from spark_fair.core.model import Model
from spark_fair.core.notes import notes, taking_notes
from spark_fair.core.settings import Settings
from spark_fair.doubts.coordinates import far_rows
from spark_fair.errors import SparkFairWarning
from spark_fair.pipeline.applying.comparison import with_comparison
from spark_fair.pipeline.doubting import Places, screen
from spark_fair.pipeline.fitting import fit_table
from spark_fair.pipeline.results import FitResult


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
    the input to let pass, and `name_rows` lets the report show rows by their ids. `docs/settings.md` has the rest.

    Raises InputError for unusable data or settings, and InfeasibleError if no centers can be found for `alpha`, or
    its subclass LimitError if none meet `distance_limit`.
    """
    given = dict(locals())
    request = request_of("fit", given)
    with taking_notes(request.accept):
        job, ordered = job_from(request, given)
        with job.inputs.held():
            earlier = None if previous is None else as_previous(model_of(previous), job.inputs, job.siting.sites)
            about_sites: list[str] = []
            if earlier is not None and previous_as_sites:
                job, about_sites = with_previous_sites(job, earlier)
            result = run_fit(job, earlier)
            result = replace(result, warnings=(*about_sites, *result.warnings))
            (result,) = completed([result], job, ordered)
    warn_caller(result.warnings)
    return result


def run_fit(job: Job, previous: Model | None, numbered_like: Model | None = None) -> FitResult:
    """The work that the function `fit` and the command share: solve, and total the shares that were asked for.

    The earlier models have been through `as_previous`.
    """
    inputs = job.inputs
    lists = job.siting.beside_rows
    if previous is not None:
        check_names(inputs.table, inputs.columns, inputs.metric, previous)
        lists.append(Places("previous centers", previous.centers))
    result = fit_table(
        inputs.table,
        inputs.columns,
        job.settings,
        previous=previous,
        numbered_like=numbered_like,
        today=job.today,
        lists=lists,
        stages=job.stages,
        **job.siting.points,
    )
    if shares := job.shares(result.model, (result.rows, result.fingerprint)):
        groups = with_comparison(shares.groups, result.comparison)
        result = replace(result, within_distance=shares.within_distance, groups=groups)
    if warning := catchment_warning(result):
        result = replace(result, warnings=(*result.warnings, warning))
    return result


def warn_caller(messages: Iterable[str]) -> None:
    """Issue warnings from a public function, pointing at the line that called it."""
    for message in messages:
        warnings.warn(message, SparkFairWarning, stacklevel=3)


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
) -> Any:
    """`data` with two more columns: each row's nearest center and the distance to it. Ties go to the lower cluster.

    `model` is a result, its model, a `FairKCenterModel`, a `PipelineModel` that holds one, or the path of any of them.
    A Spark DataFrame gives a lazy Spark DataFrame; anything else gives a pandas frame. `features` defaults to the
    columns that the model was fitted on, and to all columns of an array. A model with outliers adds a column that
    marks them, and one that was fitted on `distances` needs those of the new rows.
    """
    given = dict(locals())
    request = request_of("assign", given)
    model = model_of(model)
    with taking_notes(request.accept):
        job, _ = job_from(request, given, model)
        table = job.inputs.table
        if not table.is_spark:
            tally, far = screen(table, job.inputs.columns, model)
            far_rows.ask(far, tally.usable, model.cost)
        warn_caller(notes().assumed)
        return job.labelled(model, on_invalid, is_unscreened=table.is_spark).native()
