"""`spark-fair verify`: its flags and its closing lines."""

from typing import Any

import click

from spark_fair.commands import options
from spark_fair.core.settings import DECLARED, Settings
from spark_fair.errors import GateError
from spark_fair.runs.run import Run

_FROM_SUMMARY = "  [default: the path in the summary]"


@click.command(short_help="Check the figures, tables and proofs of a result against its input.")
@click.option("--result", required=True, metavar="DIR", help="Output folder of a fit or a sweep.")
@click.option("--sites", metavar="FILE", help="Where a center may stand." + _FROM_SUMMARY)
@click.option("--distances", metavar="TABLE", help="Travel costs." + _FROM_SUMMARY)
@click.option("--fixed-centers", metavar="FILE", help="Sites that must stay." + _FROM_SUMMARY)
@click.option("--compare", metavar="FILE", help="Today's centers." + _FROM_SUMMARY)
@click.option("--engine", type=click.Choice(DECLARED["engine"].domain.choices), help=DECLARED["engine"].help)
@options.input_options
@options.run_options
@click.pass_obj
def command(run: Run, /, **values: Any) -> None:
    """Compute the figures and the tables of a result again from INPUT, with the settings in its summary, and check
    every proof. Each claim is named as holding or false. Exits with 4 if any is false.

    \b
    Example:
      spark-fair verify towns.csv --result out
    """
    engine = run.choose_engine(values["engine"] or Settings.engine, values["input"])
    if values["header"]:
        values["header"] = None  # the flag's default, which leaves the say to the summary

    from spark_fair.commands.folders.verify import verify_result

    found = verify_result(run, values["input"], values["result"], values, engine)
    false = [claim.name for claim in found.claims if not claim.holds]
    verdict = [] if false else [f"All {len(found.claims)} claims hold."]
    run.finish([*map(str, (*found.claims, *found.unchecked)), *verdict], **found.to_dict())
    if false:
        raise GateError(f"Of the {len(found.claims)} claims, these are false: {', '.join(false)}.")
