"""`previous_as_sites`: letting a center stay at a place that is no longer a row or a listed site."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from spark_fair.assignment import keys_of
from spark_fair.core.notes import assume
from spark_fair.core.spelling import spelled
from spark_fair.inputs.job import Job
from spark_fair.inputs.places.sites import Listed
from spark_fair.inputs.tables.matrix.table import MatrixTable
from spark_fair.inputs.tables.values.decoding import Decoder
from spark_fair.model import Model
from spark_fair.radii.source import most_driver_rows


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
        most = max(most_driver_rows(previous.centers.shape[1]), 4 * len(previous.centers))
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
    return np.column_stack([previous.nearest(points)[1], points + 0.0])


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
