"""`spark-fair audit`: its flags and its closing lines."""

from typing import Any

import click

from spark_fair.commands import options
from spark_fair.report.veil import veiled_summary
from spark_fair.report.verdict import audit_verdict
from spark_fair.runs.run import Run


@click.command(short_help="Measure how fair given centers are.")
@click.option(
    "--centers", required=True, metavar="FILE", help="Sites with the same coordinate columns or ids, or a fit."
)
@options.column_options
@options.site_options
@options.share_options
@options.plan_options
@click.option("--k", type=int, help="A fair radius holds 1/k of the weight.  [default: the number of centers]")
@options.setting_options("audit", but=("k",))
@options.input_options
@options.output_options
@options.export_option
@options.label_options
@click.option("--radius-column", default="fair_radius", show_default=True, metavar="NAME", help="Name to write.")
@click.option("--ratio-column", default="ratio", show_default=True, metavar="NAME", help="Name to write.")
@options.run_options
@click.pass_obj
def command(run: Run, /, **values: Any) -> None:
    """Measure how well given centers serve the rows of INPUT: the cost, the fairness, the share of the weight within
    1, 1.5 and 2 fair radii, and the rows served worst. The centers need not be rows of INPUT.

    \b
    Example:
      spark-fair audit towns.csv --lat latitude --lon longitude --weight population --centers clinics.csv --output out
    """
    request, engine = options.begin("audit", run, values)

    from spark_fair.commands.folders.audit import audit_to_folder

    outcome = audit_to_folder(run, values, request, engine)
    run.finish(
        [*audit_verdict(outcome.summary), outcome.line],
        output=str(outcome.place),
        summary=veiled_summary(outcome.summary),
    )
