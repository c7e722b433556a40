"""The closing lines of a sweep: a table of its cases, and the least k for the best share."""

from collections.abc import Callable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR
from functools import partial
from typing import Any

from spark_fair.report import remarks
from spark_fair.report.goals import Objective
from spark_fair.report.verdict import dropped_lines
from spark_fair.report.wording import Summary, counted, figure, given_length, length, percent, small_percent

Case = Mapping[str, Any]

_ALPHA_OUTLOOK = {True: "met", False: "impossible", None: "not reached"}
_SAME_SHARE = 1e-12  # sums of the same weights in another order differ by less


def sweep_verdict(summary: Summary) -> list[str]:
    return [
        *dropped_lines(summary),
        *_table(summary),
        *best_share_lines(summary),
        *today_lines(summary),
        *remarks.site_lines(summary),
        *remarks.time_limit_lines(summary),
    ]


def comparisons(summary: Summary) -> list[Mapping[str, Any]]:
    """List the comparison with today's centers of each case that has one."""
    return [case["comparison"] for case in summary["cases"] if case.get("comparison")]


def today_lines(summary: Summary) -> list[str]:
    """State the distances of today's centers. Their fairness depends on k, so it has no single value."""
    if not (found := comparisons(summary)):
        return []
    today = found[0]
    line = f"Today, with {counted(today['centers'], 'center')}, "
    if today["cost"] is None or today["mean_distance"] is None:
        return [f"{line}some rows reach none."]
    longest, mean = (length(today[key], summary, ROUND_CEILING) for key in ("cost", "mean_distance"))
    return [f"{line}the longest distance is {longest} and the mean {mean}."]


def changed_share(case: Case, key: str) -> str:
    """Write the share of the weight that a case makes better or worse off, as `key` says."""
    if not (found := case.get("comparison")):
        return "-"
    return small_percent(found[key] / found["total_weight"], round_up=key == "worse_weight")


def has_several_slacks(summary: Summary) -> bool:
    return len(summary["settings"].get("slack", ())) > 1


def best_share_lines(summary: Summary) -> list[str]:
    """For each distance of `--within`, name the least k that was tried among those with the best share."""
    lines = []
    found = [case for case in summary["cases"] if case["cost"] is not None]
    for distance in summary["settings"].get("within", ()):
        key = f"within_distance_{distance:.15g}"
        share = max(case[key] for case in found)
        best = [case for case in found if case[key] >= share - _SAME_SHARE]
        least = min(best, key=lambda case: (case["k"], not case["alpha_met"]))
        line = (
            f"The best share within {given_length(distance, summary)} is {percent(share)}. "
            f"The least k tried that reaches it is {least['k']:,}, at alpha = {_alpha(least)}"
        )
        if not least["alpha_met"]:
            line += ", which it misses"
        if has_several_slacks(summary):
            line += f", with slack {least['slack']:.10g}"
        lines.append(f"{line}.")
    return lines


def _table(summary: Summary) -> list[str]:
    columns = _columns(summary)
    rows = [list(columns), *([cell(case) for cell in columns.values()] for case in summary["cases"])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]) for row in rows]


def _columns(summary: Summary) -> dict[str, Callable[[Case], str]]:
    """The heading of each column, and how to write its cell. An earlier version's summary has no mean."""

    def cell(key: str, write: Callable[[Any], str]) -> Callable[[Case], str]:
        return lambda case: "-" if case[key] is None else write(case[key])

    length_up = partial(length, summary=summary, rounding=ROUND_CEILING)
    columns: dict[str, Callable[[Case], str]] = {
        "k": lambda case: f"auto: {_k(case)}" if case.get("auto_k") else _k(case),
        "alpha": lambda case: f"auto: {_alpha(case)}" if case.get("auto") else _alpha(case),
    }
    if has_several_slacks(summary):
        columns["slack"] = lambda case: f"{case['slack']:.10g}"
    columns["fairness"] = lambda case: "-" if case["cost"] is None else figure(case["fairness"], ROUND_CEILING)
    columns["longest"] = cell("cost", length_up)
    columns["lower bound"] = cell("cost_lower_bound", partial(length, summary=summary, rounding=ROUND_FLOOR))
    if "objective" in summary["settings"]:
        objective = Objective(summary)
        columns["mean"] = cell("mean_distance", length_up)
        if objective.kind == "squares":
            columns["mean square"] = cell("objective_value", objective.value)
        if objective.is_share:
            columns["share"] = cell("objective_value", objective.value)
        columns["its bound"] = cell("objective_bound", objective.bound)
    for key in summary["cases"][0]:
        if key.startswith("within_distance"):
            columns[f"within {key.rpartition('_')[2]}"] = cell(key, percent)
    if comparisons(summary):
        columns["nearer"] = partial(changed_share, key="better_weight")
        columns["farther"] = partial(changed_share, key="worse_weight")
    columns["alpha is"] = _outlook
    return columns


def _k(case: Case) -> str:
    return "-" if case["k"] is None else f"{case['k']:,}"


def _alpha(case: Case) -> str:
    if case["alpha"] is None:
        return "-" if case.get("auto") and case["cost"] is None else "inf"
    return f"{case['alpha']:.10g}"


def _outlook(case: Case) -> str:
    if case.get("limit_met") is not False:
        return _ALPHA_OUTLOOK[case["alpha_feasible"]]
    remedy = "" if case["workable_k"] is None else f"; k = {case['workable_k']:,} meets it"
    return f"- (the distance limit is not met{remedy})"
