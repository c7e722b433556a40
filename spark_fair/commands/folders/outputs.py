"""What the commands write about centers and the rows that they serve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spark_fair.api.job import Job
from spark_fair.commands.folders.assignments import write_assignments, write_groups
from spark_fair.commands.folders.course import Figures, Work
from spark_fair.commands.folders.summary import model_figures, share_figures
from spark_fair.core.model import Model
from spark_fair.core.settings import Columns
from spark_fair.pipeline.nearest_center import keys_of
from spark_fair.pipeline.results import FitResult, ServedRows, Survey
from spark_fair.pipeline.row_ids import Names
from spark_fair.report.scene import Scene
from spark_fair.storage.centers_file import centers_frame, to_csv
from spark_fair.storage.location import Location
from spark_fair.storage.model_format import write_model

_LISTED_ROWS = 10
_PROOFS = ("proof", "min_alpha_proof", "objective_proof", "k_proof")


def write_service(
    work: Work,
    found: FitResult | Survey,
    within_distance: Mapping[float, float],
    groups: pd.DataFrame | None,
    *,
    is_rejected: bool = False,
    also_named: np.ndarray | None = None,
) -> tuple[Figures, Scene, Names]:
    """Write `assignments/`, `centers.csv` and `groups.csv`.

    Returns their figures, what the report draws, and the rows found at the centers and at the points `also_named`.
    """
    job = work.job
    model = found.model
    named = None
    if model.has_coordinates:
        named = np.vstack([found.worst.points, found.farthest.points, *([] if also_named is None else [also_named])])
    totals = write_assignments(work, model, (found.rows, found.fingerprint), named, is_rejected=is_rejected)
    with work.run.stage("write"):
        write_groups(work, groups)
        centers = write_centers(
            job, model, totals.names, work.draft, rows=totals.rows, weight=totals.weight, radius=totals.radius
        )
    figures = {
        "rows": found.rows,
        **model_figures(model, job.inputs),
        **{name: getattr(found, name) for name in ("algorithm", "cost", "fairness", "fairness_witnessed", "dropped")},
        "sites": len(job.siting.sites.points) if job.siting.sites else None,
        **share_figures(model, totals, within_distance, groups),
        "worst_rows": _listed(found.worst, totals.names, has_ratios=True),
        "farthest_rows": _listed(found.farthest, totals.names, has_ratios=False),
    }
    center_places, site_places = job.siting.places(model, totals.names)
    scene = Scene(
        centers=centers,
        groups=groups,
        center_places=center_places,
        site_places=site_places,
        outlier_places=totals.outlier_places,
        have_places=model.has_coordinates or bool(job.request.reading.places),
    )
    return figures, scene, totals.names


def write_centers(job: Job, model: Model, found: Names, folder: Location, **totals: np.ndarray) -> pd.DataFrame:
    """Write `centers.csv`, with a column for each of the clusters' `totals`, and return its table."""
    points = model.centers if model.has_coordinates else model.centers[:, :0]
    columns = Columns(model.features if model.has_coordinates else (), id=job.siting.id_name(job.inputs))
    centers = centers_frame(points, columns, job.siting.ids(job.inputs, model, found), **totals)
    (folder / "centers.csv").write_text(to_csv(centers))
    return centers


def write_model_and_proofs(result: FitResult, folder: Location) -> None:
    """Write `model/`, and a CSV file for each proof that the result has."""
    write_model(result.model, folder / "model")
    for name in _PROOFS:
        if (proof := getattr(result, name)) is not None:
            (folder / f"{name}.csv").write_text(to_csv(proof))


def _listed(rows: ServedRows, found: Names, *, has_ratios: bool) -> list[dict[str, Any]]:
    held = {"point": rows.points, "weight": rows.weight, "cluster": rows.cluster, "distance": rows.distance}
    if has_ratios:
        held |= {"fair_radius": rows.radius, "ratio": rows.ratio}
    ids = found.ids(keys_of(rows.points)) if rows.ids is None else rows.ids
    return [{"id": id_, **{key: each[row] for key, each in held.items()}} for row, id_ in enumerate(ids[:_LISTED_ROWS])]
