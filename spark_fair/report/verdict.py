"""The closing lines of fit, audit and assign, and those that a sweep shares, from the run's summary."""

from decimal import ROUND_CEILING, ROUND_FLOOR

from spark_fair.report import goals
from spark_fair.report.comparison import comparison_lines, loss_lines, twice_lines
from spark_fair.report.loads import load_lines
from spark_fair.report.veil import veiled_summary
from spark_fair.report.wording import (
    Summary,
    amount,
    counted,
    figure,
    is_same,
    length,
    percent,
    ratio,
    rivals,
    row_name,
    served_row,
    tenths_up,
    unit_suffix,
    weight_noun,
)

_ALPHA_OUTLOOK = {
    False: "That is proven impossible.",
    None: "It is not proven impossible; {} may reach it or rule it out.",
    True: "It can be met; {} may reach it.",
}


def closing_lines(summary: Summary) -> list[str]:
    """Return the closing lines of a fit or of an audit."""
    return audit_verdict(summary) if summary["command"] == "audit" else fit_verdict(summary)


def fit_verdict(summary: Summary) -> list[str]:
    """One line for each thing that a reader of the result needs to know."""
    summary = veiled_summary(summary)
    centers = counted(summary["centers"], "center")
    if fixed := len(summary["fixed_clusters"]):
        centers += f" ({fixed:,} fixed)"
    return [
        *opening_lines(summary),
        f"{centers} for {counted(summary['rows'], 'row')}, by the {summary['algorithm']} algorithm.",
        *comparison_lines(summary),
        goals.goal(summary, "row but the outliers" if summary["outliers"] else "row"),
        *dropped_lines(summary),
        *goals.count_lines(summary),
        _cost(summary),
        *goals.mean_lines(summary),
        *load_lines(summary),
        *outlier_lines(summary),
        *_fairness(summary),
        *site_lines(summary),
        _cost_bound(summary),
        *effort_lines(summary),
        *goals.objective_bound_lines(summary),
        *within_lines(summary),
        *twice_lines(summary),
        *loss_lines(summary),
        *_alternative(summary),
        *_changes(summary),
        *goals.fresh_fit_lines(summary),
        *time_limit_lines(summary),
    ]


def audit_verdict(summary: Summary) -> list[str]:
    """One line for each figure of an audit, with how exact it is."""
    summary = veiled_summary(summary)
    accuracy = summary["accuracy"]
    whole = summary["settings"]["weight"] or "rows"
    shares = ", ".join(f"{figure(100 * share, ROUND_FLOOR)}% within {n}" for n, share in summary["within"].items())
    return [
        *opening_lines(summary),
        f"{counted(summary['centers'], 'center')} audited on {counted(summary['rows'], 'row')}, "
        f"with fair radii for k = {summary['k']:,}.",
        *comparison_lines(summary),
        *goals.catchment_lines(summary),
        *dropped_lines(summary),
        f"Longest distance: {length(summary['cost'], summary, ROUND_CEILING)} (exact).",
        f"Mean distance: {length(summary['mean_distance'], summary, ROUND_CEILING)} (exact).",
        *load_lines(summary),
        f"Fairness: {figure(summary['fairness'], ROUND_CEILING)} ({accuracy['fairness']}).",
        *site_lines(summary),
        f"Share of {whole}, by fair radii to a center: {shares} ({accuracy['within']}).",
        *outlier_lines(summary),
        *within_lines(summary),
        *twice_lines(summary),
        *loss_lines(summary),
        *_worst_lines(summary),
    ]


def assign_verdict(summary: Summary) -> list[str]:
    """Say which rows were labelled with which centers, and how far from them they lie."""
    return [
        *opening_lines(summary),
        f"{counted(summary['rows'], 'row')} labelled with the {counted(summary['centers'], 'center')} "
        f"of {summary['settings']['model']}.",
        *dropped_lines(summary),
        f"Every {served_row(summary)} is within {length(summary['cost'], summary, ROUND_CEILING)} of a center.",
        *load_lines(summary),
        *outlier_lines(summary),
        *within_lines(summary),
    ]


def opening_lines(summary: Summary) -> list[str]:
    """Say what was read, and which doubts about it were let pass."""
    return [reading_line(summary), *accepted_lines(summary)]


def dropped_lines(summary: Summary) -> list[str]:
    if not (dropped := summary["dropped"]):
        return []
    reasons = "; ".join(f"{reason} in {count:,}" for reason, count in dropped.items())
    return [f"Left without a cluster: {counted(sum(dropped.values()), 'row')} ({reasons})."]


def outlier_lines(summary: Summary) -> list[str]:
    if not (found := summary["outliers"]):
        return []
    line = f"Outliers: {counted(found['rows'], 'row')}"
    if noun := weight_noun(summary):
        line += f", with {found['weight']:,.10g} of the {noun}"
    if not found["weight"]:
        return [f"{line}."]
    if found["max_distance"] is None:
        return [f"{line}. Some reach no center."]
    return [f"{line}. The farthest is {length(found['max_distance'], summary, ROUND_CEILING)} from a center."]


def within_lines(summary: Summary) -> list[str]:
    if not (within := summary["within_distance"]):
        return []
    shares = [f"{percent(share)} within {distance}{unit_suffix(summary)}" for distance, share in within.items()]
    return [f"Share of {summary['settings'].get('weight') or 'rows'} near a center: {', '.join(shares)}."]


def _cost(summary: Summary) -> str:
    longest = length(summary["cost"], summary, ROUND_CEILING)
    line = f"Longest distance: every {served_row(summary)} is within {longest} of a center."
    if summary["cost"] and summary["farthest_rows"]:
        line += f" The farthest is {row_name(summary['farthest_rows'][0])}."
    return line


def _fairness(summary: Summary) -> list[str]:
    fairness = ratio(summary["fairness"], summary["alpha"], is_met=summary["alpha_met"])
    if summary["alpha"] is None:
        return [f"Fairness: {fairness}; no limit was asked for."]
    alpha = f"alpha = {summary['alpha']:.15g}"
    if summary["alpha_met"]:
        return [f"Fairness: {fairness}, so {alpha} is met.{_why_this_alpha(summary)}"]

    outlook = _ALPHA_OUTLOOK[summary["alpha_feasible"]].format(longer_search(summary))
    lines = [f"Fairness: {fairness} is the best found, so {alpha} is not met. {outlook}"]
    if floor := summary["min_alpha_lower_bound"]:
        least = "" if is_same(floor, summary["fairness"]) else f" than {figure(floor, ROUND_FLOOR)}"
        lines[0] += f" No {rivals(summary)} can be fairer{least}."
    return lines + _worst_lines(summary)


def _worst_lines(summary: Summary) -> list[str]:
    """Name the row of the highest ratio, if the summary lists it."""
    return [
        f"Served worst: {row_name(row)} is {length(row['distance'], summary, ROUND_CEILING)} from its center, "
        f"{against_radius(row, summary)}."
        for row in summary["worst_rows"][:1]
        if row["distance"] != 0
    ]


def against_radius(row: Summary, summary: Summary) -> str:
    """Set a row's distance against its fair radius by their ratio, since two rounded distances could mislead."""
    if row["ratio"] is None:
        return "which no multiple of its fair radius reaches"
    times = ratio(row["ratio"], summary.get("alpha"), is_met=summary.get("alpha_met", False))
    return "which is just its fair radius" if times == "1" else f"which is {times} times its fair radius"


def _why_this_alpha(summary: Summary) -> str:
    settings = summary["settings"]
    if settings["alpha"] != "auto":
        return ""
    if settings["k"] == "auto":
        return " It was chosen as the least that is met with this number of centers."
    measure = "longest distance" if summary["objective"] == "worst" else "mean distance"
    return f" It was chosen as the one at which alpha times the {measure} is least."


def _cost_bound(summary: Summary) -> str:
    cost = summary["cost"]
    bound = summary["cost_lower_bound"]
    if cost == 0:
        return "The longest distance is 0, which is optimal."
    if not bound:
        return "The longest distance has no bound, so it is not known how far it is from the least possible."
    is_reached = summary["alpha_met"] and is_same(cost, bound)
    lower = "lower" if is_reached else f"below {length(bound, summary, ROUND_FLOOR)}"
    line = f"Bound: no {rivals(summary)} can bring the longest distance {lower}"
    if is_reached and not summary["optimal"] and cost > bound:
        line += " by over a millionth"
    if summary["alpha"] is not None:
        line += " and meet alpha"
    if not summary["alpha_met"]:
        return f"{line}. These centers miss alpha, so their longest distance has no bound."
    if summary["optimal"]:
        return f"{line}, so this longest distance is optimal."
    if excess := tenths_up(100 * (cost / bound - 1)):
        loose = " That bound leaves out the limits on the loads." if summary.get("loads") else ""
        return f"{line}, so this longest distance is at most {excess}% above the least possible.{loose}"
    return f"{line}, so this longest distance is the least possible."


def _alternative(summary: Summary) -> list[str]:
    if not (other := summary["alternative"]):
        return []
    cost = length(other["cost"], summary, ROUND_CEILING)
    alpha = f"alpha = {other['alpha']:.15g}"
    advice = "--alpha auto weighs the two."
    if has_far_better_alternative(summary):
        return [f"Look again: {alpha} would at least halve the longest distance, to {cost}. {advice}"]
    return [f"Hint: {alpha} can be met with a longest distance of {cost}. {advice}"]


def _changes(summary: Summary) -> list[str]:
    if not (changes := summary["changes"]):
        return []
    parts = [f"{counted(len(changes['kept']), 'center')} kept", f"{len(changes['moved']):,} moved"]
    if changes["moved"] and changes["moved"][0]["distance"] is not None:
        far = max(changes["moved"], key=lambda move: move["distance"])
        parts[-1] += f" (cluster {far['cluster']} the most, by {length(far['distance'], summary)})"
    parts += [f"{len(changes[kind]):,} {kind}" for kind in ("added", "removed") if changes[kind]]
    lines = [f"Since {changes['previous']}: {', '.join(parts)}."]
    if vacated := changes.get("vacated"):
        lines.append(
            f"{counted(len(vacated), 'center')} had to move, as the row or site at the old place is gone. "
            "--previous-as-sites lets such a center stay."
        )
    return lines


_STALLED = 0.01  # A search that gains less than this share in its second half has stalled.
_NOTABLE_GAP = 0.05  # A smaller gap to the bound tempts nobody to spend more effort.
_MEASURES = {
    "haversine": "are straight lines over the earth, not routes",
    "euclidean": "are straight lines",
    "manhattan": "are sums along the axes (Manhattan), not routes",
    "chebyshev": "are the largest difference along an axis (Chebyshev)",
    "angular": "are angles",
    "precomputed": "are from a table",
}
_MODES = {"car": "by car", "walk": "on foot", "bike": "by bike"}


def has_listed_sites(summary: Summary) -> bool:
    """Tell whether centers could stand only at listed sites. A table of distances lists its sites too."""
    return bool(summary["sites"] or summary["table_sites"])


def reading_line(summary: Summary) -> str:
    """Say what was read, so that a reader sees at once if the input was taken for something else."""
    settings = summary["settings"]
    weight = f"total weight {amount(summary['total_weight'])} ({settings['weight'] or 'each row counts 1'})"
    if sites := summary.get("sites") or summary["table_sites"]:
        places = counted(sites, "site")
    elif summary["command"] in ("fit", "sweep"):
        has_today = settings.get("max_opened") is not None
        places = "the rows and today's centers are the sites" if has_today else "the rows are the sites"
    else:
        places = f"{counted(summary['centers'], 'site')} given as centers"
    return f"Read: {counted(summary['rows'], 'row')}; {weight}; {places}; distances {measure(summary)}."


def measure(summary: Summary) -> str:
    """Say what the distances are, to follow the word "distances"."""
    if roads := summary.get("roads"):
        return f"are minutes {_MODES[roads['mode']]}, on free roads"
    return _MEASURES[summary["metric"]]


def accepted_lines(summary: Summary) -> list[str]:
    """List the doubts about the input that the user let pass."""
    return [f"Accepted doubt {name}: {evidence}" for name, evidence in summary["accepted"].items()]


def has_far_better_alternative(summary: Summary) -> bool:
    """Tell whether a slightly larger α would halve the longest distance."""
    other = summary.get("alternative")
    return other is not None and other["cost"] <= summary["cost"] / 2


def site_lines(summary: Summary) -> list[str]:
    """Warn that listed sites lengthen the fair radii, which makes any plan look fairer."""
    if not has_listed_sites(summary):
        return []
    return [
        "No fair radius here is less than the way to the nearest site. So this fairness is measured against what "
        "the sites allow: do not compare it with that of a run with other sites, or with none."
    ]


def time_limit_lines(summary: Summary) -> list[str]:
    if not summary.get("time_limit_reached"):
        return []
    seconds = summary["settings"].get("time_limit")
    flag = "--time-limit" if seconds is None else f"--time-limit {seconds:.10g}"
    return [
        f"The run was cut short by {flag}. The figures are true, but a longer run may find a better plan or prove "
        "more, and another run may give another plan."
    ]


def effort_lines(summary: Summary) -> list[str]:
    """Say so if a gap remains to the bound that more effort is unlikely to close."""
    trace = [point for point in summary["trace"] if point["alpha_met"]]
    cost = summary["cost"]
    bound = summary["cost_lower_bound"]
    if summary.get("loads") or summary["objective"] != "worst" or summary.get("time_limit_reached"):
        return []
    if not (trace and cost and bound):
        return []
    least = summary["cost_before_slack"] or cost
    earlier = [point["cost"] for point in trace if 0 < point["effort"] <= trace[-1]["effort"] / 2]
    has_stalled = bool(earlier) and earlier[-1] <= least * (1 + _STALLED)
    if not summary["alpha_met"] or not has_stalled or least <= bound * (1 + _NOTABLE_GAP):
        return []
    return [
        "More effort is unlikely to shorten the longest distance: the second half of the search gained under "
        f"{_STALLED:.0%}. Where rows lie densely, even the best plan is a tenth or more above any such bound."
    ]


def longer_search(summary: Summary) -> str:
    """Name what would let the search go on."""
    return "a longer --time-limit" if summary.get("time_limit_reached") else "a higher --effort"
