"""The work of `spark-fair assign`: from the input and a saved model to a published output folder."""

from dataclasses import replace
from functools import partial

from spark_fair.api.figures import Figures, model_figures, share_figures
from spark_fair.api.places.centers import check_width
from spark_fair.api.request import Request
from spark_fair.commands.folders.assignments import check_shared, write_assignments, write_groups
from spark_fair.commands.folders.course import Work, log_warnings, to_folder
from spark_fair.commands.folders.summary import digest_of_model
from spark_fair.core.notes import notes
from spark_fair.doubts.coordinates import far_rows
from spark_fair.pipeline.applying.labelling import Summary, summarise
from spark_fair.pipeline.doubting import screen
from spark_fair.runs.destination import Outcome
from spark_fair.runs.earlier import OtherRun, find_run
from spark_fair.runs.gates import failed_gates, gates_of, row_figures
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.runs.weight_gate import weight_gate

_FAR = 2  # A row is far off if it is this many times the cost of the fit from its center.
# A model marks every row beyond some distance as an outlier. Its mark is doubted if it falls on this many times the
# share of the rows that it did in the fit, and on this share more.
_OUTLIER_GROWTH = 2
_OUTLIER_MARGIN = 0.05


def assign_to_folder(run: Run, values: Values, request: Request, engine: str) -> Outcome:
    path = str(dated(values, "model"))
    fitted = OtherRun.at(find_run(run, path, values["run_date"]) or run.locate(path))
    recorded = {
        "model": str(fitted.place),
        "model_digest": digest_of_model(fitted.model),
        "features": request.reading.features or fitted.model.features,
        **{name: values[name] for name in ("keep_columns", *gates_of("assign"))},
    }
    return to_folder(run, values, request, engine, partial(_fill, fitted), recorded, fitted.model)


def _fill(fitted: OtherRun, work: Work) -> Figures:
    inputs = work.job.inputs
    model = replace(fitted.model, cost=fitted.model.cost or fitted.summary.get("cost"))
    gate = weight_gate(work.run, work.values)
    check_shared(work)
    with work.run.stage("read"):
        tally, far = screen(inputs.table, inputs.columns, model)
        work.run.stages.count_pass()
    tally.check(work.job.settings.on_invalid)
    check_width(tally.width, model)
    seen = (tally.rows, tally.fingerprint)

    longest = None
    if work.values["max_cost"] is not None:  # a rejected result is written to another place, so ask first
        with work.run.stage("rate"):
            longest = _longest(summarise(inputs.table, model, inputs.columns, seen), fitted)
            work.run.stages.count_pass()
    failed = failed_gates(work.values, max_cost=longest, **row_figures(tally.rows, tally.invalid))
    total_weight = tally.glance.weight if tally.glance else 0.0
    failed += gate.failures(total_weight) if gate else []
    if not failed:  # a gate speaks first
        far_rows.ask(far, tally.usable, model.cost)

    shares = work.job.shares(model, seen)
    groups = shares.groups if shares else None
    write_groups(work, groups)
    totals = write_assignments(work, model, seen, is_rejected=bool(failed)).totals
    warnings = [
        *notes().assumed,
        *tally.siteless_warnings(),
        *_distance_warnings(totals, fitted),
    ]
    log_warnings(warnings)
    return {
        "rows": tally.rows,
        "total_weight": total_weight,
        **model_figures(model, work.job),
        "cost": totals.radius.max(),
        "dropped": tally.invalid,
        "unreachable_weight": float(tally.siteless_weight),
        **share_figures(model, totals.outliers, shares.within_distance if shares else {}, groups),
        "warnings": warnings,
        "failed_gates": failed,
    }


def _has_too_many_outliers(totals: Summary, fitted: OtherRun) -> bool:
    outliers = fitted.summary.get("outliers")
    if not outliers:
        return False
    fitted_share = outliers["rows"] / fitted.summary["rows"]
    return totals.outliers.rows / totals.tally.usable > _OUTLIER_GROWTH * fitted_share + _OUTLIER_MARGIN


def _longest(totals: Summary, fitted: OtherRun) -> float:
    """Return the cost or, where bad data may hide among the outliers, the distance of the farthest of those."""
    cost = float(totals.radius.max())
    return max(cost, totals.outliers.max_distance) if _has_too_many_outliers(totals, fitted) else cost


def _distance_warnings(totals: Summary, fitted: OtherRun) -> list[str]:
    advice = "A new fit may serve them better."
    if _has_too_many_outliers(totals, fitted):
        return [
            f"{totals.outliers.rows:,} of the {totals.tally.usable:,} rows are outliers, where the fit had "
            f"{fitted.summary['outliers']['rows']:,} of {fitted.summary['rows']:,}. {advice}"
        ]
    cost = fitted.summary.get("cost")
    if cost is not None and totals.radius.max() > _FAR * cost:
        return [
            f"Rows lie up to {totals.radius.max():.4g} from a center, where the fit had a cost of {cost:.4g}. {advice}"
        ]
    return []
