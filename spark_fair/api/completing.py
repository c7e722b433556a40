"""What the Python functions add to a fit by further passes over the table, where the commands write files."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_fair.api.figures import change_figures, fit_figures, service_figures, share_figures, summary_for_caller
from spark_fair.api.job import Job
from spark_fair.api.places.naming import Naming, points_to_name
from spark_fair.pipeline.applying.labelling import summarise
from spark_fair.pipeline.applying.nearest_center import keys_of
from spark_fair.pipeline.applying.row_ids import Names, name_rows
from spark_fair.pipeline.results import FitResult
from spark_fair.report.presentation import Presentation
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix.table import MatrixTable


def completed(results: Sequence[FitResult], job: Job, ordered: Table | None) -> list[FitResult]:
    """Add the ids and positions of the centers, from one pass for all results, the outliers and the presentation.

    `ordered` is the table as it was given, if its rows have an order.
    """
    if not results:
        return []
    table = job.inputs.table
    columns = job.inputs.columns
    matrix = table if isinstance(table, MatrixTable) else None
    if matrix or job.siting.sites:
        ordered = None  # the centers are sites, and no rows
    needs_rows = columns.id is not None and (matrix is None or matrix.sites_are_numbers or job.request.reading.places)
    found = Names()
    if ordered or needs_rows:
        first = results[0]
        points = np.vstack([each for result in results for each in (result.model.centers, points_to_name(job, result))])
        found = name_rows(ordered or table, columns, first.model, points, (first.rows, first.fingerprint))

    def positions(result: FitResult) -> np.ndarray | None:
        if ordered:
            return np.array([-1 if row is None else row.position for row in found.at(keys_of(result.model.centers))])
        is_square = matrix and matrix.pair_count is None and len(matrix.matrix.sites) == result.rows
        return result.centers if is_square else None

    return [_presented(replace(result, center_indices=positions(result)), Naming(job, found)) for result in results]


def _presented(result: FitResult, naming: Naming) -> FitResult:
    job = naming.job
    model = result.model
    if job.siting.id_name(job.inputs) is not None:
        result = replace(result, center_ids=tuple(naming.ids(model)))
    if result.comparison is not None:
        changes = naming.changes(model, result.comparison)
        result = replace(result, comparison=replace(result.comparison, changes=changes))
    assert result.center_weights is not None
    totals = {"weight": result.center_weights}
    outlier_places = None
    if model.sparing:
        summary = summarise(job.inputs.table, model, job.inputs.columns, (result.rows, result.fingerprint))
        result = replace(result, outliers=summary.outliers)
        totals = summary.by_cluster
        outlier_places = summary.outlier_places

    figures = {
        **service_figures(job, result, naming.found),
        **share_figures(model, result.outliers, result.within_distance, result.groups),
        **fit_figures(result),
        "changes": change_figures(result.changes, None) if result.changes else None,
        "failed_gates": [],
    }
    scene = naming.scene(result, totals, result.groups, outlier_places)
    return replace(result, _presentation=Presentation(summary_for_caller(job, figures), scene))
