"""A plan against today's centers, in the sentences that the closing lines and the page share."""

from collections.abc import Callable
from decimal import ROUND_CEILING
from functools import partial
from typing import NamedTuple

from spark_fair.report.wording import (
    Summary,
    counted,
    is_same,
    length,
    part_of_whole,
    percent,
    ratio,
    unit_suffix,
)

_NO_MEAN = "none"


class Pair(NamedTuple):
    """One figure for today's centers and for the plan, as text. `verdict` is "better", "worse", "same" or empty."""

    name: str
    before: str
    after: str
    verdict: str


def comparison_lines(summary: Summary) -> list[str]:
    """Say who gains and who loses, and then what changes. A run without today's centers gets no line."""
    if not summary.get("comparison"):
        return []
    figures = "; ".join(f"{pair.name} from {pair.before} to {pair.after}" for pair in pairs(summary))
    return [
        f"Who gains: {gainers(summary)}",
        f"Who loses: {losers(summary)}",
        f"Against today's {counted(summary['comparison']['centers'], 'center')}: {changed_centers(summary)}.",
        f"Before and after: {figures}.",
    ]


def gainers(summary: Summary) -> str:
    """Say how much of the weight comes nearer to a center."""
    found = summary["comparison"]
    if not found["better_weight"]:
        return "nobody is nearer to a center than today."
    part = part_of_whole(found["better_weight"], found["total_weight"], summary)
    return f"{part} would be nearer to a center than today."


def losers(summary: Summary) -> str:
    """Say how much of the weight gets farther from a center, and how much farther."""
    found = summary["comparison"]
    if not found["worse_weight"]:
        return "nobody is farther from a center than today."
    part = part_of_whole(found["worse_weight"], found["total_weight"], summary, round_up=True)
    line = f"{part} would be farther from a center than today"
    if found["largest_increase"] is None:
        return f"{line}, and some no longer reach any."
    return f"{line}, by at most {length(found['largest_increase'], summary, ROUND_CEILING)}."


def changed_centers(summary: Summary) -> str:
    found = summary["comparison"]
    kept, opened, closed = (f"{found[kind]:,}" if found[kind] else "none" for kind in ("kept", "opened", "closed"))
    return f"{kept} kept, {opened} opened and {closed} closed"


def pairs(summary: Summary) -> list[Pair]:
    """List the figures that the plan and today's centers both have. Both sides are rounded the same way."""
    today = summary["comparison"]
    distance = partial(length, summary=summary, rounding=ROUND_CEILING)
    fairness = partial(ratio, alpha=summary.get("alpha"), is_met=summary.get("alpha_met", False))
    found = [
        _pair("longest distance", today["cost"], summary["cost"], distance),
        _pair("mean distance", today["mean_distance"], summary["mean_distance"], distance, _NO_MEAN),
    ]
    for limit, after in summary["within_distance"].items():
        before = today["within_distance"][limit]
        name = f"share within {limit}{unit_suffix(summary)}"
        found.append(_judged(name, percent(before), percent(after), is_better=after > before))
    return [*found, _pair("fairness", today["fairness"], summary["fairness"], fairness)]


def _pair(
    name: str, before: float | None, after: float | None, write: Callable[[float], str], missing: str = "infinite"
) -> Pair:
    """Make the pair of a figure that is better when lower. None means that some rows reach no center."""
    texts = (
        missing if value is None else write(value) for value in (after if is_same(before, after) else before, after)
    )
    return _judged(name, *texts, is_better=after is not None and (before is None or after < before))


def _judged(name: str, before: str, after: str, *, is_better: bool) -> Pair:
    if _NO_MEAN in (before, after):
        return Pair(name, before, after, "")
    if before == after:
        return Pair(name, before, after, "same")
    return Pair(name, before, after, "better" if is_better else "worse")
