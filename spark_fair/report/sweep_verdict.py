"""The closing lines of a sweep: a table of its cases, and the least k for the best share."""

from collections.abc import Callable, Mapping
from decimal import ROUND_CEILING
from functools import partial
from typing import Any

from spark_fair.report import loads
from spark_fair.report.comparison import named_changes
from spark_fair.report.goals import Objective
from spark_fair.report.verdict import dropped_lines, opening_lines, site_lines, time_limit_lines
from spark_fair.report.wording import (
    Summary,
    amount,
    bound_on,
    counted,
    given_length,
    length,
    percent,
    ratio,
    small_percent,
    with_few_new,
)

Case = Mapping[str, Any]

_ALPHA_OUTLOOK = {True: "met", False: "impossible", None: "not reached"}
_SAME_SHARE = 1e-12  # sums of the same weights in another order differ by less


def sweep_verdict(summary: Summary) -> list[str]:
    return [
        *opening_lines(summary),
        *dropped_lines(summary),
        *_table(summary),
        *_change_lines(summary),
        *best_share_lines(summary),
        *today_lines(summary),
        *site_lines(summary),
        *time_limit_lines(summary),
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
    figures = next(case for case in summary["cases"] if case.get("comparison")).get("loads")
    depend_on_k = summary["settings"].get("balance") is not None
    return [
        f"{line}the longest distance is {longest} and the mean {mean}.",
        *loads.today_lines(None if depend_on_k else figures),
    ]


def changed_share(case: Case, key: str) -> str:
    """Write the share of the weight that a case makes better or worse off, as `key` says."""
    if not (found := case.get("comparison")):
        return "-"
    return small_percent(found[key] / found["total_weight"], round_up=key == "worse_weight")


def load_range(case: Case) -> str:
    return "-" if case["loads"] is None else f"{amount(case['least_load'])} to {amount(case['largest_load'])}"


def diverted_share(case: Case, summary: Summary) -> str:
    """Write the share of the weight that passes a nearer center."""
    if case["loads"] is None:
        return "-"
    return small_percent(case["diverted_weight"] / summary["total_weight"], round_up=True)


def limit_missed(summary: Summary) -> str:
    """Say what a case without a plan fails at, if that is not fairness."""
    if not loads.has_capacities(summary):
        return "the distance limit is not met"
    return "no plan was found that keeps the loads" + (
        "" if summary["settings"]["distance_limit"] is None else " and the distance limit"
    )


def fairness_of(case: Case) -> str:
    return "-" if case["cost"] is None else ratio(case["fairness"], case["alpha"], is_met=case["alpha_met"])


def cost_bound_of(case: Case, summary: Summary) -> str:
    bound = case["cost_lower_bound"]
    return "-" if bound is None else bound_on(case["cost"], bound, partial(length, summary=summary))


def objective_bound_of(case: Case, summary: Summary) -> str:
    bound = case["objective_bound"]
    return "-" if bound is None else Objective(summary).bound(bound, case["objective_value"])


def has_several_slacks(summary: Summary) -> bool:
    return len(summary["settings"]["slack"]) > 1


def has_several_opened(summary: Summary) -> bool:
    """Tell whether the cases differ in how many centers may be new."""
    return len(summary["settings"].get("max_opened") or ()) > 1


def size_of(case: Case) -> str:
    """Say how many centers a case has, and how many of those may be new."""
    return counted(case["k"], "center") + with_few_new(case.get("max_opened")).replace(" with", ",")


def by_size(summary: Summary) -> dict[str, list[Case]]:
    """Group the cases that have a k by their `size_of`, the smallest first."""
    groups: dict[str, list[Case]] = {}
    cases = [case for case in summary["cases"] if case["k"] is not None]
    for case in sorted(cases, key=lambda case: (case["k"], case.get("max_opened", 0))):
        groups.setdefault(size_of(case), []).append(case)
    return groups


def _change_lines(summary: Summary) -> list[str]:
    """Name the centers that open and close in each plan, if only so many may be new."""
    if not summary["settings"].get("max_opened"):
        return []
    lines = []
    for case in (case for case in summary["cases"] if case.get("comparison")):
        name = size_of(case)
        if len(summary["settings"]["alpha"]) > 1:
            name += f", alpha {_alpha(case)}"
        if has_several_slacks(summary):
            name += f", slack {case['slack']:.10g}"
        changes = named_changes(case["comparison"], by_place=True) or ["No center changes."]
        lines.append(" ".join([f"With {name}.", *changes]))
    return lines


def best_share_lines(summary: Summary) -> list[str]:
    """For each distance of `--within`, name the least k that was tried among those with the best share."""
    lines = []
    found = [case for case in summary["cases"] if case["cost"] is not None]
    for distance in summary["settings"]["within"]:
        key = f"within_distance_{distance:.15g}"
        share = max(case[key] for case in found)
        best = [case for case in found if case[key] >= share - _SAME_SHARE]
        least = min(best, key=lambda case: (case["k"], case.get("max_opened", 0), not case["alpha_met"]))
        line = (
            f"The best share within {given_length(distance, summary)} is {percent(share)}. "
            f"Of the plans tried, the smallest that reaches it has {size_of(least)} and "
        )
        line += "no fairness target" if least["alpha"] is None else f"a fairness target of {_alpha(least)}"
        if not least["alpha_met"]:
            line += ", which it misses"
        if has_several_slacks(summary):
            line += f", with {100 * least['slack']:.10g}% of slack"
        lines.append(f"{line}.")
    return lines


def _table(summary: Summary) -> list[str]:
    columns = _columns(summary)
    rows = [list(columns), *([cell(case) for cell in columns.values()] for case in summary["cases"])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]) for row in rows]


def _columns(summary: Summary) -> dict[str, Callable[[Case], str]]:
    """The heading of each column, and how to write its cell."""

    def cell(key: str, write: Callable[[Any], str]) -> Callable[[Case], str]:
        return lambda case: "-" if case[key] is None else write(case[key])

    length_up = partial(length, summary=summary, rounding=ROUND_CEILING)
    columns: dict[str, Callable[[Case], str]] = {
        "k": lambda case: f"auto: {_k(case)}" if case.get("auto_k") else _k(case),
        "alpha": lambda case: f"auto: {_alpha(case)}" if case.get("auto") else _alpha(case),
    }
    if has_several_slacks(summary):
        columns["slack"] = lambda case: f"{case['slack']:.10g}"
    if summary["settings"].get("max_opened"):
        columns["max opened"] = lambda case: f"{case['max_opened']:,}"
    columns["fairness"] = fairness_of
    columns["longest"] = cell("cost", length_up)
    columns["lower bound"] = partial(cost_bound_of, summary=summary)
    columns["mean"] = cell("mean_distance", length_up)
    objective = Objective(summary)
    if objective.kind == "squares":
        columns["mean square"] = cell("objective_value", objective.value)
    if objective.is_share:
        columns["share"] = cell("objective_value", objective.value)
    columns["its bound"] = partial(objective_bound_of, summary=summary)
    for key in summary["cases"][0]:
        if key.startswith("within_distance"):
            columns[f"within {key.rpartition('_')[2]}"] = cell(key, percent)
    if loads.has_capacities(summary):
        columns["loads"] = load_range
        columns["diverted"] = partial(diverted_share, summary=summary)
    if comparisons(summary):
        columns["nearer"] = partial(changed_share, key="better_weight")
        columns["farther"] = partial(changed_share, key="worse_weight")
    columns["alpha is"] = partial(_outlook, summary=summary)
    return columns


def _k(case: Case) -> str:
    return "-" if case["k"] is None else f"{case['k']:,}"


def _alpha(case: Case) -> str:
    if case["alpha"] is None:
        return "-" if case.get("auto") and case["cost"] is None else "inf"
    return f"{case['alpha']:.10g}"


def _outlook(case: Case, summary: Summary) -> str:
    if case.get("max_opened_met") is False:
        return "- (too few centers may be new)"
    if case.get("limit_met") is not False:
        return _ALPHA_OUTLOOK[case["alpha_feasible"]]
    remedy = "" if case["workable_k"] is None else f"; k = {case['workable_k']:,} meets it"
    return f"- ({limit_missed(summary)}{remedy})"
