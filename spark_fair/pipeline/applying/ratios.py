"""Each row's fair radius and ratio under given centers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from spark_fair.algorithms.passes.reach import ratios
from spark_fair.core.settings import Columns
from spark_fair.pipeline.applying.nearest_center import Service, spread
from spark_fair.pipeline.results import Survey
from spark_fair.tables.frames.table import Table


@contextmanager
def rated(table: Table, survey: Survey, columns: Columns, radius_column: str, ratio_column: str) -> Iterator[Table]:
    """The table with each row's fair radius and ratio, or nulls for an invalid row. Lazy on Spark.

    Executors drop the sample at the end of the block, and fetch it again if the table is used later.
    """
    schema = pa.schema([(radius_column, pa.float64()), (ratio_column, pa.float64())])
    with table.shared(survey.fair_radii) as fetch:
        rater = _Rater(Service.of(table, survey.model, columns), survey.fairness, fetch)
        yield table.with_columns(columns, rater, schema)


@dataclass(frozen=True, eq=False)
class _Rater:
    service: Service
    fairness: float
    fetch: Callable[[], Callable[[Any], np.ndarray]]

    def __call__(self, batch: pa.RecordBatch) -> list[pa.Array]:
        numbers = self.service.decoder(batch)
        weight, _, distance, is_outlier = self.service(numbers)
        radius = self.fetch()(self.service.measurable(numbers)) if len(distance) else np.empty(0)
        ratio = ratios(distance, radius)
        # An estimate above the proven fairness is known to be too high. The proof leaves out rows of weight 0.
        is_over = (ratio > self.fairness) & (weight > 0) & ~is_outlier
        radius[is_over] = distance[is_over] / self.fairness
        ratio[is_over] = self.fairness
        return [spread(values, numbers.valid) for values in (radius, ratio)]
