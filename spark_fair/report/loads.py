"""Loads against capacities, and who is diverted: the sentences of the closing lines and the page."""

import math
from decimal import ROUND_CEILING

from spark_fair.report.wording import Summary, amount, counted, length, part_of_whole, percent, plain_noun
from spark_fair.settings import CAPACITIES


def has_capacities(summary: Summary) -> bool:
    """Tell whether the run was given any limit on a load."""
    return any(summary["settings"].get(name) is not None for name in CAPACITIES)


def rule(summary: Summary) -> str:
    """Say what the limits on the loads ask, to follow the word "keep"."""
    settings = summary["settings"]
    parts = []
    if settings["min_load_column"] is not None:
        parts.append("at or above its center's least")
    elif settings["min_load"]:
        parts.append(f"at or above {settings['min_load']:,.10g}")
    if settings["capacity_column"] is not None:
        parts.append("within its center's capacity")
    elif settings["capacity"] is not None:
        parts.append(f"at or below {settings['capacity']:,.10g}")
    elif settings["balance"] is not None:
        parts.append(f"within {settings['balance']:.10g} times an even share")
    return f"every load {' and '.join(parts) or 'at or above 0'}"


def meaning(summary: Summary) -> str:
    """Say what a load is a total of, in plain words."""
    settings = summary["settings"]
    column = settings.get("demand") or settings.get("weight")
    noun = plain_noun(column, "demand" if settings.get("demand") else "weight") if column else None
    return f"the {noun} that it serves" if noun else "the number of rows that it serves"


def load_lines(summary: Summary) -> list[str]:
    """State the range of the loads and whether they keep their limits, who is diverted, and today's loads."""
    if not (loads := summary.get("loads")):
        return []
    line = f"Loads: {_range(summary)}"
    if loads["total_capacity"]:
        used = percent(min(loads["total_demand"] / loads["total_capacity"], 1e6))
        line += f", which fills {used} of the total capacity"
    if breaches := _breaches(loads):
        line += f". {breaches[0].upper()}{breaches[1:]}"
    elif loads["total_capacity"]:
        line += ". No center is above its capacity"
    return [f"{line}.", diverted_line(summary), *today_lines(loads)]


def diverted_line(summary: Summary) -> str:
    """Say how much of the weight passes a nearer center, and what that adds to its way."""
    if not (weight := summary["diverted_weight"]):
        return "Diverted past a nearer center: nobody."
    mean, longest = (length(summary["loads"][key], summary, ROUND_CEILING) for key in ("mean_detour", "longest_detour"))
    part = part_of_whole(weight, summary["total_weight"], summary, round_up=True)
    return f"Diverted past a nearer center: {part}, with a detour of {mean} on average and {longest} at most."


def today_lines(loads: Summary | None) -> list[str]:
    """Set today's loads against the capacities, if there are centers of today."""
    if not (today := loads and loads["today"]):
        return []
    breaches = _breaches(today)
    return [f"Loads today, with everyone at the nearest center: {_range(today)}{f'; {breaches}' if breaches else ''}."]


def against_capacity(load: float, capacity: float) -> str:
    """Write the load of one center, with its capacity if it has one."""
    return f"Load: {amount(load)}" + (f" of {amount(capacity)}" if capacity < math.inf else "")


def _range(figures: Summary) -> str:
    least, largest = (amount(figures[key]) for key in ("least_load", "largest_load"))
    return f"{least} each" if least == largest else f"from {least} to {largest}"


def _breaches(figures: Summary) -> str:
    """Say how many centers break their limits, or nothing if none does."""

    def are(count: int) -> str:
        return f"{counted(count, 'center')} {'is' if count == 1 else 'are'}"

    parts = []
    if over := figures["over_capacity"]:
        parts.append(f"{are(over)} above capacity, by {amount(figures['excess'])} in all")
    if under := figures["under_min_load"]:
        parts.append(f"{are(under)} below the least load")
    return ", and ".join(parts)
