"""What fit and audit both write about centers and the rows that they serve."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spark_fair.api.inputs import Inputs
from spark_fair.api.sites import Siting
from spark_fair.commands.assignments import ASSIGNMENTS, write_assignments, write_shares
from spark_fair.commands.summary import model_figures, share_figures
from spark_fair.core.model import Model
from spark_fair.core.settings import Columns
from spark_fair.pipeline.nearest_center import keys_of
from spark_fair.pipeline.results import FitResult, ServedRows, Survey
from spark_fair.pipeline.row_ids import Names
from spark_fair.pipeline.shares import Shares
from spark_fair.report.scene import Scene
from spark_fair.runs.destination import Destination
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values
from spark_fair.storage.centers_file import centers_frame, to_csv
from spark_fair.storage.location import Location

_LISTED_ROWS = 10


class Written(NamedTuple):
    figures: dict[str, Any]
    scene: Scene
    shares: Shares | None


def write_service(
    run: Run,
    values: Values,
    data: Inputs,
    siting: Siting,
    found: FitResult | Survey,
    destination: Destination,
    ratio_column: str | None = None,
    *,
    is_rejected: bool = False,
) -> Written:
    """`assignments/`, `centers.csv` and `groups.csv`."""
    model, seen = found.model, (found.rows, found.fingerprint)
    draft = destination.draft
    shares = write_shares(run, values, data, model, draft, seen, ratio_column)
    named = np.vstack([found.worst.points, found.farthest.points]) if model.has_coordinates else None
    folder = draft / ASSIGNMENTS if is_rejected else destination.bulk_folder(ASSIGNMENTS)
    totals = write_assignments(run, values, data, model, folder, seen, named)
    with run.stage("write"):
        loads = {"rows": totals.rows, "weight": totals.weight, "radius": totals.radius}
        centers = write_centers(data, siting, model, totals.names, draft, **loads)
    figures = {
        "rows": found.rows,
        **model_figures(model, data),
        **{name: getattr(found, name) for name in ("algorithm", "cost", "fairness", "fairness_witnessed", "dropped")},
        "sites": siting.sites and len(siting.sites.points),
        **share_figures(model, totals, shares),
        "worst_rows": _listed(found.worst, totals.names, "fair_radius", "ratio"),
        "farthest_rows": _listed(found.farthest, totals.names),
    }
    scene = Scene(
        centers,
        shares and shares.groups,
        *siting.places(model, totals.names),
        totals.spared[:, 1:],
        model.has_coordinates or bool(values["lat"]),
    )
    return Written(figures, scene, shares)


def write_centers(
    data: Inputs, siting: Siting, model: Model, found: Names, folder: Location, **loads: np.ndarray
) -> pd.DataFrame:
    points, features = (model.centers, model.features) if model.has_coordinates else (model.centers[:, :0], ())
    centers = centers_frame(points, Columns(features, id=siting.id_name(data)), siting.ids(data, model, found), **loads)
    (folder / "centers.csv").write_text(to_csv(centers))
    return centers


def _listed(rows: ServedRows, found: Names, *more: str) -> list[dict[str, Any]]:
    held = {"point": rows.points, "weight": rows.weight, "cluster": rows.cluster, "distance": rows.distance}
    held |= zip(more, (rows.radius, rows.ratio), strict=False)
    ids = found.ids(keys_of(rows.points)) if rows.ids is None else rows.ids
    return [{"id": id_, **{key: each[row] for key, each in held.items()}} for row, id_ in enumerate(ids[:_LISTED_ROWS])]
