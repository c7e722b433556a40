"""`spark-fair fit`: its flags, its gates and its closing lines."""

from typing import Any

import click

from spark_fair.commands import options
from spark_fair.report.veil import veiled_summary
from spark_fair.report.verdict import fit_verdict
from spark_fair.runs.gates import raise_if_rejected
from spark_fair.runs.run import Run


@click.command(short_help="Choose k fair centers and label every row.")
@options.column_options
@options.setting_options("fit")
@click.option("--fixed-centers", metavar="FILE", help="Existing sites that must stay. They count toward k.")
@options.site_options
@options.share_options
@options.plan_options
@click.option("--previous", metavar="DIR", help="An earlier run, or a folder of dated runs, whose centers to keep.")
@click.option("--previous-as-sites", is_flag=True, help="Let a center stay though the row at its place is gone.")
@options.gate_options("fit")
@options.input_options
@options.output_options
@options.export_option
@options.table_option
@options.label_options
@options.run_options
@click.pass_obj
def command(run: Run, /, **values: Any) -> None:
    """Choose k rows of INPUT as centers, so that every row has one within alpha times its fair radius and the largest
    distance is small, and then the mean. A row's fair radius is the distance within which it finds 1/k of the total
    weight. --objective, --slack, --distance-limit and --k auto set other goals.

    INPUT is a CSV, TSV, JSON Lines, Parquet, ORC, GeoJSON or .npy file, a folder or glob of them, a URI, or a
    catalog table.

    \b
    Example:
      spark-fair fit towns.csv --lat latitude --lon longitude --weight population --k 20 --output out
    """
    request, engine = options.begin("fit", run, values)

    from spark_fair.commands.folders.fit import fit_to_folder

    outcome = fit_to_folder(run, values, request, engine)
    run.finish(
        [*fit_verdict(outcome.summary), outcome.line],
        output=str(outcome.place),
        summary=veiled_summary(outcome.summary),
    )
    raise_if_rejected(outcome.summary)
