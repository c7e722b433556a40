"""Limits on a result's figures, beyond which it is not published."""

import click

from spark_fair.runs.values import Values


def check_limit(_ctx: click.Context, _param: click.Parameter, limit: float | None) -> float | None:
    if limit is not None and not limit >= 0:
        raise click.BadParameter(f"expected a number of 0 or more; got {limit}.")
    return limit


def failed_gates(values: Values, **figures: float) -> list[str]:
    """Return a sentence for each figure that is above the value of its `--max-` flag."""
    return [
        f"{name} {figure:.10g} is above --max-{name} {limit:.10g}"
        for name, figure in figures.items()
        if (limit := values[f"max_{name}"]) is not None and figure > limit
    ]
