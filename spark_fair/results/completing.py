"""Completing a result with what only the rows of the table can tell: its figures, its names and its page."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from spark_fair.assignment import keys_of
from spark_fair.errors import SparkFairError
from spark_fair.inputs.job import Job
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.tables.table import Table
from spark_fair.model import Model
from spark_fair.report.scene import Presentation
from spark_fair.results.figures import Figures, Measured, measure
from spark_fair.results.naming import Names, Naming
from spark_fair.results.result import AuditResult, Baseline, FitResult, Result
from spark_fair.results.summary import figures_of, summary_for_caller

R = TypeVar("R", bound=Result)


def completed(
    job: Job,
    results: Sequence[R],
    baselines: Sequence[Baseline | None],
    previous: Model | None = None,
    rows: Table | None = None,
) -> list[R]:
    """Complete the results of one job, in at most one pass. Each is compared with its baseline, if it has one.

    A call from Python that asks for no ids, shares, backup, outliers or capacities needs no pass. `previous` is the
    model that a fit stayed near. An audit gives its `rows` with their ratios.
    """
    request = job.request
    first = results[0]
    is_audit = isinstance(first, AuditResult)
    asks_figures = request.writes_rows or request.within or request.backup or job.group or job.siting.today
    needs_figures = bool(asks_figures or is_audit or first.model.has_outliers or first.model.capacities)
    figures: Sequence[Figures | None] = [None] * len(results)
    names = Names()
    if needs_figures or _needs_names(job):
        named = [points for pair in zip(results, baselines, strict=True) for points in _points_to_name(job, *pair)]
        if previous is not None and previous.has_coordinates:
            named.append(previous.centers)
        found, names = measure(
            job if rows is None else job.on(rows),
            [Measured(result.model, today) for result, today in zip(results, baselines, strict=True)],
            (first.rows, first.fingerprint),
            named=np.vstack([first.model.centers[:0], *named]),
            described=job.described_columns,
            ratio_column=request.new_columns["ratio_column"] if is_audit else None,
            only_names=not needs_figures,
        )
        figures = found or figures
    naming = Naming(job, names, job.described_columns)
    return [_completed(result, each, naming, previous) for result, each in zip(results, figures, strict=True)]


def _completed(result: R, figures: Figures | None, naming: Naming, previous: Model | None) -> R:
    job = naming.job
    model = result.model
    if figures is not None:
        if figures.loads and (figures.loads.is_over | figures.loads.is_under).any():
            raise SparkFairError("A load breaks a limit that it kept in the search. Do all nodes run one version?")
        if comparison := figures.comparison:
            before, after = comparison.today.audited or (comparison.fairness, result.fairness)
            comparison = replace(naming.comparison(model, comparison), fairness_before=before, fairness_after=after)
        result = replace(
            result,
            outliers=figures.outliers if model.has_outliers else None,
            within_distance=figures.within_distance,
            groups=figures.groups,
            comparison=comparison,
            backup=figures.backup and naming.backup(model, figures.backup, figures.by_cluster["weight"]),
            loads=figures.loads,
            loads_before=figures.loads_before,
            label_digest=figures.label_digest,
        )
    if isinstance(result, AuditResult) and figures and figures.shares:
        result = replace(result, mean_distance=figures.shares.mean_distance, within=figures.shares.within)
    if isinstance(result, FitResult):
        ids = None if job.siting.id_name(job.inputs) is None else tuple(naming.ids(model))
        result = replace(result, center_ids=ids, center_indices=_positions(result, naming))
        if result.changes and previous and job.request.writes_rows:
            vacated = _vacated(list(result.changes.moved), previous, naming)
            result = replace(result, changes=replace(result.changes, vacated=vacated))
    totals = figures.by_cluster if figures else {"weight": result.center_weights}
    if job.request.output is not None:
        shown = totals if job.request.writes_rows else result.loads.by_cluster if result.loads else {}
        table = naming.centers(model, result.fixed_clusters, shown, job.request.keep_columns)
        id_columns = naming.id_columns(model, result.comparison) if job.request.output.export else []
        result = replace(result, center_table=table, id_columns=id_columns)
    scene = naming.scene(result, totals, figures.outlier_places if figures else None)
    summary = summary_for_caller(job, figures_of(job, result, naming.found))
    return replace(result, presentation=Presentation(summary, scene))


def _needs_names(job: Job) -> bool:
    """Tell whether some row may lend its id or its position to a center."""
    inputs = job.inputs
    if job.request.data.roads is not None:
        return job.siting.sites is None
    if isinstance(inputs.table, MatrixTable):
        return inputs.columns.id is not None and (inputs.table.sites_are_numbers or bool(job.request.reading.places))
    return inputs.columns.id is not None or (inputs.ordered is not None and job.siting.sites is None)


def _points_to_name(job: Job, result: Result, today: Baseline | None) -> list[np.ndarray]:
    """List the points, apart from the centers, whose rows a summary and a report call by their ids."""
    shown = [result.worst, result.farthest, result.mapped if job.request.name_rows else None]
    if not (result.model.has_coordinates and job.inputs.columns.id):
        shown = []
    return [*([today.model.centers] if today else []), *(rows.points for rows in shown if rows is not None)]


def _positions(result: FitResult, naming: Naming) -> np.ndarray | None:
    """Return the position of each center among the rows, if they have an order and the centers are rows."""
    inputs = naming.job.inputs
    if isinstance(inputs.table, MatrixTable):
        is_square = inputs.table.pair_count is None and len(inputs.table.matrix.sites) == result.rows
        return result.centers if is_square else None
    if inputs.ordered is None or naming.job.siting.sites is not None:
        return None
    return np.array([-1 if row is None else row.position for row in naming.found.at(keys_of(result.model.centers))])


def _vacated(moved: list[int], previous: Model, naming: Naming) -> tuple[int, ...]:
    """List the moved clusters whose old place is not a site any more: its row, or its entry in the sites, is gone."""
    if not previous.has_coordinates:
        return ()
    old_keys = keys_of(previous.centers[moved])
    if sites := naming.job.siting.sites:
        is_site = np.isin(old_keys, keys_of(sites.points)).tolist()
    else:
        is_site = [row is not None and row.lightness < 0 for row in naming.found.at(old_keys)]
    return tuple(cluster for cluster, has_stayed in zip(moved, is_site, strict=True) if not has_stayed)
