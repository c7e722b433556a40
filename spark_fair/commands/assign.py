"""`spark-fair assign`: its flags and its closing lines."""

from decimal import ROUND_CEILING
from typing import Any

import click

from spark_fair.commands import options
from spark_fair.report.verdict import dropped_lines, outlier_lines, within_lines
from spark_fair.report.wording import counted, length, served_row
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
    summary = outcome.summary
    lines = [
        f"{counted(summary['rows'], 'row')} labelled with the {counted(summary['centers'], 'center')} "
        f"of {summary['settings']['model']}.",
        *dropped_lines(summary),
        f"Every {served_row(summary)} is within {length(summary['cost'], summary, ROUND_CEILING)} of a center.",
        *outlier_lines(summary),
        *within_lines(summary),
    ]
    run.finish([*lines, outcome.line], output=str(outcome.place), summary=summary)
    raise_if_rejected(summary)
