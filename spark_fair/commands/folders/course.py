"""The course that every command takes: look for a retry, open the files, do the work, and publish the folder."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from spark_fair.api.figures import Figures
from spark_fair.api.job import Job
from spark_fair.api.request import Request
from spark_fair.commands.exports.formats import check_exports
from spark_fair.commands.folders.inputs import open_job, unwanted_columns
from spark_fair.commands.folders.summary import FURTHER_FILES, record_of, settled_record
from spark_fair.commands.folders.table_rows import check_table, named_columns, table_of
from spark_fair.core.model import Model
from spark_fair.report.scene import Scene
from spark_fair.runs.context import Context
from spark_fair.runs.destination import Destination, Outcome, open_destination
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.storage.location import Location
from spark_fair.storage.summary_format import summary_of

log = logging.getLogger(__name__)

ASSIGNMENTS = "assignments"


@dataclass(frozen=True, eq=False)
class Work:
    """What a command has at hand while it fills its draft. `record` is what a retry will compare.

    `unwanted_columns` are those of the input that are not to be written with the labels.
    """

    run: Context
    values: Values
    job: Job
    destination: Destination
    record: dict[str, Any]
    unwanted_columns: list[str]

    @property
    def draft(self) -> Location:
        return self.destination.draft

    @property
    def added_columns(self) -> list[str]:
        """The names of the columns that this run adds to the rows."""
        settings = self.record["settings"]
        added = [settings[key] for key in self.job.request.new_columns if key in settings]
        return [*added, *filter(None, [self.job.before_column])]

    def on(self, job: Job) -> "Work":
        return replace(self, job=job)

    def summary(self, figures: Figures) -> dict[str, Any]:
        return summary_of(self.run.stages, self.record, figures | {"application_id": self.run.application_id})

    def write_report(self, figures: Figures, scene: Scene | None = None) -> None:
        """Write `report.html`. If that fails, add a warning to `figures`."""
        with self.run.stage("report"):
            try:
                from spark_fair.report import pages  # which loads Matplotlib

                page = pages.render(self.summary(figures), scene)
            except Exception as error:  # a run may have taken hours, and is whole without its picture
                log.debug("The report failed here.", exc_info=True)
                warning = f"report.html could not be made: {error!r}. --verbose shows where."
                self.run.warn(warning)
                figures["warnings"] = [*figures["warnings"], warning]
                return
            (self.draft / "report.html").write_text(page)


def to_folder(
    run: Run,
    values: Values,
    request: Request,
    engine: str,
    fill: Callable[[Work], Figures],
    recorded: Mapping[str, Any],
    model: Model | None = None,
) -> Outcome:
    """Publish what `fill` writes, unless a finished run of the same date has done so already.

    `model` is as for `job_of`, and `recorded` is what the command adds to the summary's settings.
    """
    record = record_of(run, values, request, model, recorded)
    read_paths = [dated(values, name) for name in FURTHER_FILES]
    read_paths += [record["settings"].get(name) for name in ("model", "centers", "compare")]
    return publish(run, values, record, read_paths, partial(open_job, run, values, request, engine, model), fill)


def publish(
    run: Context,
    values: Values,
    record: dict[str, Any],
    read_paths: Sequence[str | None],
    opened: Callable[[], AbstractContextManager[Job]],
    fill: Callable[[Work], Figures],
) -> Outcome:
    """Do what `to_folder` does, for a job that `opened` gives and that `record` describes. Then write the table."""
    table = table_of(run, values)
    with open_destination(run, values, record, read_paths, partial(_settled_settings, record, opened)) as destination:
        named: Callable[[], list[str]] = partial(_named_columns, record, opened)
        outcome = destination.finished
        if outcome is None:
            with opened() as job:
                unwanted = unwanted_columns(job, values.get("keep_columns"))
                work = Work(run, values, job, destination, settled_record(record, job), unwanted)
                if table:
                    check_table(table, job, record["settings"])
                    named = partial(named_columns, job, record["settings"])
                if formats := values.get("export"):
                    check_exports(formats, job, job.inputs.table.without(unwanted), work.added_columns)
                summary = work.summary(fill(work))
            if summary.get("failed_gates"):
                return destination.reject(summary)
            outcome = destination.publish(summary)
        if table:  # while the folder is still locked
            table.replace(outcome.place / ASSIGNMENTS, named, outcome.summary.get("total_weight"))
            return replace(outcome, line=f"{outcome.line}\nTable: {table.name}, run_date {values['run_date']}")
        return outcome


def _settled_settings(record: dict[str, Any], opened: Callable[[], AbstractContextManager[Job]]) -> dict[str, Any]:
    with opened() as job:
        return settled_record(record, job)["settings"]


def _named_columns(record: dict[str, Any], opened: Callable[[], AbstractContextManager[Job]]) -> list[str]:
    with opened() as job:
        return named_columns(job, record["settings"])


def log_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)
