"""`audit`: how fair are given centers?"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from spark_fair.api.arguments import arguments_of
from spark_fair.api.centers import Earlier, check_coordinates, check_kind, model_of
from spark_fair.api.coordinates import reading_of
from spark_fair.api.inputs import Inputs, check_axis_order
from spark_fair.api.sites import Listed
from spark_fair.core.model import Model
from spark_fair.core.settings import MAX_K, Settings
from spark_fair.errors import InputError, SparkFairWarning
from spark_fair.pipeline.fitting import survey_table
from spark_fair.pipeline.labelling import check_free, label, summarise
from spark_fair.pipeline.ratios import rated
from spark_fair.pipeline.results import Outliers, ServedRows
from spark_fair.pipeline.shares import limits_of, total
from spark_fair.tables.matrix.table import MatrixTable


@dataclass(frozen=True, eq=False)
class AuditResult:
    """How given centers serve the rows. `docs/audit-and-sweep.md` says which figures are exact, bounds or estimates.

    `within` maps 1, 1.5 and 2 to the share of the weight that has a center within so many fair radii. `worst` holds
    the rows of highest ratio that were found, with exact radii. `assignments` is the data with each row's cluster,
    distance, fair radius and ratio: a lazy Spark DataFrame for one, and otherwise a pandas frame.
    """

    rows: int
    k: int
    algorithm: str
    cost: float
    mean_distance: float
    fairness: float
    fairness_witnessed: float
    within: dict[float, float]
    dropped: dict[str, int] = field(repr=False)
    worst: ServedRows = field(repr=False)
    groups: pd.DataFrame | None = field(repr=False)
    assignments: Any = field(repr=False)
    within_distance: dict[float, float] = field(default_factory=dict)
    outliers: Outliers | None = None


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
) -> AuditResult:
    """Measure the cost and fairness of `centers`, which need not be rows of `data`.

    `centers` is a frame with the feature columns, an array of coordinates, a list of ids, or a fit: its result, its
    model or its folder. A fit supplies the defaults of `features`, `metric` and `scale`. A fair radius holds 1/k of
    the weight, and `k` defaults to the number of centers. `group` names a column by which to break the figures down.
    The other arguments are those of `fit` and `assign`.
    """
    model = model_of(centers) if isinstance(centers, Earlier) else None
    reading = reading_of(
        features, lat, lon, point, metric, id=id, has_distances=distances is not None, pair_columns=pair_columns
    )
    given, limits = (
        arguments_of(data, reading, weight, distances, engine, model=model, others=[group]),
        limits_of(within),
    )
    labels = {"cluster_column": cluster_column, "distance_column": distance_column, "outlier_column": outlier_column}
    new = labels | {"outlier_column": outlier_column if outliers else None}
    check_free(given.table.columns, **new, radius_column=radius_column, ratio_column=ratio_column)
    group = group and given.table.label_column(group, "group")
    siting = given.siting(sites, site_id, centers if model is None else None, "centers")
    if (listed := siting.fixed if model is None else centers_of(model, given)) is None:
        raise InputError(f"An audit needs 1 to {MAX_K:,} centers; got 0.")
    method: dict[str, Any] = {
        "algorithm": algorithm,
        "delta": delta,
        "seed": seed,
        "engine": engine,
        "working_set": working_set,
    }
    settings = Settings(1, on_invalid=on_invalid, outliers=outliers, scratch=scratch, sample=sample, **method)
    settings = audit_settings(settings, len(listed.points), model, given, k, scale)
    table, columns = replace(siting, fixed=listed).limit(given).table, given.columns

    with given.held():
        survey = survey_table(table, columns, settings, listed.points, sites=siting.points["sites"])
        with rated(label(table, survey.model, columns, **labels), survey, columns, radius_column, ratio_column) as rows:
            shares = total(rows, survey.model, columns, (survey.rows, survey.fingerprint), limits, group, ratio_column)
        spared = summarise(table, survey.model, columns).outliers if outliers else None
    for warning in survey.warnings:
        warnings.warn(warning, SparkFairWarning, stacklevel=2)
    surveyed = {field.name: getattr(survey, field.name) for field in fields(AuditResult) if hasattr(survey, field.name)}
    return AuditResult(k=settings.k, assignments=rows.native(), outliers=spared, **surveyed, **vars(shares))


def centers_of(model: Model, inputs: Inputs) -> Listed:
    check_kind(model, inputs.metric)
    if isinstance(inputs.table, MatrixTable):
        return Listed(inputs.table.centers_of(model, "centers")[:, None].astype(np.float64))
    check_coordinates(model, inputs.columns.features)
    return Listed(model.centers)


def audit_settings(
    settings: Settings, count: int, model: Model | None, inputs: Inputs, k: int | None, scale: str | None
) -> Settings:
    """What the caller left open comes from the `count` of centers, and from their `model` if they are a fit's."""
    check_axis_order(inputs.columns.features, inputs.metric)
    scale, alpha = (scale or model.geometry.scale, model.alpha) if model else (scale or Settings.scale, None)
    return replace(settings, k=count if k is None else k, alpha=alpha or math.inf, metric=inputs.metric, scale=scale)
