"""The rules for centers that come from an earlier result."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.api.inputs import Inputs, check_axis_order
from spark_fair.api.places.others import Others
from spark_fair.api.places.sites import Listed
from spark_fair.core.model import Model
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.pipeline.results import FitResult
from spark_fair.storage.model_format import load_model
from spark_fair.tables.matrix.table import MatrixTable
from spark_fair.tables.values.names import axis_of, folded

if TYPE_CHECKING:
    from pyspark.ml import Transformer

Earlier: TypeAlias = "FitResult | Model | Transformer | str | os.PathLike[str]"


def is_earlier(given: object) -> bool:
    """Tell whether `given` stands for a fit, and not for a list of places."""
    is_stage = any(kind.__module__.startswith("pyspark.ml") for kind in type(given).__mro__)
    return isinstance(given, FitResult | Model | str | os.PathLike) or (is_stage and hasattr(given, "uid"))


def model_of(given: Earlier) -> Model:
    """Return the model of a result, of a fitted estimator or pipeline, of a folder, or the model itself."""
    if isinstance(given, Model):
        return given
    if isinstance(given, str | os.PathLike):
        return load_model(given)
    models = _models_within(given)
    if len(models) != 1:
        raise InputError(
            "A model must be a result, a fitted FairKCenterModel, a PipelineModel with exactly one of those, or the "
            f"path of any of them; got a {type(given).__name__} that holds {len(models)}."
        )
    return models[0]


def _models_within(given: object) -> list[Model]:
    if isinstance(model := getattr(given, "model", None), Model):
        return [model]
    stages = getattr(given, "stages", None)
    return [model for stage in stages for model in _models_within(stage)] if isinstance(stages, list) else []


def centers_of(model: Model, inputs: Inputs, others: Others | None = None, id_name: str | None = None) -> Listed:
    """Return the centers of a model as a list of places for these inputs. `id_name` is one of their `others`."""
    check_kind(model, inputs.metric)
    if isinstance(inputs.table, MatrixTable):
        return Listed(inputs.table.centers_of(model, "centers")[:, None].astype(np.float64), others=others)
    check_coordinates(model, inputs.columns.features)
    if plane := inputs.table.plane(inputs.columns):
        plane.check_like(model.crs, inputs.metric, "the centers of the fit")
    if others is None or id_name is None:
        return Listed(model.centers, others=others)
    ids = pa.array(others.texts[id_name], pa.string(), from_pandas=True)
    return Listed(model.centers, ids, id_name, others=others)


def centers_of_fit(given: Earlier, inputs: Inputs) -> Listed:
    """Return the centers of a fit as a list of places, with their ids if it is a result that has any."""
    if isinstance(given, FitResult) and given.center_ids is not None:
        return centers_of(given.model, inputs, Others(pd.DataFrame({"id": given.center_ids}, dtype=object)), "id")
    return centers_of(model_of(given), inputs)


def check_coordinates(model: Model, features: tuple[str, ...], *, may_rename: bool = False, remedy: str = "") -> None:
    """Refuse features that are partly the model's, or in another order: coordinates go by position.

    Where naming other columns is the point, as in labelling, the caller `may_rename` any that keep their place.
    """
    theirs = [folded(name) for name in model.features]
    ours = [folded(name) for name in features]
    common = set(theirs) & set(ours) if model.has_coordinates else set()
    axes = [axis_of(name) for name in (*model.features[:2], *features[:2])]
    is_turned = len(theirs) == 2 and axes in (["lat", "lon", "lon", "lat"], ["lon", "lat", "lat", "lon"])
    if (
        is_turned
        or any(theirs.index(name) != ours.index(name) for name in common)
        or (common and theirs != ours and not may_rename)
    ):
        raise InputError(
            f"The earlier centers have the coordinates {', '.join(model.features)}, in that order; "
            f"this run names {', '.join(features)}.{remedy}"
        )


def check_previous(model: Model, inputs: Inputs) -> None:
    remedy = f" Leave out {spelled('previous')} to start afresh."
    if model.geometry.metric != inputs.metric:
        raise InputError(
            f"The previous centers are for {model.geometry.metric} distances, not {inputs.metric}.{remedy}"
        )
    check_coordinates(model, inputs.columns.features, remedy=remedy)
    if plane := inputs.table.plane(inputs.columns):
        plane.check_like(model.crs, inputs.metric, "the previous centers")


def check_kind(model: Model, metric: str) -> None:
    """Refuse a model of coordinates for a matrix of distances, and the reverse."""
    if model.has_coordinates and metric == "precomputed":
        raise InputError("The model is for coordinates, and this run has a table of distances.")
    if not model.has_coordinates and metric != "precomputed":
        raise InputError("The model is for a table of distances, and this run has coordinates.")


def for_labelling(inputs: Inputs, model: Model) -> Inputs:
    """Check the inputs against the model. A row that reaches no center is unusable, unless it may be an outlier."""
    check_kind(model, inputs.metric)
    if inputs.metric != model.geometry.metric:
        raise InputError(
            f"The model measures {model.geometry.metric} distances, not {inputs.metric}. Use {spelled('features')}."
        )
    features = inputs.columns.features
    if isinstance(inputs.table, MatrixTable):
        centers = inputs.table.centers_of(model, "centers")
        return inputs if model.sparing else replace(inputs, table=inputs.table.limited_to(centers))
    if len(features) > 1:
        check_width(len(features), model)
    check_coordinates(model, features, may_rename=True)
    if features != model.features:
        check_axis_order(features, inputs.metric)
    return inputs


def check_width(width: int, model: Model) -> None:
    if model.has_coordinates and width != model.centers.shape[1]:
        raise InputError(
            f"The model has {model.centers.shape[1]} coordinates, from {', '.join(model.features)}; got {width}."
        )
