"""The work of `spark-fair assign`: from the input and a saved model to a published output folder."""

import operator
from functools import partial

from spark_fair.api.centers import check_width
from spark_fair.api.request import Request
from spark_fair.commands.assignments import check_shared, write_assignments, write_groups
from spark_fair.commands.folder import Figures, Work, log_warnings, to_folder
from spark_fair.commands.summary import digest_of_model, model_figures, share_figures
from spark_fair.core.model import Model
from spark_fair.runs.destination import Outcome
from spark_fair.runs.earlier import find_run
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.storage.model_format import read_model
from spark_fair.tables.values.tally import Tally


def assign_to_folder(run: Run, values: Values, request: Request, engine: str) -> Outcome:
    path = str(dated(values, "model"))
    place = find_run(run, path, values["run_date"]) or run.locate(path)
    model = read_model(place)
    recorded = {
        "model": str(place),
        "model_digest": digest_of_model(model),
        "features": request.reading.features or model.features,
    }
    return to_folder(run, values, request, engine, partial(_fill, model), recorded, model)


def _fill(model: Model, work: Work) -> Figures:
    inputs = work.job.inputs
    check_shared(work)
    with work.run.stage("read"):
        decoder = inputs.table.decoder(inputs.columns, model.geometry.metric)
        tally = inputs.table.fold(inputs.columns, lambda batch: decoder(batch).tally, operator.add, Tally())
        work.run.stages.count_pass()
    tally.check(work.job.settings.on_invalid)
    check_width(tally.width, model)
    warnings = [*inputs.table.warnings, *tally.siteless_warnings()]
    log_warnings(warnings)

    seen = (tally.rows, tally.fingerprint)
    shares = work.job.shares(model, seen)
    groups = shares.groups if shares else None
    write_groups(work, groups)
    totals = write_assignments(work, model, seen)
    return {
        "rows": tally.rows,
        **model_figures(model, inputs),
        "cost": totals.radius.max(),
        "dropped": tally.invalid,
        "unreachable_weight": float(tally.siteless_weight),
        "warnings": warnings,
        **share_figures(model, totals, shares.within_distance if shares else {}, groups),
    }
