"""What the Python functions add to a fit by further passes over the table, where the commands write files."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_fair.api.arguments import Arguments
from spark_fair.api.sites import Siting
from spark_fair.pipeline.labelling import summarise
from spark_fair.pipeline.nearest_center import keys_of
from spark_fair.pipeline.results import FitResult
from spark_fair.pipeline.row_ids import Names, name_rows
from spark_fair.tables.matrix.table import MatrixTable


def completed(results: Sequence[FitResult], given: Arguments, siting: Siting) -> list[FitResult]:
    """With the centers' ids and positions, from one pass for all, and with the totals of the outliers."""
    table, columns, found = given.table, given.columns, Names()
    is_linked, has_ids = isinstance(table, MatrixTable), siting.id_name(given) is not None
    ordered = None if is_linked or siting.sites else given.ordered
    if results and (ordered or (columns.id is not None and getattr(table, "sites_are_numbers", True))):
        centers = np.vstack([result.model.centers for result in results])
        found = name_rows(ordered or table, columns, results[0].model, centers)

    def complete(result: FitResult) -> FitResult:
        model, indices = result.model, None
        if ordered:
            indices = np.array([-1 if row is None else row.position for row in found.at(keys_of(model.centers))])
        elif isinstance(table, MatrixTable) and table.pair_count is None and len(table.matrix.sites) == result.rows:
            indices = result.centers
        return replace(
            result,
            center_ids=tuple(siting.ids(given, model, found)) if has_ids else None,
            center_indices=indices,
            outliers=summarise(table, model, columns).outliers if model.sparing else None,
        )

    return [complete(result) for result in results]
