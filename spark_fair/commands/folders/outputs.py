"""What the commands write about centers and the rows that they serve."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from spark_fair.api.figures import Figures, service_figures, share_figures
from spark_fair.api.job import Job
from spark_fair.api.places.naming import Naming, points_to_name
from spark_fair.api.places.others import further_columns
from spark_fair.commands.exports.formats import write_exports
from spark_fair.commands.exports.maps import has_places, write_geojson
from spark_fair.commands.exports.plan import Plan
from spark_fair.commands.folders.assignments import write_assignments, write_groups
from spark_fair.commands.folders.course import Work
from spark_fair.commands.folders.inputs import unwanted_columns
from spark_fair.pipeline.applying.row_ids import Names
from spark_fair.pipeline.results import FitResult, Survey
from spark_fair.report.scene import Scene
from spark_fair.storage.centers_file import to_csv
from spark_fair.storage.location import Location
from spark_fair.storage.model_format import write_model
from spark_fair.storage.publishing import PROOFS


class Service(NamedTuple):
    """The `figures` of what was written, what the report and the exports show of it, and the rows that were named."""

    figures: Figures
    scene: Scene
    plan: Plan
    names: Names


def write_service(
    work: Work,
    found: FitResult | Survey,
    within_distance: Mapping[float, float],
    groups: pd.DataFrame | None,
    *,
    is_rejected: bool = False,
    also_named: np.ndarray | None = None,
) -> Service:
    """Write `assignments/`, `groups.csv` and the files of the centers. The rows at `also_named` are named too."""
    job = work.job
    model = found.model
    named = points_to_name(job, found)
    if model.has_coordinates and also_named is not None:
        named = np.vstack([named, also_named])
    described = described_columns(job, work.values["keep_columns"], work.added_columns)
    seen = (found.rows, found.fingerprint)
    written = write_assignments(
        work, model, seen, named=named, described=described, comparison=found.comparison, is_rejected=is_rejected
    )
    totals = written.totals
    naming = Naming(job, totals.names, described)
    with work.run.stage("write"):
        write_groups(work, groups)
        centers, changes = write_centers(naming, found, totals.by_cluster, work.draft, work.values["keep_columns"])
    figures = service_figures(job, found, totals.names) | share_figures(model, totals.outliers, within_distance, groups)
    scene = naming.scene(found, totals.by_cluster, groups, totals.outlier_places)
    plan = Plan(job, model, centers, scene.centers.places, changes, groups, written.parts, written.shapes)
    return Service(figures, scene, plan, totals.names)


def write_for_readers(work: Work, figures: Figures, service: Service) -> None:
    """Write the report and the exports, once the `figures` are complete."""
    work.write_report(figures, service.scene)
    if formats := work.values["export"]:
        with work.run.stage("export"):
            write_exports(formats, service.plan, work.summary(figures), work.draft)


def write_centers(
    naming: Naming,
    found: FitResult | Survey,
    totals: dict[str, np.ndarray],
    folder: Location,
    kept_columns: list[str] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Write `centers.csv` and, where they apply, `centers.geojson` and `changes.csv`. Returns the two tables."""
    model = found.model
    centers = naming.centers(model, getattr(found, "fixed_clusters", ()), totals, kept_columns)
    (folder / "centers.csv").write_text(to_csv(centers))
    if has_places(naming.job):
        write_geojson(centers, naming.job.siting.places(model, naming.found), model, folder)
    if found.comparison is None:
        return centers, None
    changes = naming.changes(model, found.comparison)
    (folder / "changes.csv").write_text(to_csv(changes))
    return centers, changes


def write_model_and_proofs(result: FitResult, folder: Location) -> None:
    """Write `model/`, and a CSV file for each proof that the result has."""
    write_model(result.model, folder / "model")
    for name in PROOFS:
        if (proof := getattr(result, name)) is not None:
            (folder / f"{name}.csv").write_text(to_csv(proof))


def described_columns(job: Job, kept: Sequence[str] | None, added: Sequence[str]) -> list[str]:
    """List the columns of the input that describe a center. None do if the centers come from a list of sites.

    Rows may be people, so these are only the columns that the run was told of, or those that `--keep-columns` has
    `kept`. The run's own `added` columns are none of them.
    """
    columns = job.inputs.columns
    table = job.inputs.table
    if job.siting.sites is not None:
        return []
    left_out = {*columns.features, columns.id, *unwanted_columns(job, kept), *added}
    further = [name for name in further_columns(table) if name not in left_out]
    if kept is not None:
        return further
    told = (job.request.reading.weight, job.request.group, *job.request.reading.places)
    wanted = {table.find(name) for name in told if name is not None and table.has(name)}
    return [name for name in further if name in wanted]
