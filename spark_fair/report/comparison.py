"""A plan against today's centers, and against the loss of one of its own, as the closing lines and the page say it."""

from collections.abc import Callable
from decimal import ROUND_CEILING
from functools import partial
from typing import NamedTuple

from spark_fair.report.wording import (
    Summary,
    amount,
    coordinates,
    counted,
    is_same,
    length,
    part_of_whole,
    percent,
    ratio,
    row_name,
    unit_suffix,
    weight_noun,
)

_NO_MEAN = "none"
_NAMED_CENTERS = 5  # A sentence names this many centers, and counts the rest.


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
        *named_changes(summary["comparison"]),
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


def named_changes(comparison: Summary, by_place: bool = False) -> list[str]:
    """Name the centers that open and those that close, the busiest first. `by_place` is as for `center_name`."""
    lines = []
    for kind in ("opened", "closed"):
        if centers := sorted(comparison.get(f"{kind}_centers", ()), key=lambda center: -center["weight"]):
            names = "; ".join(center_name(center, by_place) for center in centers[:_NAMED_CENTERS])
            rest = len(centers) - _NAMED_CENTERS
            lines.append(f"{kind.title()}: {names}{f'; and {rest:,} more' if rest > 0 else ''}.")
    return lines


def changed_names(comparison: Summary | None) -> dict[str, str | None]:
    """Name all centers that are `opened` and all that are `closed`, as the table of a sweep does, the busiest first."""

    def name(center: Summary) -> str:
        if center["name"] is not None:
            return str(center["name"])
        return coordinates(center["point"]) if center["point"] else center_name(center)

    def listed(centers: list[Summary]) -> str | None:
        return "; ".join(map(name, sorted(centers, key=lambda center: -center["weight"]))) or None

    return {kind: listed(comparison[f"{kind}_centers"]) for kind in ("opened", "closed")} if comparison else {}


def center_name(center: Summary, by_place: bool = False) -> str:
    """Call a center by its name, or else by its number in the plan, or else by its place.

    Among several plans a number means little, so `by_place` puts the place before it.
    """
    if center["name"] is not None:
        name = row_name({"id": center["name"], "point": []})
        return f"site {name}" if name.isdigit() else name
    if center["cluster"] is not None and not (by_place and center["point"]):
        return f"center {center['cluster']}"
    return f"the center at {coordinates(center['point'])}" if center["point"] else "a center without a name"


def loss_lines(summary: Summary) -> list[str]:
    """Say which center would be missed most if it failed, and what the plan's distances would then be."""
    if not (lost := summary.get("backup")):
        return []
    line = f"Losing {center_name(lost)} would hurt most: "
    if lost["cost_if_lost"] is None or lost["mean_distance_if_lost"] is None:
        if not lost["stranded_weight"]:
            return [f"{line}some would reach no center."]
        part = part_of_whole(lost["stranded_weight"], summary["total_weight"], summary, round_up=True)
        return [f"{line}{part} would reach no other center."]
    distance = partial(length, summary=summary, rounding=ROUND_CEILING)
    figures = (
        _pair("the longest distance", summary["cost"], lost["cost_if_lost"], distance),
        _pair("the mean", summary["mean_distance"], lost["mean_distance_if_lost"], distance, _NO_MEAN),
    )
    longest, mean = (
        f"{name} would {'stay at' if before == after else f'go from {before} to'} {after}"
        for name, before, after, _ in figures
    )
    return [f"{line}{longest}, and {mean}."]


def twice_lines(summary: Summary) -> list[str]:
    """State the shares that have two centers within each distance."""
    if not (within := summary.get("within_distance_twice")):
        return []
    shares = [f"{percent(share)} within {distance}{unit_suffix(summary)}" for distance, share in within.items()]
    return [f"Share of the {weight_noun(summary) or 'rows'} near two centers: {', '.join(shares)}."]


def pairs(summary: Summary) -> list[Pair]:
    """List the figures that the plan and today's centers both have. Both sides are rounded the same way."""
    today = summary["comparison"]
    distance = partial(length, summary=summary, rounding=ROUND_CEILING)
    fairness = partial(ratio, alpha=summary.get("alpha"), is_met=summary.get("alpha_met", False))
    found = [
        _pair("longest distance", today["cost"], summary["cost"], distance),
        _pair("mean distance", today["mean_distance"], summary["mean_distance"], distance, _NO_MEAN),
    ]
    if loads := summary.get("loads"):
        found.append(_pair("largest load", loads["today"]["largest_load"], summary["largest_load"], amount))
        breaches = {"over_capacity": "centers above capacity", "under_min_load": "centers below the least load"}
        found += [
            _pair(name, loads["today"][key], loads[key], amount)
            for key, name in breaches.items()
            if loads["today"][key]
        ]
    for limit, after in summary["within_distance"].items():
        before = today["within_distance"][limit]
        name = f"share within {limit}{unit_suffix(summary)}"
        found.append(_judged(name, percent(before), percent(after), is_better=after > before))
    before = today.get("fairness_before", today["fairness"])
    after = today.get("fairness_after", summary["fairness"])
    if after == summary["fairness"] or is_same(after, summary["fairness"]):
        return [*found, _pair("fairness", before, after, fairness), *_hardest_hit(today)]
    # Fairness is one row's ratio, so a change may show under only one kind of radii.
    given_sites = _pair("fairness given the sites", today["fairness"], summary["fairness"], fairness)
    if given_sites.verdict != "same":
        found.append(given_sites)
    regardless = _pair("fairness regardless of the sites", before, after, partial(ratio, alpha=None))
    return [*found, regardless, *_hardest_hit(today)]


def _hardest_hit(today: Summary) -> list[Pair]:
    """Return the pair of the row whose ratio rises most, if there is one. It shows a loss that the fairness hides."""
    if not (rise := today.get("largest_ratio_increase")):
        return []
    return [_pair("fairness where it worsens most", rise["before"], rise["after"], partial(ratio, alpha=None))]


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
