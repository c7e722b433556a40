"""Labelling new rows with a model, for a caller or into a published folder."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from spark_fair.context import Context
from spark_fair.core.notes import assume, notes
from spark_fair.core.spelling import spelled
from spark_fair.doubts.coordinates import count_far, far_rows
from spark_fair.gates import failed_gates, row_figures
from spark_fair.inputs.doubting import Glancing, ask_of_weights
from spark_fair.inputs.earlier import EarlierFit, find_run
from spark_fair.inputs.job import Job
from spark_fair.inputs.places.earlier_centers import check_model_width
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values.tally import Tally
from spark_fair.model import CenterLimits, Model
from spark_fair.passes.shortlist import add_each
from spark_fair.publish.assignments import write_assignments
from spark_fair.publish.course import Draft, publish
from spark_fair.publish.destination import Published
from spark_fair.publish.files import write_groups
from spark_fair.publish.weight_gate import weight_gate
from spark_fair.request import Request
from spark_fair.results.figures import Figures, Measured, measure
from spark_fair.results.labels import labelled
from spark_fair.results.service import Service
from spark_fair.results.summary import Summary, load_figures, model_figures, share_figures

_FAR = 2  # A warning speaks of rows that lie this many times the cost of the fit from their center.
# A model marks every row beyond some distance as an outlier. A warning says so if the mark falls on this many times
# the share of the rows that it did in the fit, and on this share more.
_OUTLIER_GROWTH = 2
_OUTLIER_MARGIN = 0.05


def assign(job: Job, model: Model) -> Table:
    """Return the rows with their labels. On Spark that is lazy, and so no pass can look at them first."""
    is_lazy = job.inputs.table.is_spark
    if not is_lazy:
        tally, far = _screen(job, model)
        far_rows.ask(far, tally.usable, model.cost)
    return labelled(job, model, on_invalid=job.settings.on_invalid, is_unscreened=is_lazy)


def publish_assign(request: Request, context: Context) -> Published:
    """Label the rows, apply the gates and publish the folder, unless a finished run of the same date has done so."""
    path = request.data.model
    fitted = EarlierFit.at(find_run(context, path, request.run_date) or context.locate(path))
    recorded = {"model": str(fitted.place), "features": request.reading.features or fitted.model.features}
    return publish(request, context, partial(_write, fitted), fitted.model, recorded)


def _write(fitted: EarlierFit, job: Job, draft: Draft) -> Summary:
    model = replace(fitted.model, cost=fitted.model.cost or fitted.summary.get("cost"))
    gate = weight_gate(job.request, job.context)
    with job.context.stage("read"):
        tally, far = _screen(job, model)
        job.context.stages.count_pass()
    tally.check(job.settings.on_invalid)
    check_model_width(tally.width, model)
    seen = tally.rows, tally.fingerprint
    if model.capacities and model.capacities.demand_column and not job.inputs.columns.amounts:
        assume(
            f"The capacities of the model are in {model.capacities.demand_column!r}, which the input lacks. "
            f"So its loads count rows, and are set against none. {spelled('demand')} names another column."
        )
        count = len(model.centers)
        model = replace(model, capacities=CenterLimits(np.full(count, np.inf), np.zeros(count)))
    (figures,), _ = measure(job, [Measured(model)], seen)

    cost = float(figures.by_cluster["radius"].max())
    has_too_many = _has_too_many_outliers(figures, tally, fitted)
    # Where there are too many outliers, bad data may hide among them.
    longest = max(cost, figures.outliers.max_distance) if has_too_many else cost
    failed = failed_gates(draft.output.gates, max_cost=longest, **row_figures(tally.rows, tally.invalid))
    total_weight = tally.glance.weight if tally.glance else 0.0
    failed += gate.failures(total_weight) if gate else []
    if not failed:  # A gate speaks first.
        far_rows.ask(far, tally.usable, model.cost)

    warnings = [*notes().assumed, *tally.siteless_warnings()]
    advice = "A new fit may serve them better."
    if has_too_many:
        warnings.append(
            f"{figures.outliers.rows:,} of the {tally.usable:,} rows are outliers, where the fit had "
            f"{fitted.summary['outliers']['rows']:,} of {fitted.summary['rows']:,}. {advice}"
        )
    elif model.cost is not None and cost > _FAR * model.cost:
        warnings.append(
            f"Rows lie up to {cost:.4g} from a center, where the fit had a cost of {model.cost:.4g}. {advice}"
        )
    if figures.loads and (over := int(figures.loads.is_over.sum())):
        warnings.append(
            f"These rows take {over:,} of the {len(model.centers):,} centers above their capacity. A model keeps the "
            "capacities only for the rows of its fit: fit or audit these rows to keep them."
        )
    for warning in warnings:
        job.context.warn(warning)
    write_groups(figures.groups, draft.folder)
    write_assignments(job, draft, labelled(job, model), model, seen, figures.label_digest, is_rejected=bool(failed))
    return {
        "rows": tally.rows,
        "total_weight": total_weight,
        **model_figures(model, job),
        "cost": cost,
        "dropped": tally.invalid,
        "unreachable_weight": float(tally.siteless_weight),
        **share_figures(figures.outliers if model.has_outliers else None, figures.within_distance, figures.groups),
        **load_figures(figures.loads),
        **({"center_loads": figures.loads.load} if figures.loads else {}),
        "warnings": warnings,
        "failed_gates": failed,
    }


def _screen(job: Job, model: Model) -> tuple[Tally, int]:
    """Tally the rows, and count those far beyond the cost of the model's fit, in one pass."""
    columns = job.inputs.columns
    service = Service.of(job.inputs.table, model, columns)
    decode = Glancing(service.decoder)

    def look(batch: pa.RecordBatch) -> tuple[Tally, int]:
        numbers = decode(batch)
        is_measurable = not model.has_coordinates or numbers.points.shape[1] == model.centers.shape[1]
        return numbers.tally, count_far(service(numbers).distance, model.cost) if is_measurable else 0

    tally, far = job.inputs.table.fold(columns, look, add_each, (Tally(), 0))
    ask_of_weights(tally, columns)
    return tally, far


def _has_too_many_outliers(figures: Figures, tally: Tally, fitted: EarlierFit) -> bool:
    if not (outliers := fitted.summary.get("outliers")):
        return False
    fitted_share = outliers["rows"] / fitted.summary["rows"]
    return figures.outliers.rows / tally.usable > _OUTLIER_GROWTH * fitted_share + _OUTLIER_MARGIN
