"""`spark-fair sweep`: its flags and its closing table."""

from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

import click

from spark_fair.commands import options
from spark_fair.report.verdict import Summary, dropped_lines, figure, length, percent
from spark_fair.runs.run import Run
from spark_fair.runs.values import dated

_OUTLOOK = {True: "met", False: "impossible", None: "not reached"}


@click.command(short_help="Compare cost and fairness over lists of k and alpha.")
@options.column_options
@options.list_option("k", "Numbers of centers; auto takes the fewest that meet the distance limit.")
@options.list_option("alpha", "Fairness targets; auto chooses one, and inf sets none.")
@options.list_option("slack", "Shares by which the longest distance may grow, for a shorter mean.")
@options.setting_options("sweep", but=("k", "alpha", "slack"))
@click.option("--fixed-centers", metavar="FILE", help="Existing sites that must stay. They count toward each k.")
@options.site_options
@options.within_option
@options.input_options
@options.output_options
@options.run_options
@click.pass_obj
def command(run: Run, /, **values: Any) -> None:
    """Fit INPUT for each pair of k and alpha, and set cost against fairness, with the proven lower bounds.

    \b
    Example:
      spark-fair sweep towns.csv --lat latitude --lon longitude --k 10,20,40 --alpha 1,1.2,1.5,inf --output out
    """
    request = options.request_from("sweep", values)
    engine = run.choose_engine(request.settings.engine, dated(values, "input"))

    from spark_fair.commands.sweep_folder import sweep_to_folder

    outcome = sweep_to_folder(run, values, request, engine)
    lines = [*dropped_lines(outcome.summary), *_table(outcome.summary), outcome.line]
    run.finish(lines, output=str(outcome.place), summary=outcome.summary)


def _table(summary: Summary) -> list[str]:
    shares = [name for name in summary["cases"][0] if name.startswith("within_distance")]
    rows = [
        [
            "k",
            "alpha",
            "fairness",
            "cost",
            "lower bound",
            *(f"within {name.rpartition('_')[2]}" for name in shares),
            "alpha is",
        ]
    ]
    for case in summary["cases"]:
        cost = case["cost"]
        bound = case["cost_lower_bound"]
        rows.append(
            [
                f"{case['k']:,}",
                "auto: " * case.get("auto", False) + ("inf" if case["alpha"] is None else f"{case['alpha']:.10g}"),
                "-" if cost is None else figure(case["fairness"], ROUND_CEILING),
                "-" if cost is None else length(cost, summary, ROUND_CEILING),
                "-" if bound is None else length(bound, summary, ROUND_FLOOR),
                *("-" if cost is None else percent(case[name]) for name in shares),
                _OUTLOOK[case["alpha_feasible"]],
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]) for row in rows]
