"""`spark-fair sweep`: its flags and its closing table."""

from typing import Any

import click

from spark_fair.commands import options
from spark_fair.report.sweep_verdict import sweep_verdict
from spark_fair.report.veil import veiled_summary
from spark_fair.runs.run import Run


@click.command(short_help="Compare plans over lists of k, alpha and slack.")
@options.column_options
@options.list_option("k", "Numbers of centers; auto takes the fewest that meet the distance limit.")
@options.list_option("alpha", "Fairness targets; auto chooses one, and inf sets none.")
@options.list_option("slack", "Shares by which the longest distance may grow, for a shorter mean.")
@options.setting_options("sweep", but=("k", "alpha", "slack"))
@click.option("--fixed-centers", metavar="FILE", help="Existing sites that must stay. They count toward each k.")
@options.site_options
@options.within_option
@options.plan_options
@options.input_options
@options.output_options
@options.run_options
@click.pass_obj
def command(run: Run, /, **values: Any) -> None:
    """Fit INPUT for each k, alpha and slack, and compare the longest distance, the mean and the fairness, with the
    proven bounds.

    \b
    Example:
      spark-fair sweep towns.csv --lat latitude --lon longitude --k 10,20,40 --alpha 1,1.2,1.5,inf --output out
    """
    request, engine = options.begin("sweep", run, values)

    from spark_fair.commands.folders.sweep import sweep_to_folder

    outcome = sweep_to_folder(run, values, request, engine)
    lines = [*sweep_verdict(outcome.summary), outcome.line]
    run.finish(lines, output=str(outcome.place), summary=veiled_summary(outcome.summary))
