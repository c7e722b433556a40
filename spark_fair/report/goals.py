"""What a fit optimised and what is proven about that, in the sentences that the closing lines and the page share."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR

from spark_fair.report import loads
from spark_fair.report.wording import (
    Summary,
    counted,
    figure,
    given_length,
    is_same,
    length,
    percent,
    rivals,
    tenths_up,
    unit_suffix,
)


@dataclass(frozen=True)
class Objective:
    """How to write the `objective_value` and the `objective_bound` of a summary."""

    summary: Summary

    @property
    def kind(self) -> str:
        return self.summary["settings"].get("objective", "worst")

    @property
    def is_share(self) -> bool:
        """Whether more is better, so that the bound is an upper one."""
        return self.kind == "within"

    @property
    def name(self) -> str:
        if self.is_share:
            return f"share within {given_length(self.summary['settings']['within'][0], self.summary)}"
        return "mean square distance" if self.kind == "squares" else "mean distance"

    def value(self, value: float) -> str:
        return percent(value) if self.is_share else figure(value, ROUND_CEILING) + self.unit

    def bound(self, bound: float, value: float | None) -> str:
        """Write the bound, just as the `value` is written if that meets it."""
        if value is not None and is_same(value, bound):
            return self.value(value)
        return percent(bound, round_up=True) if self.is_share else figure(bound, ROUND_FLOOR) + self.unit

    @property
    def unit(self) -> str:
        """The unit after a space, or nothing if there is none."""
        unit = "" if self.is_share else unit_suffix(self.summary)
        return f" square{unit}" if unit and self.kind == "squares" else unit


def goal(summary: Summary, served: str) -> str:
    """Say what was optimised. `served` names the rows that a limit speaks of, to follow the word "every"."""
    settings = summary["settings"]
    objective = Objective(summary)
    if objective.is_share:
        aim = f"make the {objective.name} large, then the mean distance short"
    elif objective.kind != "worst":
        aim = f"make the {objective.name} {'small' if objective.kind == 'squares' else 'short'}"
    elif summary["slack"]:
        slack = f"{100 * summary['slack']:.10g}%"
        aim = f"make the mean distance short, with the longest at most {slack} above the least found"
        if summary["cost_before_slack"] is not None:
            aim += f" ({length(summary['cost_before_slack'], summary, ROUND_CEILING)})"
    elif settings["effort"] == 0:
        aim = "make the longest distance short, by the paper's algorithm alone"
    else:
        aim = "make the longest distance short, then the mean"

    rules = [f"keep {loads.rule(summary)}"] if loads.has_capacities(summary) else []
    if settings["distance_limit"] is not None:
        rules.append(f"put every {served} within {given_length(settings['distance_limit'], summary)}")
    if (most := settings.get("max_opened")) is not None:
        aim += f", with at most {counted(most, 'new center')}" if most else ", with no new center"
    if not rules:
        return f"Goal: {aim}."
    return f"Goal: {' and '.join(rules)}{' with the fewest centers' if settings['k'] == 'auto' else ''}; then {aim}."


def catchment_lines(summary: Summary) -> list[str]:
    """Say what the catchments of an audit were drawn for, if it has capacities."""
    if not loads.has_capacities(summary):
        return []
    objective = Objective(summary)
    name = "longest distance" if objective.kind == "worst" else objective.name
    return [f"Goal: draw catchments that keep {loads.rule(summary)}; then make the {name} small."]


def count_lines(summary: Summary) -> list[str]:
    """Under k auto, say how near the number of centers is to the fewest, and how many fairness took."""
    if summary["settings"]["k"] != "auto":
        return []
    k = summary["k"]
    bound = summary["k_lower_bound"]
    line = f"Number of centers: {k:,} is the fewest found."
    if bound is None:
        line += " It has no bound."
    elif bound >= k:
        can = "do" if loads.has_capacities(summary) else "meet the limit"
        line += f" No fewer can {can}, so the number of centers is optimal."
    else:
        line += f" At least {bound:,} are needed, so it is at most {k - bound:,} above the fewest possible."
    without = summary["k_without_alpha"]
    if without is not None and summary["alpha"] is not None:
        line += f" With no limit on fairness it takes {counted(without, 'center')}."
    return [line]


def mean_lines(summary: Summary) -> list[str]:
    """State the mean distance, whom it leaves out, and the value of the objective if that is another figure."""
    mean = summary["mean_distance"]
    if mean is None:
        line = "Mean distance: none, since some rows reach no center."
    else:
        line = f"Mean distance: {length(mean, summary, ROUND_CEILING)}"
        line += ", with the outliers." if summary["outliers"] else "."
    if mean is not None and (left_out := summary["unreachable_weight"]):
        weight = summary["settings"]["weight"]
        amount = f"{left_out:,.10g} of {weight}" if weight else counted(round(left_out), "row")
        line += f" It leaves out {amount} that can reach no site."

    objective = Objective(summary)
    if objective.kind in ("worst", "mean") or summary["objective_value"] is None:
        return [line]
    return [line, f"{objective.name[0].upper()}{objective.name[1:]}: {objective.value(summary['objective_value'])}."]


def objective_bound_lines(summary: Summary) -> list[str]:
    """Say that the objective is optimal, how far it may be from that, or that it has no bound."""
    objective = Objective(summary)
    if summary["objective_bound"] is None or summary["objective_value"] is None:
        line = f"The {objective.name} has no bound, so it is not known how far it is from the best possible."
    else:
        conditions = [name for name, key in (("fairness", "alpha"), ("distance", "limit")) if summary[key] is not None]
        conditions += ["load"] if loads.has_capacities(summary) else []
        line = f"no {rivals(summary)} has {_better(summary, objective)}"
        if conditions:
            *others, last = conditions
            limits = f"limits on {', '.join(others)} and {last}" if others else f"limit on {last}"
            line = f"under the same {limits}, {line}"
        line = f"{line[0].upper()}{line[1:]}{_gap(summary, objective)}."
    if objective.kind in ("squares", "within"):
        line += " The mean distance has no bound."
    return [line]


def fresh_fit_lines(summary: Summary) -> list[str]:
    """With previous centers, say what mean a fit that ignored them would have."""
    if (mean := summary["fresh_mean_distance"]) is None:
        return []
    return [f"A fresh fit has a mean distance of {length(mean, summary, ROUND_CEILING)}."]


def _better(summary: Summary, objective: Objective) -> str:
    """Say what no plan can have. A bound that is met is left out: rounding would set it apart from the value."""
    if summary["objective_optimal"]:
        return f"a {'greater' if objective.is_share else 'lower'} {objective.name}"
    beyond = "above" if objective.is_share else "below"
    return f"a {objective.name} {beyond} {objective.bound(summary['objective_bound'], None)}"


def _gap(summary: Summary, objective: Objective) -> str:
    value = summary["objective_value"]
    bound = summary["objective_bound"]
    subject = "share" if objective.is_share else objective.name
    if summary["objective_optimal"]:
        return f", so this {subject} is optimal"
    if objective.is_share:
        gap = tenths_up(max(100 * (bound - value), 0.1))
        return f", so this share is at most {gap} percentage points below the greatest possible"
    if bound <= 0:
        return ""
    return f", so this {subject} is at most {tenths_up(max(100 * (value / bound - 1), 0.1))}% above the least possible"
