"""Writing `trips/`, the table of minutes of a run on roads, in the long form that `--distances` reads."""

from collections.abc import Iterable, Iterator
from itertools import chain

import pyarrow as pa
import pyarrow.parquet as pq

from spark_fair.engines.adapter import adapter_of
from spark_fair.inputs.job import Job
from spark_fair.inputs.roads.road_table import RoadTable
from spark_fair.storage.location import Location
from spark_fair.storage.publishing import SUCCESS, TRIPS


def write_trips(job: Job, draft: Location) -> None:
    """Write the trips into the draft of a result, if the run has routed them."""
    table = job.inputs.table
    if not isinstance(table, RoadTable):
        return
    matrix = table.matrix

    def lines(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return chain.from_iterable(map(matrix.lines, batches))

    folder = draft / TRIPS
    with job.context.stage("write"):
        rows = table.project(matrix.columns)
        if table.is_spark:
            rows = adapter_of(rows.sparkSession).arrow_ready(rows)
            rows.mapInArrow(lines, "from_id string, to_id string, travel_time double").write.parquet(folder.uri)
            for marker in (SUCCESS, f".{SUCCESS}.crc"):  # Spark's own would vouch for a run that may yet fail.
                (folder / marker).delete()
        else:
            folder.make_folder()
            for number, batch in enumerate(lines(rows)):
                pq.write_table(pa.table(batch), content := pa.BufferOutputStream())
                (folder / f"part-{number:05}.parquet").write_chunks([content.getvalue().to_pybytes()])
        job.context.stages.count_pass()
