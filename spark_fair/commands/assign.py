"""`spark-fair assign`: its flags and its closing lines."""

from typing import Any

import click

from spark_fair.commands import options
from spark_fair.report.veil import veiled_summary
from spark_fair.report.verdict import assign_verdict
from spark_fair.runs.gates import raise_if_rejected
from spark_fair.runs.run import Run


@click.command(short_help="Label new rows with a saved model.")
@click.option("--model", required=True, metavar="DIR", help="Output folder of a fit, or a folder of dated ones.")
@options.column_options
@options.share_options
@options.setting_options("assign")
@options.gate_options("assign")
@options.input_options
@options.output_options
@options.table_option
@options.label_options
@options.run_options
@click.pass_obj
def command(run: Run, /, **values: Any) -> None:
    """Give each row of INPUT the nearest center of a saved model, and its distance.

    The coordinates are the columns that the model was fitted on, unless flags name others.

    \b
    Example:
      spark-fair assign new_towns.csv --model out --output labelled
    """
    request, engine = options.begin("assign", run, values)

    from spark_fair.commands.folders.assign import assign_to_folder

    outcome = assign_to_folder(run, values, request, engine)
    lines = [*assign_verdict(outcome.summary), outcome.line]
    run.finish(lines, output=str(outcome.place), summary=veiled_summary(outcome.summary))
    raise_if_rejected(outcome.summary)
