"""The plain words that a workbook has in place of the names of our columns and figures."""

import re
from collections.abc import Collection, Iterable

from spark_fair.storage.centers_file import PLAIN_HEADINGS, free_name

# {} stands for the unit of distance, in brackets.
_COLUMNS = {
    **PLAIN_HEADINGS,
    "center_id": "center",
    "center_id_before": "center today",
    "distance_before": "distance today{}",
    "nearest_distance": "distance to nearest center{}",
    "min_load": "least load",
    "second_cluster": "second cluster",
    "second_distance": "distance to second center{}",
    "fair_radius": "fair radius{}",
    "weight_before": "weight served today",
    "weight_after": "weight served under the plan",
    "increase": "farther by{}",
}
_FIGURES = {
    "k": "centers asked for",
    "alpha": "limit on fairness",
    "alpha_met": "limit on fairness is met",
    "alpha_feasible": "limit on fairness can be met",
    "cost": "longest distance{}",
    "cost_lower_bound": "proven floor of the longest distance{}",
    "cost_before_slack": "longest distance before slack{}",
    "optimal": "longest distance is optimal",
    "limit": "limit on distance{}",
    "min_alpha_lower_bound": "proven floor of fairness",
    "k_lower_bound": "proven floor of the number of centers",
    "k_without_alpha": "centers needed with no limit on fairness",
    "mean_distance": "mean distance{}",
    "max_distance": "longest distance{}",
    "max_ratio": "worst ratio",
    "fairness_witnessed": "fairness of the worst row found",
    "fairness_before": "fairness today, as in an audit",
    "fairness_after": "fairness of the plan, as in an audit",
    "better_weight": "weight that comes nearer",
    "worse_weight": "weight that gets farther",
    "largest_increase": "most that a distance grows{}",
    "largest_ratio_increase": "fairness where it worsens most",
    "largest_ratio_increase.before": "fairness where it worsens most, today",
    "largest_ratio_increase.after": "fairness where it worsens most, under the plan",
    "diverted_weight": "weight that passes a nearer center",
    "over_capacity": "centers above their capacity",
    "under_min_load": "centers below their least load",
    "excess": "load above the capacities",
    "mean_detour": "mean detour{}",
    "longest_detour": "longest detour{}",
    "kept": "centers kept",
    "opened": "centers opened",
    "closed": "centers closed",
    "stranded_weight": "weight with no other center",
    "cost_if_lost": PLAIN_HEADINGS["cost_if_lost"],
    "mean_distance_if_lost": PLAIN_HEADINGS["mean_distance_if_lost"],
}
_OF_TODAY = ("cost", "mean_distance", "fairness", "centers", "total_weight", "within_distance")
_PARTS = {
    "loads": "loads",
    "today": "today",
    "outliers": "outliers",
    "dropped": "rows dropped",
    "backup": "center whose loss hurts most",
}


def column_headings(names: Iterable[str], theirs: Collection[str], unit: str | None) -> list[str]:
    """Return the headings of a table of rows or centers. The user's own columns, `theirs`, keep their names."""
    names = list(names)
    headings: list[str] = []
    for name in names:
        words = None if name in theirs else _COLUMNS.get(re.sub("^(plan_)+", "", name))
        others = [other for other in names if other != name]
        headings.append(name if words is None else free_name(_with_unit(words, unit), [*others, *headings]))
    return headings


def figure_heading(key: str, unit: str | None) -> str:
    """Put a column of `groups.csv` in words, or a key of the summary, in which a dot leads into a record."""
    part, _, inner = key.partition(".")
    if part == "comparison":
        return figure_heading(inner, unit) + (", today" if inner.partition(".")[0] in _OF_TODAY else "")
    if part in _PARTS and inner:
        return f"{_PARTS[part]}: {inner if part == 'dropped' else figure_heading(inner, unit)}"
    if key in _FIGURES:
        return _with_unit(_FIGURES[key], unit)
    if key.endswith("_before"):
        return f"{figure_heading(key.removesuffix('_before'), unit)}, today"
    if share := re.fullmatch(r"within(_distance)?(_twice)?[._](\d.*)", key):
        is_distance, is_twice, number = share.groups()
        measure = (unit or "") if is_distance else "fair radii"
        return f"share {'with two centers ' if is_twice else ''}within {number} {measure}".rstrip()
    return key.replace("_", " ")


def _with_unit(words: str, unit: str | None) -> str:
    return words.format(f" ({unit})" if unit else "")
