"""What the exports are made of: the small tables of a plan, and its rows as they were written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.inputs.job import Job
from spark_fair.inputs.values.decoding import is_text
from spark_fair.inputs.values.points import as_wkt, shapes_in
from spark_fair.inputs.values.spatial import Spatial
from spark_fair.model import Model
from spark_fair.storage.location import Location
from spark_fair.storage.parquet_files import batches_in


@dataclass(frozen=True, eq=False)
class Tables:
    """`centers`, `changes` and `groups` are the tables of those CSV files, and `parts` the files of `assignments/`.

    `center_places` are in the input's coordinates. `shapes` are the geometry columns among the rows' columns.
    `sentences` say in words what the `summary` holds.
    """

    job: Job
    model: Model
    centers: pd.DataFrame
    center_places: np.ndarray
    changes: pd.DataFrame | None
    groups: pd.DataFrame | None
    parts: Sequence[Location]
    shapes: Sequence[Spatial]
    summary: dict[str, Any]
    sentences: Sequence[str] = ()

    def brief_columns(self, names: Sequence[str]) -> list[str]:
        """Choose among the rows' columns those that say who a row is and how it is served. No shape is among them."""
        job = self.job
        columns = job.inputs.columns
        told = [columns.id, *(() if columns.id else columns.features), job.group, *columns.amounts]
        left_out = {*job.inputs.table.columns} - {*told} | {each.column for each in self.shapes}
        return [name for name in names if name not in left_out]

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Read the labelled rows back."""
        for part in self.parts:
            for batch in batches_in(part):
                yield pa.RecordBatch.from_arrays([_as_utf8(column) for column in batch.columns], schema=batch.schema)

    def with_wkt(self, batch: pa.RecordBatch) -> dict[str, pa.Array]:
        """Return the columns of a batch by name, with each geometry as WKT."""
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        return columns | {each.column: as_wkt(shapes_in(columns[each.column], each.column)) for each in self.shapes}


def _as_utf8(column: pa.Array) -> pa.Array:
    """Return the column with an escape for each byte of its text that is no UTF-8, which Spark lets through."""
    try:
        if is_text(column):
            column.validate(full=True)
    except pa.ArrowInvalid:
        texts = column.cast(pa.large_binary()).to_pylist()
        return pa.array(
            [None if text is None else text.decode(errors="backslashreplace") for text in texts], column.type
        )
    return column
