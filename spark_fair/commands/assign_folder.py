"""The work of `spark-fair assign`: from the input and a saved model to a published output folder."""

import hashlib
import operator

from spark_fair.api.centers import check_width, for_labelling
from spark_fair.commands.assignments import ASSIGNMENTS, check_shared, write_assignments, write_shares
from spark_fair.commands.inputs import described_reading, new_columns, open_inputs, other_paths
from spark_fair.commands.options import source_from
from spark_fair.commands.summary import describe_request, model_figures, share_figures
from spark_fair.runs.destination import Outcome, open_destination
from spark_fair.runs.earlier import find_run
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.storage.model_format import model_to_json, read_model
from spark_fair.storage.summary_format import summary_of
from spark_fair.tables.values.tally import Tally


def assign_to_folder(run: Run, values: Values, on_invalid: str, engine: str) -> Outcome:
    path = str(dated(values, "model"))
    place = find_run(run, path, values["run_date"]) or run.locate(path)
    model, asked = read_model(place), described_reading(run, values)
    asked |= {"model": str(place), "model_digest": hashlib.sha256(model_to_json(model).encode()).hexdigest()}
    asked |= {"features": asked["features"] or model.features, "on_invalid": on_invalid}
    request = describe_request(
        run, "assign", values, source_from(values), **asked, **new_columns(values, bool(model.sparing))
    )
    with open_destination(run, values, request, str(place), *other_paths(values)) as destination:
        if destination.finished:
            return destination.finished
        with open_inputs(run, values, engine, bool(model.sparing), model) as opened:
            data = for_labelling(opened, model)
            check_shared(run, data, destination.draft)
            with run.stage("read"):
                decoder = data.table.decoder(data.columns, model.geometry.metric)
                tally = data.table.fold(data.columns, lambda batch: decoder(batch).tally, operator.add, Tally())
                run.stages.count_pass()
            tally.check(on_invalid)
            check_width(tally.width, model)
            seen = tally.rows, tally.fingerprint
            shares = write_shares(run, values, data, model, destination.draft, seen)
            totals = write_assignments(run, values, data, model, destination.bulk_folder(ASSIGNMENTS), seen)
        figures = {
            "rows": tally.rows,
            **model_figures(model, data),
            "cost": totals.radius.max(),
            "dropped": tally.invalid,
        }
        return destination.publish(summary_of(run.stages, request, figures | share_figures(model, totals, shares)))
