"""The course that every command takes: look for a retry, open the files, do the work, and publish the folder."""

import importlib
import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from spark_fair.api.job import Job
from spark_fair.api.request import Request
from spark_fair.commands.inputs import open_job
from spark_fair.commands.summary import FURTHER_FILES, digest_of_points, record_of, settled_record
from spark_fair.core.model import Model
from spark_fair.runs.destination import Destination, Outcome, open_destination
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.storage.location import Location
from spark_fair.storage.summary_format import summary_of

log = logging.getLogger(__name__)

Figures = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Work:
    """What a command has at hand while it fills its draft. `record` is what a retry will compare."""

    run: Run
    values: Values
    job: Job
    destination: Destination
    record: dict[str, Any]

    @property
    def draft(self) -> Location:
        return self.destination.draft

    def on(self, job: Job) -> "Work":
        return replace(self, job=job)

    def summary(self, figures: Figures) -> dict[str, Any]:
        return summary_of(self.run.stages, self.record, figures)

    def write_report(self, renderer: str, figures: Figures, *content: Any) -> None:
        """Write the page of the named function of `report.pages`. If that fails, add a warning to `figures`."""
        with self.run.stage("report"):
            try:
                render = getattr(importlib.import_module("spark_fair.report.pages"), renderer)
                page = render(self.summary(figures), *content)
            except Exception as error:  # a run may have taken hours, and is whole without its picture
                log.debug("The report failed here.", exc_info=True)
                warning = f"report.html could not be made: {error!r}. --verbose shows where."
                log.warning("%s", warning)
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
    read_paths = [dated(values, name) for name in FURTHER_FILES] + [recorded.get("model"), recorded.get("centers")]

    def settled_settings() -> dict[str, Any]:
        """The settings once the input is open. Earlier versions recorded centers by a digest of their coordinates."""
        with open_job(run, values, request, engine, model) as job:
            settings = settled_record(record, job)["settings"]
            if job.siting.fixed:
                key = "centers_digest" if request.command == "audit" else "fixed_centers_digest"
                settings[key] = digest_of_points(job.siting.fixed.points)
            return settings

    with open_destination(run, values, record, read_paths, settled_settings) as destination:
        if destination.finished:
            return destination.finished
        with open_job(run, values, request, engine, model) as job:
            work = Work(run, values, job, destination, settled_record(record, job))
            summary = work.summary(fill(work))
        return destination.reject(summary) if summary.get("failed_gates") else destination.publish(summary)


def log_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)
