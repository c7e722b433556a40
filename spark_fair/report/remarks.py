"""What a reader must know so as not to misread a figure, in the sentences that the closing lines and the page share."""

from spark_fair.report.wording import Summary, amount, counted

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
        places = "the rows are the sites"
    else:
        places = f"{counted(summary['centers'], 'site')} given as centers"
    return f"Read: {counted(summary['rows'], 'row')}; {weight}; {places}; distances {_MEASURES[summary['metric']]}."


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
    if summary["objective"] != "worst" or summary.get("time_limit_reached") or not (trace and cost and bound):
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
