"""The rules for centers that come from an earlier result."""

import os
from dataclasses import replace

from spark_fair.api.inputs import AnyInputs, Inputs, check_axis_order
from spark_fair.core.model import Model
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.pipeline.results import FitResult
from spark_fair.storage.model_format import load_model
from spark_fair.tables.matrix.table import MatrixTable
from spark_fair.tables.values.names import axis_of, folded

Earlier = FitResult | Model | str | os.PathLike


def model_of(given: Earlier) -> Model:
    return given.model if isinstance(given, FitResult) else given if isinstance(given, Model) else load_model(given)


def check_coordinates(model: Model, features: tuple[str, ...], *, may_rename: bool = False, remedy: str = "") -> None:
    """Coordinates go by position, so names that are partly the model's, or in another order, are likely a slip.

    Where naming other columns is the point, as in labelling, the caller `may_rename` any that keep their place.
    """
    theirs, ours = [*map(folded, model.features)], [*map(folded, features)]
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
    """Sites of a table and coordinates cannot stand in for each other."""
    if model.has_coordinates == (metric == "precomputed"):
        kinds = "coordinates", "a table of distances"
        raise InputError(
            f"The model is for {kinds[not model.has_coordinates]}, and this run has {kinds[model.has_coordinates]}."
        )


def for_labelling(inputs: AnyInputs, model: Model) -> AnyInputs:
    """A row that reaches no center cannot be labelled, unless the model knows outliers."""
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
