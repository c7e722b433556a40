"""The files of a result: its rows, its small tables, its model and proofs, its report and its exports."""

import logging

import pandas as pd

from spark_fair.inputs.job import Job
from spark_fair.inputs.tables.table import Table
from spark_fair.publish.assignments import write_assignments
from spark_fair.publish.course import Draft
from spark_fair.publish.exports.formats import write_exports
from spark_fair.publish.exports.maps import write_geojson
from spark_fair.publish.exports.tables import Tables
from spark_fair.report.scene import Scene
from spark_fair.report.verdict import closing_lines
from spark_fair.results.labels import with_center_ids
from spark_fair.results.result import FitResult, Result
from spark_fair.results.summary import Summary
from spark_fair.storage.centers_file import to_csv
from spark_fair.storage.location import Location
from spark_fair.storage.model_format import write_model
from spark_fair.storage.publishing import PROOFS

log = logging.getLogger(__name__)


def write_result(job: Job, draft: Draft, result: Result, summary: Summary, rows: Table) -> Summary:
    """Write the files of a fit or an audit, whose labelled `rows` are given. Returns the summary to publish."""
    for warning in result.warnings:
        job.context.warn(warning)
    rows = with_center_ids(job, rows, result.id_columns)
    seen = result.rows, result.fingerprint
    is_rejected = bool(summary.get("failed_gates"))
    parts, shapes = write_assignments(
        job, draft, rows, result.model, seen, result.label_digest, is_rejected=is_rejected
    )
    with job.context.stage("write"):
        write_groups(result.groups, draft.folder)
        write_plan(job, result, draft.folder)
    summary = write_report(draft, summary, result.scene)
    if formats := draft.output.export:
        changes = result.comparison and result.comparison.changes
        places = result.scene.centers.places
        whole = draft.whole(summary)
        tables = Tables(
            job,
            result.model,
            result.center_table,
            places,
            changes,
            result.groups,
            parts,
            shapes,
            whole,
            closing_lines(whole),
        )
        with job.context.stage("export"):
            write_exports(formats, tables, draft.folder)
    return summary


def write_plan(job: Job, result: Result, folder: Location) -> None:
    """Write `centers.csv` and, where they apply, `centers.geojson`, `changes.csv`, `model/` and the proofs."""
    (folder / "centers.csv").write_text(to_csv(result.center_table))
    if job.has_places:
        write_geojson(result.center_table, result.scene.centers.places, result.model, folder)
    if result.comparison is not None:
        (folder / "changes.csv").write_text(to_csv(result.comparison.changes))
    if isinstance(result, FitResult):
        write_model(result.model, folder / "model")
        for name in PROOFS:
            if (proof := getattr(result, name)) is not None:
                (folder / f"{name}.csv").write_text(to_csv(proof))


def write_groups(groups: pd.DataFrame | None, folder: Location) -> None:
    """Write `groups.csv`, if there are groups."""
    if groups is not None:
        (folder / "groups.csv").write_text(to_csv(groups))


def write_report(draft: Draft, summary: Summary, scene: Scene | None = None) -> Summary:
    """Write `report.html`. Returns the summary, with one more warning if that has failed."""
    with draft.context.stage("report"):
        try:
            from spark_fair.report import pages  # which loads Matplotlib

            page = pages.render(draft.whole(summary), scene)
        except Exception as error:  # A run may have taken hours, and is whole without its picture.
            log.debug("The report failed here.", exc_info=True)
            warning = f"report.html could not be made: {error!r}. --verbose shows where."
            draft.context.warn(warning)
            return summary | {"warnings": [*summary["warnings"], warning]}
        (draft.folder / "report.html").write_text(page)
    return summary
