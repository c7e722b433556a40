"""The commands: their flags and their closing lines. Each imports its job only once its flags have been checked."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from spark_fair.cli import options
from spark_fair.cli.help import GroupedCommand
from spark_fair.cli.process import Run
from spark_fair.errors import GateError
from spark_fair.gates import raise_if_rejected
from spark_fair.settings import DECLARED, Settings

if TYPE_CHECKING:
    from spark_fair.publish.destination import Published

_FROM_SUMMARY = "  [default: the path in the summary]"


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="spark-fair", prog_name="spark-fair")
def commands() -> None:
    """Individually fair k-center clustering on Apache Spark.

    Exit status: 0 done, 1 unexpected, 2 bad arguments or input, 3 no solution for this alpha, distance limit
    or capacity, 4 a gate failed or a claim is false.
    """


commands.command_class = GroupedCommand


@commands.command(short_help="Choose k fair centers and label every row.")
@options.column_options
@options.setting_options("fit")
@click.option("--fixed-centers", metavar="FILE", help="Existing sites that must stay. They count toward k.")
@options.site_options
@options.share_options
@options.plan_options
@options.backup_option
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
def fit(run: Run, /, **values: Any) -> None:
    """Choose k rows of INPUT as centers, so that every row has one within alpha times its fair radius and the largest
    distance is small, and then the mean. A row's fair radius is the distance within which it finds 1/k of the total
    weight. --objective, --slack, --distance-limit and --k auto set other goals, and --max-opened changes
    only a few of today's centers.

    INPUT is a file, such as CSV, Parquet, a workbook or a map; a folder or glob of them; a URI; or a catalog table.

    \b
    Example:
      spark-fair fit towns.csv --lat latitude --lon longitude --weight population --k 20 --output out
    """
    request = options.begin("fit", run, values)
    from spark_fair.job.fit import publish_fit
    from spark_fair.report.verdict import fit_verdict

    _finish(run, publish_fit(request, run), fit_verdict)


@commands.command(short_help="Label new rows with a saved model.")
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
def assign(run: Run, /, **values: Any) -> None:
    """Give each row of INPUT the nearest center of a saved model, and its distance.

    The coordinates are the columns that the model was fitted on, unless flags name others.

    \b
    Example:
      spark-fair assign new_towns.csv --model out --output labelled
    """
    request = options.begin("assign", run, values)
    from spark_fair.job.assign import publish_assign
    from spark_fair.report.verdict import assign_verdict

    _finish(run, publish_assign(request, run), assign_verdict)


@commands.command(short_help="Measure how fair given centers are.")
@click.option(
    "--centers", required=True, metavar="FILE", help="Sites with the same coordinate columns or ids, or a fit."
)
@options.column_options
@options.site_options
@options.share_options
@options.plan_options
@options.backup_option
@click.option("--k", type=int, help="A fair radius holds 1/k of the weight.  [default: the number of centers]")
@click.option(
    "--objective", metavar="worst|mean|squares", help="What catchments under capacities optimise.  [default: mean]"
)
@options.setting_options("audit", but=("k", "objective"))
@options.input_options
@options.output_options
@options.export_option
@options.label_options
@click.option("--radius-column", default="fair_radius", show_default=True, metavar="NAME", help="Name to write.")
@click.option("--ratio-column", default="ratio", show_default=True, metavar="NAME", help="Name to write.")
@options.run_options
@click.pass_obj
def audit(run: Run, /, **values: Any) -> None:
    """Measure how well given centers serve the rows of INPUT: the cost, the fairness, the share of the weight within
    1, 1.5 and 2 fair radii, and the rows served worst. The centers need not be rows of INPUT. With capacities, it
    draws the catchments that keep them.

    \b
    Example:
      spark-fair audit towns.csv --lat latitude --lon longitude --weight population --centers clinics.csv --output out
    """
    request = options.begin("audit", run, values)
    from spark_fair.job.audit import publish_audit
    from spark_fair.report.verdict import audit_verdict

    _finish(run, publish_audit(request, run), audit_verdict)


@commands.command(short_help="Compare plans over lists of k, alpha and slack.")
@options.column_options
@options.list_option("k", "Numbers of centers; auto takes the fewest that meet the distance limit.")
@options.list_option("alpha", "Fairness targets; auto chooses one, and inf sets none.")
@options.list_option("slack", "Shares by which the longest distance may grow, for a shorter mean.")
@options.list_option("max_opened", "Numbers of centers that may stand elsewhere than today's, which --compare names.")
@options.setting_options("sweep", but=("k", "alpha", "slack", "max_opened"))
@click.option("--fixed-centers", metavar="FILE", help="Existing sites that must stay. They count toward each k.")
@options.site_options
@options.within_option
@options.plan_options
@options.input_options
@options.output_options
@options.run_options
@click.pass_obj
def sweep(run: Run, /, **values: Any) -> None:
    """Fit INPUT for each k, alpha, slack and --max-opened, and compare the longest distance, the mean and the fairness,
    with the proven bounds.

    \b
    Example:
      spark-fair sweep towns.csv --lat latitude --lon longitude --k 10,20,40 --alpha 1,1.2,1.5,inf --output out
    """
    request = options.begin("sweep", run, values)
    from spark_fair.job.sweep import publish_sweep
    from spark_fair.report.sweep_verdict import sweep_verdict

    _finish(run, publish_sweep(request, run), sweep_verdict)


@commands.command(short_help="Check the figures, tables and proofs of a result against its input.")
@click.option("--result", required=True, metavar="DIR", help="Output folder of a fit or a sweep.")
@click.option("--sites", metavar="FILE", help="Where a center may stand." + _FROM_SUMMARY)
@click.option("--distances", metavar="TABLE", help="Travel costs." + _FROM_SUMMARY)
@options.road_options
@click.option("--fixed-centers", metavar="FILE", help="Sites that must stay." + _FROM_SUMMARY)
@click.option("--compare", metavar="FILE", help="Today's centers." + _FROM_SUMMARY)
@click.option("--engine", type=click.Choice(DECLARED["engine"].domain.choices), help=DECLARED["engine"].help)
@options.input_options
@options.run_options
@click.pass_obj
def verify(run: Run, /, **values: Any) -> None:
    """Compute the figures and the tables of a result again from INPUT, with the settings in its summary, and check
    every proof. Each claim is named as holding or false. Exits with 4 if any is false.

    Trips by road are taken from the result, and need no router. With --roads they are routed again.

    \b
    Example:
      spark-fair verify towns.csv --result out
    """
    run.console.conceal(values)
    values["engine"] = run.engine = run.choose_engine(values["engine"] or Settings.engine, values["input"])
    if values["header"]:
        values["header"] = None  # the flag's default, which leaves the say to the summary
    from spark_fair.verification import verify as verifying

    found = verifying.verify(values["input"], values["result"], values, run)
    false = [claim.name for claim in found.claims if not claim.holds]
    verdict = [] if false else [f"All {len(found.claims)} claims hold."]
    run.finish([*map(str, (*found.claims, *found.unchecked)), *verdict], **found.to_dict())
    if false:
        raise GateError(f"Of the {len(found.claims)} claims, these are false: {', '.join(false)}.")


def _finish(run: Run, published: Published, verdict: Callable[[dict[str, Any]], list[str]]) -> None:
    """Print the closing lines, and exit 4 if a gate has failed."""
    from spark_fair.report.veil import veiled_summary

    summary = published.summary
    run.finish([*verdict(summary), published.line], output=str(published.place), summary=veiled_summary(summary))
    raise_if_rejected(summary)
