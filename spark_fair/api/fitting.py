"""Fitting and labelling from Python."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from spark_fair.api.arguments import arguments_of
from spark_fair.api.center_ids import completed
from spark_fair.api.centers import check_previous, for_labelling, model_of
from spark_fair.api.coordinates import reading_of
from spark_fair.api.inputs import check_axis_order
from spark_fair.core.model import Model
from spark_fair.core.settings import Settings
from spark_fair.errors import SparkFairWarning
from spark_fair.pipeline.fitting import fit_table
from spark_fair.pipeline.labelling import label
from spark_fair.pipeline.results import FitResult
from spark_fair.pipeline.shares import limits_of, total


def fit(
    data: Any,
    k: int | str,
    alpha: float | str = Settings.alpha,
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
    previous: FitResult | Model | str | os.PathLike[str] | None = None,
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
) -> FitResult:
    """Choose k rows as centers, so that each row has one within `alpha` fair radii and the largest distance is small.

    `data` is a Spark, pandas, Polars or Arrow frame, or an array of shape (rows, features); only the first starts a
    JVM. With `metric="precomputed"`, its features are the distances to the sites.

    `alpha="auto"` chooses the α at which α × cost is least, and meets it. The result's `alpha` is that number.

    `features` names the columns that hold the coordinates, or one column of vectors. It defaults to the column
    "features", or else to all but the weight and the id. `lat` and `lon`, or `point`, take its place for great-circle
    kilometres. `weight` is a column's name, or an array with a number for each row. `id` names the rows.

    `sites` lists where a center may stand, and `fixed_centers` where one must: each is a frame with the feature
    columns, an array of coordinates, or a list of ids. `distances` is a frame of from, to and value. `previous` is an
    earlier result, its model or its folder. `within` lists distances for which to give the share of the weight, by
    `group` too. `docs/settings.md` explains the rest.

    Raises InputError for unusable data or settings, and InfeasibleError if no centers can be found for `alpha`.
    """
    reading = reading_of(
        features, lat, lon, point, metric, id=id, has_distances=distances is not None, pair_columns=pair_columns
    )
    given, limits = arguments_of(data, reading, weight, distances, engine, others=[group]), limits_of(within)
    method = (algorithm, epsilon, delta, seed, effort, engine)
    settings = Settings(
        k,
        alpha,
        given.metric,
        scale,
        *method,
        on_invalid,
        stability,
        working_set,
        outliers,
        scratch,
        sample,
        objective,
        slack,
        distance_limit,
        min(limits, default=None),
    )
    check_axis_order(given.columns.features, given.metric)
    if previous is not None:
        check_previous(previous := model_of(previous), given)
    group = group and given.table.label_column(group, "group")
    siting = given.siting(sites, site_id, fixed_centers)
    given = siting.limit(given)
    with given.held():
        result = fit_table(given.table, given.columns, settings, previous=previous, **siting.points)
        (result,) = completed([result], given, siting)
        if limits or group:
            shares = total(given.table, result.model, given.columns, (result.rows, result.fingerprint), limits, group)
            result = replace(result, within_distance=shares.within_distance, groups=shares.groups)
    for warning in result.warnings:
        warnings.warn(warning, SparkFairWarning, stacklevel=2)
    return result


def assign(
    data: Any,
    model: FitResult | Model | str | os.PathLike[str],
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
) -> Any:
    """`data` with two more columns: each row's nearest center and the distance to it. Ties go to the lower cluster.

    A Spark DataFrame gives a lazy Spark DataFrame; anything else gives a pandas frame. `features` defaults to the
    columns that the model was fitted on, and to all columns of an array. A model with outliers adds a column that
    marks them, and one that was fitted on `distances` needs those of the new rows.
    """
    model = model_of(model)
    Settings(1, on_invalid=on_invalid)
    reading = reading_of(features, point=point, id=id, has_distances=distances is not None, pair_columns=pair_columns)
    given = for_labelling(arguments_of(data, reading, None, distances, model=model), model)
    names = {"cluster_column": cluster_column, "distance_column": distance_column, "outlier_column": outlier_column}
    return label(given.table, model, given.columns, on_invalid=on_invalid, **names).native()
