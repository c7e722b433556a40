"""`audit`: how fair are given centers?"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from spark_fair.api.arguments import job_from
from spark_fair.api.figures import audit_figures, service_figures, share_figures, summary_for_caller
from spark_fair.api.fitting import warn_caller
from spark_fair.api.job import Job
from spark_fair.api.places.centers import for_audit, is_earlier, model_of
from spark_fair.api.places.naming import Naming, points_to_name
from spark_fair.api.request import request_of
from spark_fair.core.notes import taking_notes
from spark_fair.core.served_rows import ServedRows
from spark_fair.core.settings import Settings
from spark_fair.pipeline.applying.comparison import with_comparison
from spark_fair.pipeline.applying.labelling import summarise
from spark_fair.pipeline.applying.ratios import rated
from spark_fair.pipeline.applying.shares import Shares
from spark_fair.pipeline.fitting import survey_table
from spark_fair.pipeline.results import Comparison, Outliers, Survey
from spark_fair.report.presentation import Presentation, Presented


@dataclass(frozen=True, eq=False, repr=False)
class AuditResult(Presented):
    """How given centers serve the rows. `docs/audit-and-sweep.md` says which figures are exact, bounds or estimates.

    `within` maps 1, 1.5 and 2 to the share of the weight that has a center within so many fair radii. `worst` holds
    the rows of highest ratio that were found, with exact radii. `assignments` is the data with each row's cluster,
    distance, fair radius and ratio: a lazy Spark DataFrame for one, and otherwise a pandas frame.
    """

    rows: int
    k: int
    algorithm: str
    cost: float
    mean_distance: float
    fairness: float
    fairness_witnessed: float
    within: dict[float, float]
    dropped: dict[str, int]
    worst: ServedRows
    groups: pd.DataFrame | None
    assignments: Any
    within_distance: dict[float, float] = field(default_factory=dict)
    outliers: Outliers | None = None
    comparison: Comparison | None = None
    _presentation: Presentation | None = None

    def __repr__(self) -> str:
        return self._described("rows", "k", "cost", "mean_distance", "fairness")


def audit(
    data: Any,
    centers: Any,
    k: int | None = None,
    *,
    features: Sequence[str] | str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    weight: Any = None,
    group: str | None = None,
    metric: str | None = None,
    scale: str | None = None,
    algorithm: str = Settings.algorithm,
    delta: float = Settings.delta,
    seed: int = Settings.seed,
    engine: str = Settings.engine,
    on_invalid: str = Settings.on_invalid,
    cluster_column: str = "cluster",
    distance_column: str = "distance",
    radius_column: str = "fair_radius",
    ratio_column: str = "ratio",
    working_set: int | None = Settings.working_set,
    point: str | None = None,
    id: str | None = None,
    sites: Any = None,
    site_id: str | None = None,
    distances: Any = None,
    pair_columns: Sequence[str] | None = None,
    outliers: float = Settings.outliers,
    outlier_column: str = "outlier",
    within: float | Sequence[float] | None = None,
    scratch: str | None = Settings.scratch,
    sample: str = Settings.sample,
    unreachable: float | None = None,
    site_coordinates: Sequence[str] | str | None = None,
    compare: Any = None,
    unit: str | None = None,
    accept: Sequence[str] | str | None = None,
    name_rows: bool = False,
) -> AuditResult:
    """Measure the cost and fairness of `centers`, which need not be rows of `data`.

    `centers` is a frame with the feature columns, an array of coordinates, a list of ids, or a fit: its result, its
    model, a fitted estimator or pipeline, or a folder.
    A fit supplies the defaults of `features`, `metric` and `scale`. A fair radius holds 1/k of
    the weight, and `k` defaults to the number of centers. `group` names a column by which to break the figures down.
    The other arguments are those of `fit` and `assign`.
    """
    given = dict(locals())
    request = request_of("audit", given)
    with taking_notes(request.accept):
        job, _ = job_from(request, given, for_audit(model_of(centers)) if is_earlier(centers) else None)
        with job.inputs.held():
            survey = run_audit(job)
            with with_ratios(job.on(job.labelled(survey.model, comparison=survey.comparison)), survey) as rated_job:
                shares = ratio_shares(rated_job, survey)
            model = survey.model
            seen = (survey.rows, survey.fingerprint)
            totals = summarise(job.inputs.table, model, job.inputs.columns, seen, points_to_name(job, survey))
        naming = Naming(job, totals.names)
        comparison = survey.comparison and replace(survey.comparison, changes=naming.changes(model, survey.comparison))
        figures = {
            **service_figures(job, survey, totals.names),
            **share_figures(model, totals.outliers, shares.within_distance, shares.groups),
            **audit_figures(job, survey, shares),
        }
        scene = naming.scene(survey, totals.by_cluster, shares.groups, totals.outlier_places)
        presentation = Presentation(summary_for_caller(job, figures), scene)
    warn_caller(survey.warnings)
    return AuditResult(
        rows=survey.rows,
        k=job.settings.k,
        algorithm=survey.algorithm,
        cost=survey.cost,
        mean_distance=shares.mean_distance,
        fairness=survey.fairness,
        fairness_witnessed=survey.fairness_witnessed,
        within=shares.within,
        dropped=survey.dropped,
        worst=survey.worst,
        groups=shares.groups,
        assignments=rated_job.inputs.table.native(),
        within_distance=shares.within_distance,
        outliers=totals.outliers if outliers else None,
        comparison=comparison,
        _presentation=presentation,
    )


def run_audit(job: Job) -> Survey:
    """The work that the function `audit` and the command share: measure how the centers serve the rows."""
    points = job.siting.points
    return survey_table(
        job.inputs.table,
        job.inputs.columns,
        job.settings,
        points["fixed"],
        sites=points["sites"],
        today=job.today,
        lists=job.siting.beside_rows,
        stages=job.stages,
    )


@contextmanager
def with_ratios(job: Job, survey: Survey) -> Iterator[Job]:
    """Yield the job on rows that have each one's fair radius and ratio."""
    names = job.request.new_columns
    with rated(job.inputs.table, survey, job.inputs.columns, names["radius_column"], names["ratio_column"]) as table:
        yield job.on(table)


def ratio_shares(job: Job, survey: Survey) -> Shares:
    """Total the shares within fair radii and within distances, for a job that comes from `with_ratios`."""
    shares = job.shares(survey.model, (survey.rows, survey.fingerprint), job.request.new_columns["ratio_column"])
    assert shares is not None
    return replace(shares, groups=with_comparison(shares.groups, survey.comparison))
