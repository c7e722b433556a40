"""What the Python functions add to a fit by further passes over the table, where the commands write files."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_fair.api.job import Job
from spark_fair.pipeline.labelling import summarise
from spark_fair.pipeline.nearest_center import keys_of
from spark_fair.pipeline.results import FitResult
from spark_fair.pipeline.row_ids import Names, name_rows
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix.table import MatrixTable


def completed(results: Sequence[FitResult], job: Job, ordered: Table | None) -> list[FitResult]:
    """Add the ids and positions of the centers, from one pass for all results, and the totals of the outliers.

    `ordered` is the table as it was given, if its rows have an order.
    """
    table = job.inputs.table
    columns = job.inputs.columns
    matrix = table if isinstance(table, MatrixTable) else None
    if matrix or job.siting.sites:
        ordered = None  # the centers are sites, and no rows
    needs_row_ids = columns.id is not None and (matrix is None or matrix.sites_are_numbers)
    found = Names()
    if not results:
        return []
    seen = (results[0].rows, results[0].fingerprint)
    if ordered or needs_row_ids:
        centers = np.vstack([result.model.centers for result in results])
        found = name_rows(ordered or table, columns, results[0].model, centers, seen)

    def positions(result: FitResult) -> np.ndarray | None:
        if ordered:
            return np.array([-1 if row is None else row.position for row in found.at(keys_of(result.model.centers))])
        is_square = matrix and matrix.pair_count is None and len(matrix.matrix.sites) == result.rows
        return result.centers if is_square else None

    has_ids = job.siting.id_name(job.inputs) is not None
    return [
        replace(
            result,
            center_ids=tuple(job.siting.ids(job.inputs, result.model, found)) if has_ids else None,
            center_indices=positions(result),
            outliers=summarise(table, result.model, columns, seen).outliers if result.model.sparing else None,
        )
        for result in results
    ]
