"""The rules for centers that come from an earlier result: to audit, to label by, to start from, or as sites."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.assignment import Assignment, keys_of
from spark_fair.core.geometry import Geometry
from spark_fair.core.notes import assume
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.doubting import check_coordinates
from spark_fair.inputs.earlier import EarlierFit
from spark_fair.inputs.job import Job
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.places.lists import Listed, Others
from spark_fair.inputs.places.same_places import at_same_places, in_crs_of
from spark_fair.inputs.rows import Inputs, axes_of
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.inputs.values import crs
from spark_fair.inputs.values.decoding import Decoder
from spark_fair.inputs.values.spatial import in_degrees
from spark_fair.model import Model
from spark_fair.radii.source import most_driver_rows

_SITES_PER_CENTER = 4  # At least so many rows become sites for each previous center.


def centers_of(model: Model, inputs: Inputs, others: Others | None = None, id_name: str | None = None) -> Listed:
    """Return the centers of a model as a list of places for these inputs. `id_name` is one of their `others`."""
    check_kind(model, inputs.metric)
    if isinstance(inputs.table, MatrixTable):
        return Listed(inputs.table.centers_of(model, "centers")[:, None].astype(np.float64), others=others)
    model = _converted(model, inputs, "The centers of the fit")
    check_coordinates(model, inputs.columns.features)
    if others is None or id_name is None:
        return Listed(model.centers, others=others)
    ids = pa.array(others.texts[id_name], pa.string(), from_pandas=True)
    return Listed(model.centers, ids, id_name, others=others)


def centers_of_fit(fit: EarlierFit, inputs: Inputs) -> Listed:
    """Return the centers of a fit as a list of places, with any ids and further columns that it has for them."""
    if fit.center_ids is not None:
        return centers_of(fit.model, inputs, Others(pd.DataFrame({"id": fit.center_ids}, dtype=object)), "id")
    frame = fit.centers()
    if frame is None:
        return centers_of(fit.model, inputs)
    table = as_table(frame)
    table.is_text = True
    others = Others.of_list(table)
    id_name = fit.summary.get("settings", {}).get("id")
    if id_name not in frame and len(frame.columns) > 1 and not frame.columns[1].startswith(fit.model.features):
        id_name = frame.columns[1]  # the ids of its sites
    return centers_of(fit.model, inputs, others, id_name if others and id_name in others.texts else None)


def is_stretched(model: Model) -> bool:
    """Tell whether a model measures on a plane that gets the distances at its centers wrong."""
    return model.crs is not None and crs.stretch(model.centers, model.crs) > crs.MOST_STRETCH


def for_audit(model: Model) -> Model:
    """Return the model by which to audit its centers: itself, or one in degrees if its plane stretches distances."""
    if model.geometry.metric != "euclidean" or model.geometry.scale != "none" or not is_stretched(model):
        return model
    features = axes_of(model.features[0].rpartition(".")[0], "haversine")
    centers = np.ascontiguousarray(in_degrees(model.centers, model.crs))
    return Model(Assignment(Geometry("haversine"), centers), features, model.alpha)


def _converted(model: Model, inputs: Inputs, what: str) -> Model:
    """Return a model with the same centers in the CRS of the rows, or the model itself if it needs none.

    Centers on a plane without a CRS are taken to lie on that of the rows' own map.
    """
    is_on_globe = model.geometry.metric == "haversine"
    own_plane = crs.plane_of(inputs.spatial.stated) if inputs.spatial else None
    stated = crs.DEGREES if is_on_globe else model.crs or (own_plane if model.has_coordinates else None)
    if stated is None or inputs.crs is None or crs.is_same(stated, inputs.crs):
        return model
    centers = in_crs_of(inputs, model.centers[:, ::-1] if is_on_globe else model.centers, stated, what)
    return Model(
        Assignment(Geometry(inputs.metric), centers), inputs.columns.features, model.alpha, crs=crs.plane_of(inputs.crs)
    )


def as_previous(model: Model, inputs: Inputs, sites: Listed | None = None) -> Model:
    """Return the model of an earlier run in the coordinates of this one, or raise if it cannot serve as a start."""
    given = model
    model = _converted(model, inputs, "The previous centers")
    remedy = f" Leave out {spelled('previous')} to start afresh."
    if model.geometry.metric != inputs.metric:
        raise InputError(
            f"The previous centers are for {model.geometry.metric} distances, not {inputs.metric}.{remedy}"
        )
    check_coordinates(model, inputs.columns.features, remedy=remedy)
    if model is given and not (inputs.spatial and inputs.spatial.target):
        return model
    return replace(model, assignment=model.assignment.at(at_same_places(model.centers, inputs, sites)))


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
        return inputs if model.assignment.outliers else replace(inputs, table=inputs.table.limited_to(centers))
    if len(features) > 1:
        check_model_width(len(features), model)
    check_coordinates(model, features, may_rename=True)
    if is_stretched(model):
        assume(
            f"The model measures on the plane of {crs.name_of(str(model.crs))}, which stretches distances at its "
            "centers, and the rows are labelled likewise. Fit it again for great-circle km."
        )
    return inputs


def check_model_width(width: int, model: Model) -> None:
    """Refuse rows that have another number of coordinates than the model's centers."""
    if model.has_coordinates and width != model.centers.shape[1]:
        raise InputError(
            f"The model has {model.centers.shape[1]} coordinates, from {', '.join(model.features)}; got {width}."
        )


def with_previous_sites(job: Job, previous: Model) -> Job:
    """Return the job with the previous centers among its allowed sites."""
    table = job.inputs.table
    sites = job.siting.sites
    if isinstance(table, MatrixTable):
        if sites is None:  # every destination is a site already
            return job
        numbers = table.centers_of(previous)
        sites = _extended(sites, numbers[numbers >= 0, None].astype(np.float64))
    elif sites is not None:
        sites = _extended(sites, previous.centers)
    else:
        most = max(most_driver_rows(previous.centers.shape[1]), _SITES_PER_CENTER * len(previous.centers))
        points = _rows_as_sites(job, previous, most)
        if np.isin(keys_of(previous.centers), keys_of(points)).all():  # so the rows are all the sites there are
            return job
        sites = _extended(Listed(points), previous.centers)
        if len(points) >= most:
            assume(
                f"With {spelled('previous_as_sites')}, the sites are the previous centers and {most:,} of the rows. "
                "The bounds speak of those sites alone."
            )
    return job.with_siting(replace(job.siting, sites=sites))


def _extended(sites: Listed, points: np.ndarray) -> Listed:
    """Add those of `points` that the list lacks. They have no id, and under a matrix no place to be drawn at."""
    new = points[~np.isin(keys_of(points), keys_of(sites.points))]
    extended = replace(sites, points=np.vstack([sites.points, new]))
    if sites.ids is not None:
        extended = replace(extended, ids=pa.concat_arrays([sites.ids, pa.nulls(len(new), sites.ids.type)]))
    if sites.places is not None:
        extended = replace(extended, places=np.pad(sites.places, ((0, len(new)), (0, 0)), constant_values=np.nan))
    if sites.limits is not None:
        extended = replace(extended, limits=np.pad(sites.limits, ((0, len(new)), (0, 0)), constant_values=np.nan))
    return extended


def _rows_as_sites(job: Job, previous: Model, most: int) -> np.ndarray:
    """Gather the distinct points of positive weight in one pass, or `most` of them if there are more."""
    table = job.inputs.table
    decoder = table.decoder(job.inputs.columns, job.inputs.metric)
    width = previous.centers.shape[1]

    def merge(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        joined = np.vstack([left, right])
        return _thinned(joined, most) if len(joined) > 2 * most else joined

    with job.context.stages.stage("sites"):
        found = table.fold(job.inputs.columns, partial(_measured, decoder, previous), merge, np.empty((0, width + 1)))
        job.context.stages.count_pass()
    return _thinned(found, most)[:, 1:]


def _measured(decoder: Decoder, previous: Model, batch: pa.RecordBatch) -> np.ndarray:
    """Return a batch's points of positive weight, each behind its distance to the previous centers."""
    numbers = decoder(batch)
    points = numbers.points if numbers.weights is None else numbers.points[numbers.weights > 0]
    if not len(points) or points.shape[1] != previous.centers.shape[1]:  # the fit will say what is wrong
        return np.empty((0, previous.centers.shape[1] + 1))
    return np.column_stack([previous.assignment.nearest(points)[1], points + 0.0])


def _thinned(measured: np.ndarray, most: int) -> np.ndarray:
    """Keep `most` distinct rows of `_measured`, whatever their order and however often they were thinned before.

    Half are those at the previous centers and those farthest from them, which may need a center of their own. The
    others have the least hashes, and so are a random sample.
    """
    distinct = measured[np.unique(keys_of(measured[:, 1:]), return_index=True)[1]]
    if len(distinct) <= most:
        return distinct
    urgency = np.where(distinct[:, 0] == 0, np.inf, distinct[:, 0])
    is_kept = np.zeros(len(distinct), bool)
    is_kept[np.argsort(-urgency, kind="stable")[: most // 2]] = True
    is_kept[np.flatnonzero(~is_kept)[: most - most // 2]] = True
    return distinct[is_kept]
