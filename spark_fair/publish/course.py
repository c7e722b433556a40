"""The course that every output folder takes: look for a retry, open the data, do the work, and publish."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from spark_fair.context import Context
from spark_fair.core.notes import taking_notes
from spark_fair.inputs.job import Job
from spark_fair.inputs.opening import open_job
from spark_fair.model import Model
from spark_fair.publish.destination import Destination, Published, open_destination
from spark_fair.publish.exports.formats import check_exports
from spark_fair.publish.record import files_of_frames, paths_read, record_of, settled_record
from spark_fair.publish.table_rows import check_table, named_columns, table_of
from spark_fair.publish.trips import write_trips
from spark_fair.request import Output, Request
from spark_fair.results.summary import Summary
from spark_fair.storage.location import Location
from spark_fair.storage.publishing import ASSIGNMENTS
from spark_fair.storage.summary_format import summary_of


@dataclass(frozen=True, eq=False)
class Draft:
    """An output folder while it is being filled. `record` is what a retry will compare."""

    output: Output
    context: Context
    destination: Destination
    record: dict[str, Any]

    @property
    def folder(self) -> Location:
        """The place to write files to."""
        return self.destination.draft

    def whole(self, summary: Summary) -> Summary:
        """Add to a summary what was asked, and the stages so far."""
        return summary_of(self.context.stages, self.record, summary | {"application_id": self.context.application_id})


def publish(
    request: Request,
    context: Context,
    write: Callable[[Job, Draft], Summary],
    model: Model | None = None,
    recorded: Mapping[str, Any] | None = None,
) -> Published:
    """Publish what `write` puts into a draft, and then write the table. A retry of a finished date writes no draft.

    `model` is as for `open_job`, and `recorded` is what the command adds to the summary's settings.
    """
    output = request.output
    assert output is not None
    with taking_notes(request.accept), ExitStack() as held:
        job = cache(lambda: held.enter_context(open_job(request, context, model)))  # A retry seldom needs the rows.
        read = files_of_frames(request)
        record = record_of(request, context, job, model, recorded or {})
        read += paths_read(request, record)
        table = table_of(request, context)
        destination = held.enter_context(
            open_destination(context, output, record, read, lambda: settled_record(record, job())["settings"])
        )
        published = destination.finished
        if published is None:
            draft = Draft(output, context, destination, settled_record(record, job()))
            destination.check_shared(job().inputs.table.is_spark and request.writes_rows, context)
            if table:
                check_table(table, job())
            check_exports(output.export, job())
            figures = write(job(), draft)
            write_trips(job(), draft.folder)
            summary = draft.whole(figures)
            if summary.get("failed_gates"):
                return destination.reject(summary)
            published = destination.publish(summary)
        if table:  # while the folder is still locked
            weight = published.summary.get("total_weight")
            table.replace(published.place / ASSIGNMENTS, lambda: named_columns(job()), weight)
            return replace(published, line=f"{published.line}\nTable: {table.name}, run_date {output.run_date}")
        return published
